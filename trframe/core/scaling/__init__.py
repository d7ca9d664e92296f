"""Choosing and applying scales for the objective, the variables and the constraints."""
