"""Finding the need for flexibility in a year of data. `scan.py` runs the stages in order."""
