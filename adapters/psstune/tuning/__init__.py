"""Vectors and settings, goals, and the analyses behind each command."""
