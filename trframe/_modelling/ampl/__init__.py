"""AMPL's solver protocol, with IPOPT's options: for the command line and for Pyomo."""
