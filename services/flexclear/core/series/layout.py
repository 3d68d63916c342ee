"""Finding the rows, titles and times in a sheet, whichever way it is laid out."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.series.units import parse_unit, unit_in
from flexclear.core.stamps import (
    DAY,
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
from flexclear.core.tables.cells import MAX_COLUMNS, Row, Unreadable, is_blank
from flexclear.core.tables.numbers import looks_numeric

_SAMPLE_ROWS = 300
_FEWEST_PERIODS = 23
_DATE_PARTS = (r"year|jahr|ano|yyyy|yr", r"month|monat|mes|mm|mo", r"day|tag|dia|dd|dy")
_HOUR = re.compile(
    r"(settlement|delivery|trading|opr)? ?(hours?|hr|he|h|hh|stunde|hora|heure|ora|uur|period"
    r"|periodo|periode|interval|isp|mtu|ptu)"
    r"( ?(ending|end|beginning|of day|number|no|utc|local|cet))*"
)
_CALENDAR_TITLE = re.compile("|".join([*_DATE_PARTS, "minute", _HOUR.pattern]))
_TIME_TITLE = re.compile(r"time|date|datum|zeit|epoch|unix|\bts\b")
_END_TITLE = re.compile(r"\b(end|ending|ende|bis|to|until|fin|hasta)\b")
_START_TITLE = re.compile(r"\b(start|begin|beginning|from|von|anfang|inicio|delivery|valid)\b")
_BOOKKEEPING_TITLE = re.compile(r"publi|updat|creat|issue|modif|retriev|download|revis|version")
# As a spreadsheet saves an error, or a date that is too wide for its column.
_SPREADSHEET_ERROR = re.compile(r"#{3,}|#[A-Z/0]+[!?]|#N/?[ABDV]")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)

When = tuple[Stamp, int | None]
"""A row has a date or time, and the number of its period if that stands for the time."""


@dataclass(frozen=True)
class Layout:
    """A layout presents any sheet with a row for each time, and a column for each quantity."""

    titles: list[str]
    rows: Sequence[Row]
    times: list[When]
    time_columns: frozenset[int]
    time_title: str
    around: str
    """This is the text above and below the table."""
    marks_ends: bool = False
    other_times: bool = False
    """This says whether a further column holds times that are not these intervals' ends."""


def plain(text: object) -> str:
    """Put text in lower case, without accents, and with single spaces for punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", str(text))
    letters = "".join(
        char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def row_score(cells: Sequence[Any]) -> int:
    """Say whether a row, split into these cells, could be part of a series."""
    cells = cells[:MAX_COLUMNS]
    found = _date_parts(cells) or _periods_across(cells) or cells[0] == "MARGINALPDBC"
    return len(cells) > 1 and bool(found or any(map(parse_stamp, cells[:8])) or _named_time(cells))


def find_layout(rows: list[Row]) -> Layout | None:
    if any(len(cells) > MAX_COLUMNS for _, cells in rows):
        raise InputError(f"a table may have at most {MAX_COLUMNS} columns")
    if rows and str(rows[0][1][0]).startswith("MARGINALPDBC"):  # OMIE's file without titles
        titles = ["year", "month", "day", "period", "Portugal (EUR/MWh)", "España (EUR/MWh)"]
        rows = [(0, ["OMIE"]), (1, titles), *(row for row in rows if len(row[1]) > 2)]
    for at, (_, cells) in enumerate(rows[:_SAMPLE_ROWS]):
        if periods := _periods_across(cells):
            return _across(rows, at, periods)
        if parts := _date_parts(cells):
            stamped = _with_stamps(rows)
            if stamped and any(when.seconds for when, _ in stamped.times):
                return stamped
            return _down(rows, at + 1, parts, partial(_date_of_parts, parts))
    return _with_stamps(rows) or _with_numeric_times(rows)


def cell_at(cells: Sequence[Any], at: int) -> Any:
    return cells[at] if at < len(cells) else None


def _text(rows: Sequence[Row]) -> str:
    return "\n".join(
        " ".join(str(cell) for cell in cells if not is_blank(cell)) for _, cells in rows
    )


def _date_parts(cells: Sequence[Any]) -> list[int] | None:
    names = [plain(cell) for cell in cells[:12]]
    found = [
        [at for at, name in enumerate(names) if re.fullmatch(part, name)] for part in _DATE_PARTS
    ]
    return [places[0] for places in found] if all(found) else None


def _date_of_parts(parts: list[int], cells: Sequence[Any]) -> Stamp | None:
    texts = [str(cell_at(cells, at)).strip().removesuffix(".0") for at in parts]
    if not all(re.fullmatch("[0-9]{1,4}", text) for text in texts):
        return None
    return Stamp(int(texts[0]), int(texts[1]), int(texts[2]))


def _named_time(cells: Sequence[Any]) -> list[int]:
    names = [plain(cell) for cell in cells[:8]]
    return [
        at
        for at, name in enumerate(names)
        if _TIME_TITLE.search(name) and name.isascii() and not re.search(r"[,;\t|]", str(cells[at]))
    ]


def _with_stamps(rows: list[Row]) -> Layout | None:
    sample = [[parse_stamp(cell) for cell in cells[:12]] for _, cells in rows[:_SAMPLE_ROWS]]
    hits = Counter(at for stamps in sample for at, found in enumerate(stamps) if found)
    if not hits:
        return None
    columns = sorted(at for at, count in hits.items() if count >= 0.8 * max(hits.values()))
    dated = [at for at, stamps in enumerate(sample) if cell_at(stamps, columns[0])]
    # A date in a title row has nothing beside it, or is not followed by another.
    filled = [at for at in dated if sum(not is_blank(cell) for cell in rows[at][1]) > 1] or dated
    first = next((at for at in filled if at + 1 in dated), filled[0])
    while first - 1 in dated:
        first -= 1
    titles = _titles(rows, first)

    names = {at: plain(cell_at(titles, at) or "") for at in columns}

    def merit(at: int) -> tuple[bool, ...]:
        found = cell_at(sample[first], at)
        return (
            not _BOOKKEEPING_TITLE.search(names[at]),
            not _END_TITLE.search(names[at]),
            len({cell_at(stamps, at) for stamps in sample[first:]} - {None}) > 1,
            bool(found and found.seconds is not None),
            bool(found and found.offset is not None) or bool(re.search("utc|gmt", names[at])),
            bool(_START_TITLE.search(names[at])),
        )

    best = max(columns, key=merit)
    ends = [at for at in columns if at != best and _END_TITLE.search(names[at])]
    end = max(ends, key=lambda at: merit(at)[4] == merit(best)[4], default=None)

    is_tight = are_tight_ranges(cell_at(cells, best) for _, cells in rows[first:][:_SAMPLE_ROWS])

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


def _with_numeric_times(rows: list[Row]) -> Layout | None:
    """Find Unix times, or a spreadsheet's day numbers, under a title that says they are times."""
    for at, (_, titles) in enumerate(rows[:_SAMPLE_ROWS][:-1]):
        for column in _named_time(titles):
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


