"""The reader of AMPL's .nl files."""
