"""Passing bids on to another market over HTTP, and following them there."""
