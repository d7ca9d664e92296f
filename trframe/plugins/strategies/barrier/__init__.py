"""The strategy `barrier`: a primal-dual interior method."""
