"""Contracts: what a tender's winners hold, how that bids into calls, and what it earns."""
