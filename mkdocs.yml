site_name: trframe
theme:
  name: material
  font: false
  features: [content.code.copy]
validation:
  anchors: warn
markdown_extensions: [attr_list, tables, pymdownx.highlight, pymdownx.superfences]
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
            docstring_options: {warn_unknown_params: false, warnings: false}
nav:
  - Start here: index.md
  - Coming from SciPy: scipy.md
  - Nonlinear constraints: nonlinear.md
  - Solving again, and derivatives of the solution: again.md
  - Least squares and curve fitting: fitting.md
  - Systems of equations: roots.md
  - Pyomo and AMPL: pyomo.md
  - CasADi: casadi.md
  - JAX and PyTorch: jax.md
  - Choosing a solver: solvers.md
  - Components and options: options.md
  - Methods: methods.md
  - The papers as published: papers.md
  - Statuses and long runs: statuses.md
  - Files and the command line: command-line.md
  - Writing a plugin: plugins.md
  - GPU and MPI: gpu-and-mpi.md
  - Benchmarks: benchmarks.md
  - The benchmarks' data: data.md
  - Architecture: architecture.md
  - Reference: reference.md
