site_name: jdfo
site_description: Multiobjective optimization without derivatives, in JAX
site_dir: out/manual
use_directory_urls: false  # so that the pages open from the disk
strict: true
validation:
  anchors: warn
  omitted_files: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [manual.css]

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Getting started: index.md
  - Guides:
      - Problems and results: usage.md
      - Choices, rules and named outputs: design-problems.md
      - Choosing a solver: choosing.md
      - Simulators: simulators.md
      - Watch a run, and choose a design: runs.md
      - Sweeps: sweeps.md
      - jit, vmap and sharding: composing.md
      - Your own solver: extending.md
      - From an idea to a paper's table: paper.md
  - Solvers:
      - The default, and bayes: solvers/auto.md
      - Direct search: solvers/direct-search.md
      - MOGEN: solvers/mogen.md
      - MADS family and scalarizations: solvers/scalarizations.md
      - Continuation: solvers/continuation.md
      - Evolution, annealing and sampling: solvers/evolutionary.md
      - One objective: solvers/single-objective.md
      - Chain, Portfolio and Restart: solvers/combinators.md
  - Reference:
      - API: api.md
      - Command line: command-line.md
      - Files: files.md
      - Reports on sweeps: reports.md
      - Metrics: metrics.md
      - Benchmark problems: problems.md
  - Evidence:
      - The papers: papers.md
      - Measurements: measurements.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md
