"""Expression graphs with exact sparse derivatives, evaluated by NumPy a level at a time."""
