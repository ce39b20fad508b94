site_name: dmrelay
site_dir: build/manual
use_directory_urls: false  # so that the pages also open from the disk
strict: true
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/pages.py]
validation:
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/pages.py:FencedExamples]
            filters: ["!^_", "!^model_"]
            heading_level: 1
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
