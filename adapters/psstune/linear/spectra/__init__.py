"""Finds the eigenvalues of a linear system, and describes them as modes."""
