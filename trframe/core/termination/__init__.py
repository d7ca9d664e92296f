"""Is this point a solution, what should the run do next, and why did it stall?"""
