"""The one reader and writer of tables: CSV, xlsx and JSON in, CSV out."""

from flexclear.core.tables.cells import TableFormat
from flexclear.core.tables.export import models_csv, to_csv
from flexclear.core.tables.reader import Table, read_table, scan_table
from flexclear.core.tables.synonyms import DayColumns

__all__ = ["DayColumns", "Table", "TableFormat", "models_csv", "read_table", "scan_table", "to_csv"]
