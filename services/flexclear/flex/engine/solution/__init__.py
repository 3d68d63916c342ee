"""The search for the best purchase on the AC grid. It starts in search.py."""
