site_name: wpccn
use_directory_urls: false  # so that the site opens from a folder, with no server
hooks: [docs/assemble.py]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]
extra_css: [site.css]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
nav:
  - index.md
  - Install and overview: overview.md
  - tutorial.md
  - Guides:
      - guide-paper.md
      - Your heuristic or policy: guide-policy.md
      - guide-fairness.md
      - guide-why.md
      - guide-matlab.md
  - Using:
      - problems.md
      - duplex.md
      - Changing the model: pyomo.md
      - Studies: studies.md
      - Verification: solvers.md
      - Files: formats.md
  - Understanding:
      - methods.md
      - Bounds: bounds.md
      - Reproduction: reproduction.md
      - performance.md
  - Looking up:
      - reference.md
      - glossary.md
  - Developing:
      - architecture.md
      - CONTRIBUTING.md
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
