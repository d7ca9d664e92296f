site_name: trframe
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [style.css]
validation:
  anchors: warn
exclude_docs: "*.json"
markdown_extensions:
  - attr_list
  - tables
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.snippets: {check_paths: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            docstring_section_style: list
            filters: ["!^_"]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
nav:
  - Learn:
      - Start here: index.md
      - Tutorial: tutorial.md
      - Gallery: gallery.md
      - Troubleshooting: troubleshooting.md
      - Glossary: glossary.md
  - Kinds of problem:
      - Coming from SciPy: scipy.md
      - Named, shaped and complex variables: variables.md
      - Large nonlinear programs: nonlinear.md
      - Design by simulation: designs.md
      - Convex sets and quadratic problems: sets.md
      - Least squares and curve fitting: fitting.md
      - Systems of equations: roots.md
      - Batches of small problems: batches.md
      - Solving again, and sensitivities: again.md
  - Models and files:
      - Pyomo and AMPL: pyomo.md
      - CasADi: casadi.md
      - JAX and PyTorch: jax.md
      - Files and the command line: command-line.md
  - Controlling a run:
      - Choosing a solver: solvers.md
      - Components and options: options.md
      - Statuses and long runs: statuses.md
      - GPU and MPI: gpu-and-mpi.md
  - Benchmarks:
      - Overview: benchmarks.md
      - Large models, the whole wait: benchmarks/waits.md
      - Large problems: benchmarks/large.md
      - Real models, and solving again: benchmarks/models.md
      - Designs by simulation: benchmarks/designs.md
      - Small problems: benchmarks/small.md
      - Fits and systems of equations: benchmarks/fits.md
      - Batches: benchmarks/batches.md
      - Time and memory of the parts: benchmarks/costs.md
      - The papers' experiments: benchmarks/papers.md
      - The data: data.md
  - How it works:
      - Methods: methods.md
      - The test of a solution: optimality.md
      - The papers as published: papers.md
      - Architecture: architecture.md
      - Writing a plugin: plugins.md
  - Reference:
      - Functions and classes: reference.md
      - Interfaces for plugins: interfaces.md
