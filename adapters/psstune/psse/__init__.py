"""PSS/E raw and dyr text, in and out."""
