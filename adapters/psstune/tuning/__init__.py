"""Runs a search through to its verdict."""
