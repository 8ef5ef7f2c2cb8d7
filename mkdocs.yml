site_name: jaxrisk
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
nav:
  - index.md
  - Hedging: [python.md, stock.md, orders.md, baskets.md, bonds.md, portfolios.md, accounts.md, collars.md, market.md, decisions.md, strategies.md]
  - Pricing: [pricing.md, surfaces.md, raroc.md, dynamic.md, good-deals.md]
  - Working with it: [sweeps.md, gpus.md, formats.md, methods.md, papers.md, benchmarks.md, architecture.md]
  - Reference:
      - reference/index.md
      - reference/jobs.md
      - reference/books.md
      - reference/one-put.md
      - reference/decisions.md
      - reference/strategies.md
      - reference/pricing.md
      - reference/raroc.md
      - reference/good-deals.md
      - reference/markets.md
      - reference/measures.md
      - reference/fitting.md
      - reference/files.md
      - reference/sweeps.md
      - reference/extending.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/reference_extension.py]
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 90
            docstring_section_style: list
            members_order: source
            inherited_members: [cost, mid, take, inputs, notes, as_dict, to_pandas, report]
            filters: ["!^_", "!^(check|consistent)$"]
            docstring_options:
              warn_missing_types: false
