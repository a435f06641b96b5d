"""Fits chosen values of a [unit] to its records."""
