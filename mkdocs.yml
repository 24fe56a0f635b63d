# `make docs` builds this into site/. The hooks in docs/_site are described in CONTRIBUTING.md.
site_name: asktell
site_description: Ask/tell optimizers for expensive simulators and changing objectives
copyright: MIT licence
strict: true
exclude_docs: /_site/
not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve-cumulative
  favicon: assets/favicon.svg
  features: [navigation.tabs, navigation.sections, navigation.footer, navigation.top, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: custom
      toggle: {icon: material/weather-night, name: Switch to dark mode}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: custom
      toggle: {icon: material/weather-sunny, name: Switch to light mode}

extra:
  generator: false
extra_css: [assets/site.css]

markdown_extensions:
  - def_list
  - sane_lists
  - tables
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on GitHub.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - offline
  - autorefs
  - mkdocstrings:
      handlers:
        python:
          paths: [build/reference]
          options:
            extensions: [docs/_site/docstring_markdown.py]
            docstring_style: null
            filters: ["!^_", "^__call__$", "^_search$"]
            members_order: source
            group_by_category: false
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            show_symbol_type_heading: true
            separate_signature: true
            show_signature_annotations: true
            show_attribute_values: false
            merge_init_into_class: true
            line_length: 90

hooks:
  - docs/_site/tutorial_pages.py
  - docs/_site/reference_pages.py
  - docs/_site/repository_links.py
  - docs/_site/mathml.py
  - docs/_site/offline_search.py

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-fit.md
      - tutorials/simulation-loop.md
      - tutorials/outside-program.md
      - tutorials/hydrogen.md
      - tutorials/running-process.md
      - tutorials/laboratory.md
      - tutorials/own-strategy.md
  - Manual:
      - optimizing.md
      - changing-objectives.md
      - running.md
      - fitting.md
      - uncertainty.md
      - study-files.md
      - serving.md
      - kinetics.md
      - kinetics-data.md
      - methods.md
      - other-libraries.md
      - writing-a-strategy.md
      - troubleshooting.md
  - Benchmarks: benchmarks.md
  - The project:
      - architecture.md
      - repository/CONTRIBUTING.md
      - repository/CHANGELOG.md
  - API reference:
      - api.md
      - From the docstrings:
          - reference/ask-tell.md
          - reference/running.md
          - reference/results.md
          - reference/strategies.md
          - reference/problems.md
          - reference/plot.md
          - reference/adapters.md
          - reference/search.md
      - Look-up:
          - formats.md
          - glossary.md
