site_name: butlerkit
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: tools/
not_in_nav: "/*/README.md"
hooks: [docs/tools/site_pages.py]
watch: [README.md, butlerkit, examples]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The studies get their signatures and parameters when they are imported.
            extensions: [docs/tools/live_docstrings.py]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Guides:
      - guide-yield.md
      - guide-fault.md
      - guide-link.md
      - examples/building_blocks.md
  - Hardware:
      - design-file.md
      - matrices.md
      - own-board.md
      - wideband-parts.md
      - layout.md
      - field-solver.md
      - tolerances.md
      - limits.md
      - optimize.md
      - candidates.md
  - Bench:
      - measurements.md
      - formats.md
      - compare.md
      - screen.md
      - measurements/README.md
  - Link:
      - link.md
      - receiver.md
      - wideband.md
      - panels.md
      - paper.md
  - Reference:
      - python.md
      - api.md
      - glossary.md
      - validation.md
      - performance.md
  - Project:
      - contributing.md
      - architecture.md
