site_name: dmrelay
site_dir: build/manual
strict: true
hooks: [docs/pages.py]

theme:
  name: material
  font: false  # nothing is fetched from another host
  icon:
    logo: material/antenna
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
  palette:
    - media: "(prefers-color-scheme)"
      toggle: {icon: material/brightness-auto, name: Switch to light}
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/brightness-7, name: Switch to dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/brightness-4, name: Follow the system}
extra:
  polyfills: [docs/site/iframe-worker.js]  # or the plugin "offline" would fetch one of this name
extra_css: [docs/site/manual.css]
extra_javascript: [docs/site/tables.js]

# docs/pages.py adds the reference.
nav:
  - Start:
      - Overview: README.md
      - Tutorial: docs/tutorial.md
      - Your own room: docs/your-room.md
      - Glossary: docs/glossary.md
  - Design:
      - Scenarios: docs/scenarios.md
      - Arrays: docs/arrays.md
      - Sites: docs/sites.md
      - Designs: docs/designs.md
      - Secrecy: docs/secrecy.md
      - Studies: docs/studies.md
      - The paper's figures: docs/paper.md
  - Measure:
      - Sweep: docs/sweep.md
      - Send: docs/send.md
      - Live: docs/live.md
      - Demod: docs/demod.md
  - Hardware:
      - Radios: docs/radios.md
      - Emulator: docs/emulator.md
      - GNU Radio: docs/gnuradio.md
      - Wiring:
          - Overview: hardware/README.md
          - Cabled: hardware/cabled/README.md
          - Over the air: hardware/over-the-air/README.md
          - RTL-SDR probes: hardware/rtl-sdr/README.md
          - Three Plutos: hardware/three-plutos/README.md
          - Two hops: hardware/two-hops/README.md
          - USRP B210: hardware/b210/README.md
  - Appendices:
      - The solver: docs/solver.md
      - The leakage bound: docs/bound.md
      - The bench's procedure: docs/procedure.md
      - Validation: docs/validation.md
      - Speed: docs/speed.md
      - The SigMF extension: docs/dmrelay.sigmf-ext.md
      - Changelog: CHANGELOG.md
      - Contributing: CONTRIBUTING.md
  - Python:
      - Overview: docs/api.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search:
      separator: '[\s\-,:=\[\]()"`/]+|(?<!dmrelay)\.(?!\d)'
  - offline  # the pages and their search also work from the disk
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            extensions: [docs/pages.py:FencedExamples]
            filters: ["!^_", "!^model_"]
            heading_level: 1
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
