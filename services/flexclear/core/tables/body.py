"""The rows below a table's header, and what is wrong with their shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from flexclear.core.errors import Fault, quote
from flexclear.core.tables.cells import Sheet, is_blank
from flexclear.core.tables.header import Header
from flexclear.core.tables.numbers import looks_numeric

_TOTALS = ("total", "sum", "summe", "gesamt", "totaal", "totale", "somme")


@dataclass(frozen=True)
class Body:
    """A body has the titles of a table, and a sheet of only its rows of values."""

    sheet: Sheet
    header_row: int | None
    titles: Sequence[Any]
    faults: list[Fault]
    above: Sequence[Sequence[Any]] = ()
    """These rows stand above the titles."""

    def row_numbers(self) -> list[int]:
        return [number for number, _ in self.sheet.rows]

    def cells(self, position: int) -> list[Any]:
        return [row[position] if position < len(row) else None for _, row in self.sheet.rows]

    def positions(self, header: Header) -> dict[str, int]:
        """Return each column's position. An empty JSON list has no titles, and needs none."""
        if self.sheet.is_json and not self.sheet.rows:
            return {}
        return header.match(self.header_row, self.titles)


def find_body(sheets: Sequence[Sheet], header: Header, table_name: str = "") -> Body:
    if sheets[0].is_json:
        (_, titles), *rows = sheets[0].rows
        return Body(replace(sheets[0], rows=rows), None, titles, [])
    sheet, at = header.locate(sheets, table_name)
    number, titles = sheet.rows[at]
    rows = [row for row in sheet.rows[at + 1 :] if row[1] != titles and not _is_comment(row[1])]
    body = body_of(replace(sheet, rows=rows), number, titles, header)
    return replace(body, above=[cells for _, cells in sheet.rows[:at]])


def body_of(sheet: Sheet, header_row: int | None, titles: Sequence[Any], header: Header) -> Body:
    """Put titles over a sheet's rows of values, and find the faults of their shape."""
    faults = [*_stray_cells(titles, sheet), *_totals(titles, sheet, header), *_commented_out(sheet)]
    return Body(sheet, header_row, titles, faults)


def _is_comment(cells: Sequence[Any]) -> bool:
    """Say whether a row is a comment, which separators in its prose may have split."""
    if not str(cells[0]).startswith("#"):
        return False
    is_prose = cells[0].startswith("# ") and not any(map(looks_numeric, cells))
    return is_prose or all(map(is_blank, cells[1:]))


def _commented_out(sheet: Sheet) -> Iterator[Fault]:
    """Refuse rows of values that start with a #, unless all rows are numbered that way."""
    marked = [(number, cells[0]) for number, cells in sheet.rows if str(cells[0]).startswith("#")]
    if len(marked) < len(sheet.rows) or not all(cell[1:2].isdigit() for _, cell in marked):
        for number, cell in marked:
            message = (
                f"{quote(cell)} could start a comment or be a name: remove the row, or put an "
                "apostrophe before the #"
            )
            yield Fault(row=number, column="1", message=message)


def _totals(titles: Sequence[Any], sheet: Sheet, header: Header) -> Iterator[Fault]:
    """A last row of sums would pass as one more thing with an id."""
    number, cells = sheet.rows[-1] if sheet.rows[1:] else (0, [])
    for title, cell in zip(titles, cells, strict=False):
        name = header.column(title)
        if name in ("id", "connection") and str(cell).strip().casefold() in _TOTALS:
            message = "looks like a row of totals: remove it, or give it another id"
            yield Fault(row=number, column=name, message=message)


def _stray_cells(titles: Sequence[Any], sheet: Sheet) -> Iterator[Fault]:
    """Refuse values under no title. An untitled first column counts rows, as in pandas and R."""
    rows = sheet.rows
    untitled = [at for at, title in enumerate(titles) if at and is_blank(title)]
    advice = "a cell that contains the separator needs quotes"
    width = max(len(titles), min((len(cells) for _, cells in rows), default=0))
    for number, cells in rows if untitled else [row for row in rows if len(row[1]) > len(titles)]:
        for at in (*untitled, *range(len(titles), len(cells))):
            if at < len(cells) and not is_blank(cells[at]):
                message = f"{quote(cells[at])} is under no column title; {advice}"
                yield Fault(row=number, column=str(at + 1), message=message)
                break
        else:
            # An unquoted decimal comma pushes only empty cells past the header.
            if sheet.decimal and len(cells) > width:
                message = f"the row has more cells than the header; {advice}"
                yield Fault(row=number, column=str(width + 1), message=message)
