site_name: pfcore
site_description: Three-phase power flow in phase coordinates, for voltage unbalance studies
strict: true
use_directory_urls: false # so that the site also opens from a folder
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  !examples/*.py
  __pycache__
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
plugins: [search]
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences:
      custom_fences:
        - { name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format "" }
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Questions:
      - guide/get-my-network-in.md
      - guide/judge-a-year.md
      - guide/critical-lines.md
      - guide/choose-a-cure.md
      - guide/explain-my-meters.md
      - guide/connect-a-customer.md
      - report.md
      - tutorial.md
  - Your data:
      - formats.md
      - schedule.md
      - workbook.md
      - opendss.md
      - file-format.md
      - profiles.md
      - tables.md
      - checks.md
  - Studies:
      - verdicts.md
      - causes.md
      - rephasing.md
      - methods/transpose.md
      - methods/compensate.md
      - methods/headroom.md
      - methods/allocate.md
      - what-ifs.md
      - clusters.md
      - line-studies.md
  - Models:
      - theory.md
      - models/line-constants.md
      - models/lines.md
      - models/transformers.md
      - models/sources.md
      - models/supplies.md
      - models/loads.md
      - models/motors.md
      - models/traction.md
      - models/inverters.md
      - models/storage.md
      - models/banks.md
      - models/compensation.md
      - models/controls.md
  - Reference:
      - reference.md
      - commands.md
      - output.md
      - glossary.md
      - limits.md
      - validation.md
      - performance.md
      - architecture.md
