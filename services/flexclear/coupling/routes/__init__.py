"""The coupling service's HTTP routes."""
