"""Searching for the best blocks, and turning them into prices, fills and payments."""
