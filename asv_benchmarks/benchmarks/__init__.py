"""Time, peak memory and evaluation counts, tracked from commit to commit by asv."""
