"""Choosing the blocks, clearing the zones around them, and writing the outcome."""
