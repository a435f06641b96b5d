"""Field records and reference traces: the modes in them, and the model set beside them."""
