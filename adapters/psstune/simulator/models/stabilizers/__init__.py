"""Stabilizers, from the block diagrams of IEEE 421.5 and PSS/E."""
