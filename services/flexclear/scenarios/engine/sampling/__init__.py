"""Scenario sets: drawing them, and reducing them."""
