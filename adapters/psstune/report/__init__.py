"""Shows results to a reader, from result objects only."""
