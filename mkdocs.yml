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
  - Start:
      - names.md
      - tutorial-ring.md
      - tutorial-rf.md
      - tutorial-design.md
  - About a ring:
      - files.md
      - rings.md
      - fast-rings.md
      - damping.md
      - intensity.md
      - rf.md
      - scans.md
  - About a map:
      - forces.md
      - analyses.md
      - phase-space.md
      - search.md
      - paper.md
      - gallery.md
  - Reference:
      - conventions.md
      - api.md
      - commands.md
      - formats.md
      - limits.md
      - performance.md
      - contributing.md
