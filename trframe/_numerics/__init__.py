"""Numerical tools that several components or entry points share."""
