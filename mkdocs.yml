site_name: lcu_cirq
site_description: Non-unitary functions of a Hamiltonian, as sums of time evolutions on Cirq
use_directory_urls: false  # So that site/index.html works without a server.
theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from the network.
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/hooks.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            filters: ["!^_"]
            merge_init_into_class: true
            extensions: ["docs/hooks.py:Constructors"]
nav:
  - index.md
  - What to compute:
      - ground_states.md
      - problems.md
      - susceptibility.md
      - formats.md
      - errors.md
  - Running it:
      - hardware.md
      - jobs.md
      - store.md
      - limits.md
  - How it works:
      - rules.md
      - circuits.md
      - simulator.md
      - architecture.md
  - Measurements:
      - accuracy.md
      - benchmarks.md
      - paper.md
  - Reference:
      - api.md
      - reference.md
