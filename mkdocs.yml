# `make docs` gathers the pages in build/pages, and builds the manual into build/manual.
site_name: tieline
docs_dir: build/pages
site_dir: build/manual
use_directory_urls: false  # so that it also opens from a disk

exclude_docs: |
  /deploy/*
  !/deploy/*.md
  !/deploy/*.yml

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it comes from another site, and control rooms are often offline
extra_css: [docs/manual.css]

markdown_extensions:
  - pymdownx.superfences  # code inside lists
  - pymdownx.highlight: {use_pygments: false}
  - sane_lists  # a list goes on counting after a block of code
  - toc: {permalink: true}

nav:
  - Start:
      - Overview: README.md
      - docs/tutorial.md
  - How to:
      - docs/deployment.md
      - deploy/RUNBOOK.md
      - docs/operations.md
      - docs/shift.md
      - docs/controls.md
      - docs/extending.md
      - CONTRIBUTING.md
  - Reference:
      - docs/reference.md
      - docs/studies.md
      - docs/replay.md
      - docs/formats.md
      - docs/interconnection.md
      - docs/offers.md
      - docs/results.md
      - docs/api.md
      - docs/research.md
      - CHANGELOG.md
  - Explanation:
      - docs/method.md
      - docs/losses.md
      - docs/linear-ac.md
      - docs/commitment.md
      - docs/privacy.md
      - docs/money.md
      - docs/measured.md
      - docs/baselines.md
      - docs/paper.md
      - docs/architecture.md
