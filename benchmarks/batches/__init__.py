"""Many small problems in one call, beside a loop over single solves."""
