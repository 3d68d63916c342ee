"""The steps from a meter's export to its net load in each quarter-hour.

A table's `columns` get their roles, its rows are read in `batches` and collected as `rows`, each
register becomes a `track` of quarter-hours, and a meter's tracks are `netted`.
"""
