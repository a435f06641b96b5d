"""A study as an optimization problem."""
