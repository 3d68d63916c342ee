"""The wire models of the market coupling service."""
