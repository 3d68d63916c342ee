"""Tables whose times run down, in one column or in several."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.series import words
from flexclear.core.series.first_row import first_dated
from flexclear.core.series.layout import (
    SAMPLE_ROWS,
    Layout,
    When,
    cell_at,
    on_day,
    text_of,
    titles_above,
)
from flexclear.core.series.lengths import with_lengths
from flexclear.core.series.words import END_TITLE, START_TITLE, plain
from flexclear.core.stamps import (
    ZONE_PAIR,
    Stamp,
    TimeOfDay,
    are_tight_ranges,
    minutes_between,
    parse_ordinal,
    parse_stamp,
    parse_time_of_day,
    until,
)
from flexclear.core.tables.cells import Row

_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)


def date_parts(cells: Sequence[Any]) -> list[int] | None:
    names = [plain(cell) for cell in cells[:12]]
    found = [
        [at for at, name in enumerate(names) if re.fullmatch(part, name)]
        for part in words.DATE_PARTS
    ]
    return [places[0] for places in found] if all(found) else None


def with_date_parts(rows: list[Row], first: int, parts: list[int]) -> Layout | None:
    return _down(rows, first, parts, partial(_date_of_parts, parts))


def _date_of_parts(parts: list[int], cells: Sequence[Any]) -> Stamp | None:
    texts = [str(cell_at(cells, at)).strip().removesuffix(".0") for at in parts]
    if not all(re.fullmatch("[0-9]{1,4}", text) for text in texts):
        return None
    return Stamp(int(texts[0]), int(texts[1]), int(texts[2]))


def named_time(cells: Sequence[Any]) -> list[int]:
    names = [plain(cell) for cell in cells[:8]]
    return [
        at
        for at, name in enumerate(names)
        if words.TIME_TITLE.search(name)
        and name.isascii()
        and not re.search(r"[,;\t|]", str(cells[at]))
    ]


def with_stamps(rows: list[Row]) -> Layout | None:
    if not (found := first_dated(rows)):
        return None
    first, columns = found
    titles, sample = titles_above(rows, first), [cells for _, cells in rows[first:][:SAMPLE_ROWS]]
    names = {at: plain(cell_at(titles, at) or "") for at in columns}
    stamps = {at: [parse_stamp(cell_at(cells, at)) for cells in sample] for at in columns}
    varies = {at: len(set(stamps[at]) - {None}) > 1 for at in columns}
    has_hours = any(map(parse_time_of_day, sample[0]))

    def has_zone(at: int) -> bool:
        top = stamps[at][0]
        return bool(top and top.offset is not None) or bool(re.search("utc|gmt", names[at]))

    def merit(at: int) -> tuple[bool, ...]:
        top = stamps[at][0]
        is_timed = bool(top and top.seconds is not None)
        return (
            not words.BOOKKEEPING_TITLE.search(names[at]),
            # The span of the whole export may stand in every row.
            varies[at] or (has_hours and not is_timed),
            not END_TITLE.search(names[at]),
            varies[at],
            is_timed,
            has_zone(at),
            bool(START_TITLE.search(names[at]) or words.DELIVERY_TITLE.search(names[at])),
        )

    best = max(columns, key=merit)
    ends = [at for at in columns if at != best and END_TITLE.search(names[at])]
    usable = [at for at in ends if varies[at] or not varies[best]]
    end = max(usable, key=lambda at: has_zone(at) == has_zone(best), default=None)
    is_tight = are_tight_ranges(cell_at(cells, best) for cells in sample)

    def read(cells: Sequence[Any]) -> Stamp | None:
        cell = cell_at(cells, best)
        start = parse_stamp(re.sub(r"(?<=:\d\d)-", " - ", str(cell)) if is_tight else cell)
        if start is None or end is None:
            return start
        return until(start, parse_stamp(cell_at(cells, end)))

    layout = _down(rows, first, [best, *columns], read)
    zones = ZONE_PAIR.findall(str(cell_at(rows[first][1], best)))
    return layout and replace(
        layout,
        time_title=" ".join([layout.time_title, *zones]),
        other_times=len(columns) > 1 + len(ends),
    )


def with_numeric_times(rows: list[Row]) -> Layout | None:
    """Find Unix times, or a spreadsheet's day numbers, under a title that says they are times."""
    for at, (_, titles) in enumerate(rows[:SAMPLE_ROWS][:-1]):
        for column in named_time(titles):
            if _numeric_time(column, rows[at + 1][1]):
                return _down(rows, at + 1, [column], partial(_numeric_time, column))
    return None


