"""Tables that have a day's periods across, in their columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from flexclear.core.errors import Fault, refuse
from flexclear.core.series.column_titles import id_rank
from flexclear.core.series.layout import Layout, When, cell_at, on_day, text_of, texts_of
from flexclear.core.series.words import END_TITLE, plain
from flexclear.core.stamps import TimeOfDay, parse_ordinal, parse_stamp, parse_time_of_day
from flexclear.core.tables.cells import Row, is_blank
from flexclear.core.tables.numbers import looks_numeric

_FEWEST_PERIODS = 23


def periods_across(cells: Sequence[Any]) -> dict[int, TimeOfDay | int] | None:
    """Return the period of each column, if this row is a header that lists a day's periods."""
    if len(cells) < _FEWEST_PERIODS:
        return None
    clocks = {at: found for at, cell in enumerate(cells) if (found := parse_time_of_day(cell))}
    if len(clocks) >= _FEWEST_PERIODS:
        return dict(clocks)
    numbers = {
        at: ordinal for at, cell in enumerate(cells) if (ordinal := parse_ordinal(cell)) is not None
    }
    counts = [list(range(first, first + len(numbers))) for first in (0, 1)]
    return (
        dict(numbers)
        if len(numbers) >= _FEWEST_PERIODS and list(numbers.values()) in counts
        else None
    )


def across(rows: list[Row], header: int, periods: dict[int, TimeOfDay | int]) -> Layout | None:
    """Lay out a sheet with periods across, and in each row a day or, as OMIE has it, a quantity."""
    lines, titles = rows[header + 1 :], texts_of(rows[header][1])
    labels = [at for at in range(len(titles)) if at not in periods]
    dated = [at for at in labels if any(parse_stamp(cell_at(cells, at)) for _, cells in lines[:50])]
    if not dated:
        return _quantities(rows, header, periods, labels)
    column = min(dated, key=lambda at: bool(END_TITLE.search(plain(titles[at]))))

    def when(cells: Sequence[Any]) -> When | None:
        return (day, None) if (day := parse_stamp(cell_at(cells, column))) else None

    days = [(row, when(row[1])) for row in lines]
    refuse(
        Fault(row=number, message="the row has values and no date")
        for (number, cells), day in days
        if day is None and cells != rows[header][1]
        if str(cells[0]).strip()[:1].isdigit() or str(cell_at(cells, column)).strip()[:1].isdigit()
    )
    refuse(overlong_rows([row for row, day in days if day], titles))
    body, times = [row for row, day in days if day], [day for _, day in days if day]
    columns, around = (column, *(at for at in dated if at != column)), text_of(rows[:header])
    return Layout(
        titles, body, times, columns, "", around, rows[: header + 1], when, periods=periods
    )


def overlong_rows(rows: Sequence[Row], titles: Sequence[str]) -> Iterator[Fault]:
    last_titled = max(at for at, title in enumerate(titles) if title)
    for number, cells in rows:
        if any(map(looks_numeric, cells[last_titled + 1 :])):
            yield Fault(row=number, message="the row has more values than the header has periods")


def by_period(layout: Layout) -> Layout:
    """Turn a row for each day into a row for each period, with the day's texts after its value."""
    if not (periods := layout.periods):
        return layout
    first = layout.rows[0][1]
    labels = [
        at
        for at in range(len(layout.titles))
        if at not in periods and at not in layout.time_columns
        if not is_blank(cell_at(first, at))
        if not looks_numeric(first[at]) or id_rank(layout.titles[at]) is not None
    ]
    # Columns that only a longer day needs are empty on the others.
    cells = [
        ((number, [cell_at(line, column) for column in (at, *labels)]), on_day(day, period))
        for (number, line), (day, _) in zip(layout.rows, layout.times, strict=True)
        for at, period in periods.items()
        if not all(map(is_blank, line[at : max(periods) + 1]))
    ]
    return replace(
        layout,
        titles=[layout.around.partition("\n")[0] or "value", *(layout.titles[at] for at in labels)],
        rows=[row for row, _ in cells],
        times=[when for _, when in cells],
        time_columns=(),
        periods={},
    )


def _quantities(
    rows: list[Row], header: int, periods: dict[int, TimeOfDay | int], labels: list[int]
) -> Layout | None:
    """Lay out the report of one day, whose date stands above the table."""
    lines = rows[header + 1 :]
    refuse(
        Fault(row=number, message="a second table starts here: give each day's report on its own")
        for number, cells in lines
        if is_blank(cells[0]) and periods_across(cells)
    )
    days = [found for _, cells in rows[:header] for cell in cells if (found := parse_stamp(cell))]
    lines = [row for row in lines if any(looks_numeric(cell_at(row[1], at)) for at in periods)]
    if not days or not lines or not labels:
        return None
    titles = [str(cell_at(cells, labels[0])).strip() for _, cells in lines]
    body = [(rows[header][0], [cell_at(cells, at) for _, cells in lines]) for at in periods]
    times = [on_day(days[-1], period) for period in periods.values()]
    return Layout(titles, body, times, (), "", text_of(rows[:header]), rows[:header])
