"""Optimizers, one algorithm a file. They see vectors and bounds only."""
