"""Reading commitment cases from files."""
