site_name: pscopf
site_description: Chance-constrained, security-constrained optimal power flow
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder
exclude_docs: |
  *.py
  __pycache__/
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Tutorials:
      - tutorial-operator.md
      - tutorial-researcher.md
  - Secure one hour:
      - check.md
      - verdict.md
      - redispatch.md
      - ac.md
      - write-back.md
  - Plan a day:
      - day.md
      - reserves.md
      - commitment.md
      - instructions.md
      - taps.md
      - replan.md
      - outage-request.md
  - Cover uncertainty:
      - formulations.md
      - wind.md
      - series.md
      - ensembles.md
      - horizon.md
      - validate.md
  - Do research:
      - python-grid.md
      - solvers.md
      - own-formulation.md
      - constraints.md
      - own-solver.md
      - export.md
      - testing.md
      - sweeps.md
      - parallel.md
      - placement.md
      - paper.md
  - Background:
      - problem.md
      - guarantees.md
      - method.md
      - ac-method.md
      - performance.md
  - Reference:
      - glossary.md
      - commands.md
      - study.md
      - keys.md
      - tables.md
      - results.md
      - quantities.md
      - findings.md
      - python.md
      - upgrading.md
  - Grid formats:
      - grids.md
      - matpower.md
      - pypsa.md
      - pandapower.md
      - psse.md
      - cgmes.md
  - Contribute:
      - architecture.md
      - adding-a-control.md
      - adding-a-formulation.md
      - adding-a-format.md

theme:
  name: readthedocs
  highlightjs: false  # nothing is fetched from elsewhere
  navigation_depth: 2
extra_css: [site.css]
hooks: [docs/mathml.py]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
      pygments_lang_class: true
      # Console blocks hold commands with no prompt, which would be coloured as output.
      extend_pygments_lang: [{ name: console, lang: bash }, { name: csv, lang: text }]
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            show_labels: false
            group_by_category: false
            members_order: [__all__, source]
            separate_signature: true
            show_signature_annotations: true
            inherited_members: true
