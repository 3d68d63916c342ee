"""The API conventions, written once for every service."""
