"""The demand response exchange."""
