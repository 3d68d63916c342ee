"""Time series as publishers and people write them."""
