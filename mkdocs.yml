site_name: cellfree
use_directory_urls: false  # so that the site opens from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
  navigation_depth: 2
extra_css: [theme/manual.css]
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/theme/typeset.py]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
            filters: ["!^_", "!^model_config$"]
            inherited_members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_attribute_values: true
            show_root_toc_entry: false
            show_source: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - textbook.md
  - should-i-centralize.md
  - Notebooks:
      - Using them: notebooks/index.md
      - notebooks/first_study.md
      - notebooks/should_i_centralize.md
      - notebooks/my_own_receiver.md
      - notebooks/my_own_channels.md
      - notebooks/slot_under_a_deadline.md
  - Studies:
      - studies.md
      - plots.md
      - frames.md
      - site-files.md
      - channel-files.md
      - reproduce.md
      - clusters.md
  - Building on it:
      - own-receiver.md
      - trace.md
      - extending.md
  - Reference:
      - scenarios.md
      - commands.md
      - python.md
      - results.md
      - glossary.md
      - upgrading.md
  - Models:
      - air.md
      - codes.md
      - nr.md
      - user-centric.md
      - downlink.md
      - fronthaul.md
      - time.md
      - operations.md
      - codecs.md
  - Receivers:
      - receivers.md
      - baselines.md
      - on-demand.md
      - low-res-adc.md
      - aging.md
      - ep-qa.md
      - bp-mf-ep.md
  - API reference:
      - api/cellfree.md
      - api/apnode.md
      - api/cpu.md
      - api/dsp.md
      - api/phy.md
      - api/arrays.md
      - api/simd.md
      - api/testing.md
  - The project:
      - life-of-a-frame.md
      - architecture.md
      - measurements.md
      - equations.md
      - contributing.md
