"""The parts of a case beside its bids."""
