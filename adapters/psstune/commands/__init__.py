"""One file for each command, named after it, with its result."""
