"""A grid: pandapower's tables, holding nothing but numbers, text and flags."""

from typing import Any

from flexclear.core.model import Model

MAX_BUSES = 50_000
MAX_TABLE_ROWS = 250_000

TRANSFORMERS = ("trafo", "trafo3w")
BRANCHES = ("line", *TRANSFORMERS)
"""The rows of these tables have a loading."""


class GridTable(Model):
    rows: list[int]
    """The index of each row."""
    columns: dict[str, list[Any]]
    dtypes: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)

    def column(self, name: str, default: object = None) -> list[Any]:
        return self.columns.get(name) or [default] * len(self.rows)

    def positions(self) -> dict[int, int]:
        return {index: position for position, index in enumerate(self.rows)}


class Grid(Model):
    name: str = ""
    format_version: str
    """The pandapower format that the tables follow."""
    sn_mva: float
    f_hz: float
    options: dict[str, bool | float | str]
    """Power flow options that the file sets."""
    tables: dict[str, GridTable]

    def table(self, name: str) -> GridTable:
        return self.tables.get(name) or GridTable(rows=[], columns={})
