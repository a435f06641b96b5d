"""The linear algebra of a plant under feedback. It knows no simulator."""
