"""A scenario as a linear system, and the ways to make it smaller."""
