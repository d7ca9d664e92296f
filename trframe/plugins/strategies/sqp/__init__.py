"""The strategy `sqp`: trust-region sequential quadratic programming."""
