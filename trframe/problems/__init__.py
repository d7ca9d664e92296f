"""The papers' test problems, for examples, tests and benchmarks.

They may change from one release to the next, and are not part of the stable interface.
"""
