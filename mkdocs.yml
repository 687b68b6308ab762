site_name: mhlens
theme:
  name: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/_doctests.py]
            show_source: false
            show_root_heading: true
            merge_init_into_class: true
            docstring_options: {warn_missing_types: false}
markdown_extensions:
  - pymdownx.superfences
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorial-ring.md
      - tutorial-rf.md
      - tutorial-design.md
  - Basics:
      - conventions.md
      - forces.md
      - elements.md
      - rings.md
      - analyses.md
      - phase-space.md
      - files.md
      - turn-by-turn.md
  - Real machines:
      - rf.md
      - design.md
      - two-planes.md
      - round-lenses.md
      - damping.md
      - intensity.md
      - fast-rings.md
      - scans.md
  - Mathematics:
      - search.md
      - gallery.md
      - transport.md
      - paper.md
  - Reference:
      - api.md
      - commands.md
      - formats.md
      - limits.md
      - performance.md
      - contributing.md
