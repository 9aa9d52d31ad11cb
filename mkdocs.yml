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
