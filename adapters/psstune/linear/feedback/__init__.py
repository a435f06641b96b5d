"""A linear system under the feedback of its stabilizers."""
