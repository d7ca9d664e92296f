"""The built-in subproblem solvers, one to a file."""
