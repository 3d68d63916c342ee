"""A made-up day in every market, played through the API alone."""
