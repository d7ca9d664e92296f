"""Factorizations, orderings and kernels, which know nothing of optimisation."""
