"""Markets for demand response and grid flexibility, with every result independently verified."""
