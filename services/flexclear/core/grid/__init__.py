"""Grids as plain data. Nothing here imports pandapower, so an API process can check an upload."""
