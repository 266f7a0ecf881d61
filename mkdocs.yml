site_name: bayespsy
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/formulas.py]
exclude_docs: "*.py*"
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
nav:
  - index.md
  - Guides:
      - guide/reading.md
      - guide/irt.md
      - guide/equating.md
      - guide/programme.md
      - guide/mixtures.md
      - guide/gee.md
      - guide/posteriors.md
      - guide/priors.md
      - guide/studies.md
  - Coming from R:
      - from-r/features.md
      - from-r/kequate.md
      - from-r/equate.md
      - from-r/mirt.md
      - from-r/psychomix.md
      - from-r/geepack.md
  - Methods:
      - methods/core.md
      - methods/irt.md
      - methods/loglinear.md
      - methods/equating.md
      - methods/linking.md
      - methods/mixture.md
      - methods/gee.md
  - API:
      - api/irt.md
      - api/equating.md
      - api/mixtures.md
      - api/gee.md
      - api/shared.md
  - Reference:
      - inputs.md
      - files.md
      - upgrading.md
      - validation.md
      - performance.md
      - architecture.md
