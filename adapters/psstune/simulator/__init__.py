"""Runs a case on ANDES. No other layer imports it."""
