"""What every source of a table comes down to: numbered rows of cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from flexclear.core.model import Label, Model

MAX_ROWS = 2_000_000
MAX_COLUMNS = 500
MAX_CELLS = 20_000_000
MAX_TITLE_ROWS = 50
TOO_LARGE = f"a table may have at most {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"

Row = tuple[int, Sequence[Any]]
"""A row has its number as its author sees it, and its cells."""


class TableFormat(Model):
    """What to assume where a file is ambiguous. Rarely needed."""

    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    encoding: Label | None = None
    """The code page of a file that is not Unicode, such as cp1250."""
    sheet: Label | None = None
    """The sheet of a workbook."""


@dataclass(frozen=True)
class Unreadable:
    """This stands for a cell whose value cannot be known."""

    reason: str


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    name: str = ""
    decimal: str | None = None
    """This is the decimal mark that the kind of file suggests."""
    guessed_encoding: bool = False
    is_json: bool = False
    delimiter: str | None = None
    """This separates the cells of a text file."""


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def within_limits(rows: int, cells: int) -> bool:
    return rows <= MAX_ROWS + MAX_TITLE_ROWS and cells <= MAX_CELLS
