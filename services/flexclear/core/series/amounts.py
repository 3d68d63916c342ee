"""The cells of a table's columns of values, as numbers."""

import math
from collections.abc import Iterable, Iterator, Sequence

from flexclear.core.errors import Fault, quote
from flexclear.core.series.layout import Layout
from flexclear.core.series.marks import is_gap
from flexclear.core.series.publishers import publisher_of
from flexclear.core.tables.cells import Row, Sheet, TableFormat, Unreadable, is_blank
from flexclear.core.tables.numbers import Notation, looks_numeric

LARGEST = 1e15


def is_amount(cell: object) -> bool:
    """Take `5 €` for a number too, so that its column is refused and not passed over as text."""
    return looks_numeric(cell.strip().strip("€£$") if isinstance(cell, str) else cell)


def notation_of(
    sheet: Sheet, layout: Layout, form: TableFormat, columns: Iterable[Iterable[object]]
) -> Notation:
    """A publisher's decimal mark holds unless the file was saved again with the other."""
    shown, habit = Notation.of(sheet, form, columns), publisher_of(layout).decimal
    if form.decimal or not habit:
        return shown
    usual = Notation.of(sheet, TableFormat(decimal=habit), [])
    return usual if shown.decimal in (None, usual.decimal) else Notation()


def number_in(cell: object, notation: Notation) -> float:
    """Return a cell's number, or NaN for a gap. Anything else raises a `ValueError`."""
    if is_gap(cell):
        return math.nan
    if isinstance(cell, Unreadable):
        raise ValueError(cell.reason)
    if not isinstance(cell, str | int | float) or isinstance(cell, bool):
        raise ValueError(f"{quote(str(cell))} is not a number")
    value = notation.parse(cell) if isinstance(cell, str) else cell
    if not abs(value) < LARGEST:
        raise ValueError(f"{quote(cell)} is too large")
    return float(value)


def shifted_rows(sheet: Sheet, layout: Layout, rows: Sequence[Row]) -> Iterator[Fault]:
    """Yield the rows whose cells a decimal comma has pushed beyond the titles."""
    titled = len(layout.titles)
    if not (titled and sheet.decimal and rows):
        return
    width = max(titled, min(len(cells) for _, cells in rows))
    for number, cells in rows:
        if len(cells) > width or not all(map(is_blank, cells[titled:])):
            message = "the row has more cells than titles; is a decimal comma not quoted?"
            yield Fault(row=number, message=message)
