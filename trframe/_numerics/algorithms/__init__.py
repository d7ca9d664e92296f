"""Optimisation routines that several components share."""
