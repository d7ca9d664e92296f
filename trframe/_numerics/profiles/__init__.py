"""The profile of a negative log-likelihood: its least value with one variable held."""
