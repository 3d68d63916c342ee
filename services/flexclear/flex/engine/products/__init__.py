"""The kinds of bid."""
