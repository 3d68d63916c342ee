"""Finding a schedule, and proving how far from the best it is."""
