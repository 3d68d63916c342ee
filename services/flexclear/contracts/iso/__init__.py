"""The wire models of the ISO service."""
