"""Where a table's values begin, below title rows that may have dates of their own."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from flexclear.core.series.layout import SAMPLE_ROWS
from flexclear.core.series.marks import is_gap
from flexclear.core.stamps import parse_stamp
from flexclear.core.tables.cells import Row, is_blank
from flexclear.core.tables.numbers import looks_numeric

_TIME_COLUMNS_WITHIN = 16


def first_dated(rows: list[Row]) -> tuple[int, list[int]] | None:
    """Return the position of the first row of values, and the columns that hold times.

    A date in a title row has no value beside it, or a row of titles below it.
    """
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    dated = [
        {at for at, cell in enumerate(cells[:_TIME_COLUMNS_WITHIN]) if parse_stamp(cell)}
        for cells in sample
    ]
    valued = [
        at
        for at, (cells, found) in enumerate(zip(sample, dated, strict=True))
        if found and any(looks_numeric(cell) for at, cell in enumerate(cells) if at not in found)
    ]
    if not (counted := valued or [at for at, found in enumerate(dated) if found]):
        return None
    hits = Counter(column for at in counted for column in dated[at])
    columns = sorted(at for at, count in hits.items() if count >= 0.8 * max(hits.values()))
    rows_dated = {at for at, found in enumerate(dated) if columns[0] in found}
    counted = [at for at in counted if at in rows_dated]
    first = next((at for at in counted if at + 1 in rows_dated), counted[-1 if valued else 0])
    # A row of values may have a faulty row or a heading after it, but it has the others' shape.
    shape = _shape(sample[first])
    alike = (at for at in counted if at < first and _shape(sample[at]) == shape)
    first = next((at for at in alike if at or "time" in shape), first)
    while first - 1 in rows_dated and not _is_labelled_date(sample[first - 1], sample[first]):
        first -= 1
    return first, columns


def _is_labelled_date(cells: Sequence[Any], values: Sequence[Any]) -> bool:
    """Say whether a row has words where the row of values below it has numbers."""
    pairs = [cell for cell, value in zip(cells, values, strict=False) if looks_numeric(value)]
    return len(pairs) > 1 and not any(looks_numeric(cell) or is_gap(cell) for cell in pairs)


def _shape(cells: Sequence[Any]) -> list[str]:
    """Say of each cell whether it is a date, a date with a time, a number or a text."""

    def kind(cell: object) -> str:
        if stamp := parse_stamp(cell):
            return "date" if stamp.seconds is None else "time"
        return "number" if looks_numeric(cell) else "text"

    return [kind(cell) for cell in cells[:_TIME_COLUMNS_WITHIN] if not is_blank(cell)]
