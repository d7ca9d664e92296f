"""Strategies that solve one convex subproblem for each simulation."""
