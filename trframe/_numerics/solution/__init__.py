"""What is computed at a solution: its derivatives, and the inverse Hessian."""