def _titles(rows: list[Row], first: int) -> list[str]:
    """Return the titles above the values, joined with a row of units if there is one."""

    def texts(at: int) -> list[str]:
        return ["" if is_blank(cell) else " ".join(str(cell).split()) for cell in rows[at][1]]

    above = [at for at in range(first) if any(texts(at)[1:])][-2:]
    if not above:
        return []
    last = texts(above[-1])
    units = [unit_in(text) or text.strip("[]()") for text in last]
    upper = texts(above[0])
    is_header = len(above) == 2 and len(upper) >= len(last) and not any(map(parse_stamp, upper))
    only_units = all(parse_unit(text.strip("[]()")) or text in ("", "-") for text in last[1:])
    if is_header and (only_units or (any(map(parse_unit, units)) and upper[0] and not last[0])):
        pairs = ((title, cell_at(units, at)) for at, title in enumerate(upper))
        return [
            f"{title} [{unit}]" if unit not in (None, "", "-") else title for title, unit in pairs
        ]
    return last


def _down(
    rows: list[Row], first: int, columns: list[int], read: Callable[[Sequence[Any]], Stamp | None]
) -> Layout | None:
    """Lay out a sheet whose times run down from row `first`, in the first of `columns`."""
    titles = _titles(rows, first)
    stamps = [read(cells) for _, cells in rows[first:]]
    dated = [(row, found) for row, found in zip(rows[first:], stamps, strict=True) if found]
    if not dated:
        return None
    title, heads = cell_at(titles, columns[0]) or "", [cells for _, cells in rows[:first]]
    others = [row for row, found in zip(rows[first:], stamps, strict=True) if not found]
    refuse(
        Fault(row=number, column=title or None, message=_not_a_time(cell))
        for number, cells in others
        for cell in [cell_at(cells, columns[0]) or ""]
        if cells not in heads and (_is_error(cell, cells) or not str(cells[0]).startswith("#"))
        if number < dated[-1][0][0] or str(cell).strip()[:1].isdigit() or _is_error(cell, cells)
    )
    body = [row for row, _ in dated]
    times: list[When] = [(found, None) for _, found in dated]
    layout = Layout(titles, body, times, frozenset(columns), title, _text([*rows[:first], *others]))
    if any(found.seconds for found, _ in times):
        parts = {at for at, name in enumerate(titles) if _CALENDAR_TITLE.fullmatch(plain(name))}
        ending = bool(_END_TITLE.search(plain(title))) or _marks_ends([when for when, _ in times])
        return replace(layout, time_columns=layout.time_columns | parts, marks_ends=ending)
    return _with_hours(layout)


def _is_error(cell: object, cells: Sequence[Any]) -> bool:
    """Say whether a row with values has lost its time, and so is neither a comment nor a footer."""
    lost = isinstance(cell, Unreadable) or _SPREADSHEET_ERROR.fullmatch(str(cell))
    return bool(lost) and any(map(looks_numeric, cells))


def _not_a_time(cell: object) -> str:
    return cell.reason if isinstance(cell, Unreadable) else f"{quote(cell)} is not a date or time"


