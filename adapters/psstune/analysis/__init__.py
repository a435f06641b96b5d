"""What can be asked of given settings."""
