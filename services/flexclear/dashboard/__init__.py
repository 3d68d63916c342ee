"""The web pages. They hold no data and no rights of their own: each asks the public API."""
