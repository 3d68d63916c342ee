"""Values over time, as publishers, meters and people write them.

Series, meter readings, baselines and forecasts share this package's reading of units, times and
marks for a missing value. `reader` gives one series of a file, and `meter_files` its meters.
"""
