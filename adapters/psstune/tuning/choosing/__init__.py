"""Chooses which units of a grid to touch, and how. docs/whole-grid.md has the method."""
