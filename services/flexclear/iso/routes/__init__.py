"""The ISO service's HTTP routes."""
