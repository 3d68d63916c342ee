"""Tenders for a season's availability, from opening one to its contracts."""
