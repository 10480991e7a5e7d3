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
      - A first hour: docs/first-hour.md
      - Glossary: docs/glossary.md
      - Commands and settings: docs/reference.md
      - Changelog: CHANGELOG.md
  - For an operator's engineer:
      - Three companies trade: docs/tutorial.md
      - Your data:
          - Studies and folders: docs/studies.md
          - Grid formats: docs/grid-formats.md
          - Tables: docs/tables.md
          - A real day: docs/real-day.md
          - Forecast errors: docs/uncertainty.md
      - Trading:
          - The interconnection: docs/interconnection.md
          - What an offer reveals: docs/offers.md
          - Contracts and settlement: docs/contracts.md
          - The timeline: docs/timeline.md
          - Results: docs/results.md
      - Running a service:
          - Deployment: docs/deployment.md
          - Operations: docs/operations.md
          - Runbook: deploy/RUNBOOK.md
          - Containers: docs/containers.md
          - Versions: docs/versions.md
          - REST: docs/rest.md
  - For a researcher:
      - Python: docs/python.md
      - Method: docs/method.md
      - The default offer: docs/hull.md
      - The regional problem: docs/model.md
      - The paper: docs/paper.md
      - Savings: docs/savings.md
      - Performance: docs/performance.md
      - A week unattended: docs/week.md
  - For a contributor:
      - Contributing: CONTRIBUTING.md
      - Architecture: docs/architecture.md
      - Extending: docs/extending.md
