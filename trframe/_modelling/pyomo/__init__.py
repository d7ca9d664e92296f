"""Pyomo's models as graphs, without a file."""
