"""Standing offers: weekly patterns that become blocks at each call's gate."""
