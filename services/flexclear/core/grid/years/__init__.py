"""Measurements or forecasts over months and years, read without holding them in memory.

Files are cut into pieces, whose values go to a temporary file. They are then laid out as one row
of *series* for each period. Every element's power is a linear function of that row.
"""
