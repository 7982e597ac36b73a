site_name: smrel_xr
strict: true
use_directory_urls: false  # The site then works from a folder, with no server.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Start:
      - tutorial.md
      - concepts.md
      - which-number.md
      - recipes.md
      - troubleshooting.md
      - other-tools.md
      - upgrading.md
  - Guide:
      - data.md
      - indicators.md
      - uncertainty.md
      - diagnostics.md
      - hazards.md
      - fleets.md
      - covariates.md
      - reports.md
      - store.md
      - clusters.md
  - Reference:
      - command.md
      - api.md
      - reference/panels.md
      - reference/fit.md
      - reference/estimate.md
      - reference/fleets.md
  - Background:
      - validation.md
      - paper.md
      - performance.md
      - architecture.md
