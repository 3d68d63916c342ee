"""A battery moves either way, and ends the day as full as it began it."""
