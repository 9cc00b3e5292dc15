site_name: pscopf
site_description: N-1 secure DC dispatch under wind uncertainty
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder
exclude_docs: "*.py"
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Tasks:
      - check.md
      - verdict.md
      - redispatch.md
      - ac.md
      - operators-tools.md
      - day.md
      - plan.md
      - daily-loop.md
      - formulations.md
      - series.md
      - ensembles.md
      - solvers.md
      - research.md
      - extending.md
      - testing.md
      - sweeps.md
      - placement.md
  - Reference:
      - study.md
      - keys.md
      - grids.md
      - wind.md
      - commands.md
      - results.md
      - quantities.md
      - findings.md
      - python.md
      - upgrading.md
  - Method:
      - method.md
      - paper.md
      - performance.md
      - architecture.md
      - adding-a-control.md

theme:
  name: readthedocs
  highlightjs: false  # nothing is fetched from elsewhere
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
      # These blocks hold commands with no prompt, which would be coloured as output.
      extend_pygments_lang: [{ name: console, lang: bash }]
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
