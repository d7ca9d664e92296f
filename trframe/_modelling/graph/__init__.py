"""Expression graphs with exact sparse derivatives, behind .nl files, CasADi and Pyomo."""
