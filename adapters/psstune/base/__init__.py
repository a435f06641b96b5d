"""What every layer shares: errors, text, files, limits and the bundled data."""
