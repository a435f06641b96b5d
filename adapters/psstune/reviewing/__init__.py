"""Judges given settings. It knows no search."""
