"""Figures and the HTML page, from result objects only."""
