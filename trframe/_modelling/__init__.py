"""Algebraic models: the expression graph, its front ends, AMPL's protocol, and conflicts."""