def _with_hours(layout: Layout) -> Layout:
    """Add the time of day from another column, to rows that have only a date."""
    sample = layout.rows[0][1]
    others = [at for at in range(len(sample)) if at not in layout.time_columns]
    names = {at: plain(cell_at(layout.titles, at) or "") for at in others}
    clocks = [at for at in others if parse_time_of_day(sample[at])]
    counted = [at for at in others if _HOUR.fullmatch(names[at])]
    minutes = [at for at in others if re.fullmatch("minutes?|min|minuto", names[at])]
    if not clocks and not counted:
        return layout
    column = min(clocks or counted, key=lambda at: bool(_END_TITLE.search(names[at])))
    title, cells = cell_at(layout.titles, column), [cell_at(row, column) for _, row in layout.rows]
    parsed: list[Any] = [
        parse_time_of_day(cell) if clocks else parse_ordinal(cell) for cell in cells
    ]
    if minutes and not clocks:
        pairs = zip(
            parsed, (parse_ordinal(cell_at(row, minutes[0])) for _, row in layout.rows), strict=True
        )
        parsed = [
            None if hour is None or minute is None else TimeOfDay(3600 * hour + 60 * minute)
            for hour, minute in pairs
        ]
    refuse(
        Fault(row=number, column=title, message=f"{quote(cell)} is not an hour or a time of day")
        for (number, _), cell, found in zip(layout.rows, cells, parsed, strict=True)
        if found is None
    )
    if ends := [at for at in clocks if at > column and _END_TITLE.search(names[at])]:
        finishes = (parse_time_of_day(cell_at(cells, ends[0])) for _, cells in layout.rows)
        parsed = [
            replace(start, minutes_long=minutes_between(start, end))
            for start, end in zip(parsed, finishes, strict=True)
        ]
    ending = _marks_ends(parsed) or (bool(clocks) and bool(_END_TITLE.search(names[column])))
    return replace(
        layout,
        times=[_at(day, found) for (day, _), found in zip(layout.times, parsed, strict=True)],
        time_columns=layout.time_columns | {*clocks, *counted, *minutes},
        time_title=f"{layout.time_title} {title or ''}",
        marks_ends=ending,
    )


def _marks_ends(times: Sequence[Stamp | TimeOfDay | int]) -> bool:
    """Say whether times mark the ends of intervals, as when a day has 24:00 but no 00:00."""
    seconds = {found.seconds for found in times if not isinstance(found, int)}
    return DAY in seconds and 0 not in seconds


def _at(day: Stamp, found: TimeOfDay | int) -> When:
    return (day, found) if isinstance(found, int) else (replace(day, **vars(found)), None)


def _periods_across(cells: Sequence[Any]) -> dict[int, TimeOfDay | int] | None:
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


def _across(rows: list[Row], header: int, periods: dict[int, TimeOfDay | int]) -> Layout | None:
    """Lay out a sheet with periods across, and in each row a day or, as OMIE has it, a quantity."""
    lines, around = rows[header + 1 :], _text(rows[:header])
    labels = [at for at in range(len(rows[header][1])) if at not in periods]
    dates = [
        next(filter(None, (parse_stamp(cell_at(cells, at)) for at in labels)), None)
        for _, cells in lines
    ]
    ending = _marks_ends(list(periods.values()))
    if any(dates):
        refuse(
            Fault(row=number, message="the row has values and no date")
            for (number, cells), day in zip(lines, dates, strict=True)
            if day is None and str(cells[0]).strip()[:1].isdigit()
        )
        last_titled = max(at for at, title in enumerate(rows[header][1]) if not is_blank(title))
        refuse(
            Fault(row=number, message="the row has more values than the header has periods")
            for (number, cells), day in zip(lines, dates, strict=True)
            if day and any(map(looks_numeric, cells[last_titled + 1 :]))
        )
        # Columns that only a longer day needs are empty on the others.
        cells = [
            ((number, [cell_at(line, at)]), _at(day, period))
            for (number, line), day in zip(lines, dates, strict=True)
            for at, period in periods.items()
            if day and not all(map(is_blank, line[at : max(periods) + 1]))
        ]
        body, times = [row for row, _ in cells], [when for _, when in cells]
        return Layout(
            [around.partition("\n")[0] or "value"], body, times, frozenset(), "", around, ending
        )
    refuse(
        Fault(row=number, message="a second table starts here: give each day's report on its own")
        for number, cells in lines
        if is_blank(cells[0]) and _periods_across(cells)
    )
    days = [found for _, cells in rows[:header] for cell in cells if (found := parse_stamp(cell))]
    lines = [row for row in lines if any(looks_numeric(cell_at(row[1], at)) for at in periods)]
    if not days or not lines or not labels:
        return None
    titles = [str(cell_at(cells, labels[0])).strip() for _, cells in lines]
    body = [(rows[header][0], [cell_at(cells, at) for _, cells in lines]) for at in periods]
    times = [_at(days[-1], period) for period in periods.values()]
    return Layout(titles, body, times, frozenset(), "", around, ending)
