"""Plants behind power electronics, from the block diagrams of WECC and PSS/E."""