def _numeric_time(column: int, cells: Sequence[Any]) -> Stamp | None:
    if not re.fullmatch(r"[0-9]{5,13}([.,][0-9]+)?", text := str(cell_at(cells, column)).strip()):
        return None
    number = float(text.replace(",", "."))
    if 20_000 < number < 80_000:
        return parse_stamp(_SPREADSHEET_EPOCH + timedelta(minutes=round(number * 1440)))
    seconds = number / 1000 if number > 1e11 else number
    found = parse_stamp(datetime.fromtimestamp(seconds, UTC)) if 3e8 < seconds < 7e9 else None
    return found and replace(found, offset=0)


def _down(
    rows: list[Row], first: int, columns: list[int], read: Callable[[Sequence[Any]], Stamp | None]
) -> Layout | None:
    """Lay out a sheet whose times run down from row `first`, in the first of `columns`."""
    titles = titles_above(rows, first)
    stamps = [read(cells) for _, cells in rows[first:]]
    dated = [(row, found) for row, found in zip(rows[first:], stamps, strict=True) if found]
    if not dated:
        return None
    others = [row for row, found in zip(rows[first:], stamps, strict=True) if not found]
    layout = Layout(
        titles,
        rows=[row for row, _ in dated],
        times=[(found, None) for _, found in dated],
        time_columns=tuple(dict.fromkeys(columns)),
        time_title=cell_at(titles, columns[0]) or "",
        around=text_of([*rows[:first], *others]),
        above=rows[:first],
        when=lambda cells: (found, None) if (found := read(cells)) else None,
    )
    refuse(layout.undated_faults(others, layout.rows[-1][0]))
    if not any(found.seconds for _, found in dated) and (timed := _with_hours(layout)):
        return with_lengths(timed)
    if all(found.seconds is None for _, found in dated):
        return layout
    parts = [at for at, name in enumerate(titles) if words.CALENDAR_TITLE.fullmatch(plain(name))]
    side = words.side_in(layout.time_title)
    return with_lengths(replace(layout, time_columns=(*layout.time_columns, *parts), side=side))


def _with_hours(layout: Layout) -> Layout | None:
    """Add the time of day from another column, to rows that have only a date."""
    sample = layout.rows[0][1]
    others = [at for at in range(len(sample)) if at not in layout.time_columns]
    names = {at: plain(cell_at(layout.titles, at) or "") for at in others}
    clocks = [at for at in others if parse_time_of_day(sample[at])]
    counted = [at for at in others if words.HOUR_TITLE.fullmatch(names[at])]
    minutes = [at for at in others if re.fullmatch("minutes?|min|minuto", names[at])]
    if not clocks and not counted:
        return None
    column = min(clocks or counted, key=lambda at: bool(END_TITLE.search(names[at])))
    ends = [at for at in clocks if at > column and END_TITLE.search(names[at])]
    title = cell_at(layout.titles, column)

    def with_hour(day: Stamp, cells: Sequence[Any]) -> When:
        cell = cell_at(cells, column)
        found = parse_time_of_day(cell) if clocks else parse_ordinal(cell)
        if isinstance(found, int) and minutes:
            minute = parse_ordinal(cell_at(cells, minutes[0]))
            found = None if minute is None else TimeOfDay(3600 * found + 60 * minute)
        if found is None:
            message = f"{quote(cell)} is not an hour or a time of day"
            raise InputError(Fault(column=title, message=message))
        if isinstance(found, TimeOfDay) and ends:
            end = parse_time_of_day(cell_at(cells, ends[0]))
            found = replace(found, minutes_long=minutes_between(found, end))
        return on_day(replace(day, days_long=None), found)

    times, faults = [], []
    for (number, cells), (day, _) in zip(layout.rows, layout.times, strict=True):
        try:
            times.append(with_hour(day, cells))
        except InputError as error:
            faults.append(error.faults[0].model_copy(update={"row": number}))
    refuse(faults)
    return replace(
        layout,
        times=times,
        time_columns=(*layout.time_columns, *clocks, *counted, *minutes),
        time_title=f"{layout.time_title} {title or ''}",
        when=lambda cells: with_hour(dated[0], cells) if (dated := layout.when(cells)) else None,
        side=words.side_in(title) if clocks else None,
    )
