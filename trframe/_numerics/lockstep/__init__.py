"""Many small problems that advance together, each by its own steps, on any array API library.

The members of a batch lie on the last axis of every array: x has the shape (n, k), and a Hessian
(n, n, k). Each operation then runs along k, which is long, and a number for each member broadcasts.
Only the user's functions have the members on their first axis.
"""
