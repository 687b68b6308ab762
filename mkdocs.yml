site_name: mhlens
theme:
  name: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            merge_init_into_class: true
            docstring_options: {warn_missing_types: false}
markdown_extensions:
  - pymdownx.superfences
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Basics:
      - conventions.md
      - forces.md
      - elements.md
      - rings.md
      - files.md
      - analyses.md
  - Studies:
      - rf.md
      - design.md
      - two-planes.md
      - round-lenses.md
      - turn-by-turn.md
      - search.md
      - gallery.md
      - transport.md
      - scans.md
      - paper.md
  - Reference:
      - commands.md
      - formats.md
      - limits.md
      - performance.md
      - contributing.md
      - api.md
