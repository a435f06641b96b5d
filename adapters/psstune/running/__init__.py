"""Carries out long work. It knows no grids."""
