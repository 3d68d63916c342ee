"""The time columns of a forecast, as the instants at which each row starts and ends."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from flexclear.core.errors import quote, validated
from flexclear.core.local_times import StampReader
from flexclear.core.stamps import DAY, TimeOfDay, parse_ordinal, parse_time_of_day
from flexclear.core.tables.cells import Unreadable, is_blank
from flexclear.core.time import Horizon, PeriodMinutes

TIME_COLUMNS = ("start", "end", "day", "period")

_PLAIN_CELLS = (str, int, float, date, time, timedelta, Unreadable, type(None))
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Calendar:
    """A calendar cuts time into local days and their periods. Instants are seconds since 1970."""

    timezone: str
    period_minutes: PeriodMinutes
    day: date | None = None
    """Only this day is wanted. A time or period without a date is on it."""

    def horizon(self, day: date) -> Horizon:
        fields = {"day": day, "timezone": self.timezone, "period_minutes": self.period_minutes}
        return validated(Horizon, fields)

    def local(self, instant: int) -> datetime:
        return datetime.fromtimestamp(instant, UTC).astimezone(ZoneInfo(self.timezone))

    def written(self, instant: int) -> str:
        """Write an instant as a local time, with its offset if the clocks show that time twice."""
        local = self.local(instant)
        is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
        return local.isoformat(" ", "minutes") if is_repeated else f"{local:%Y-%m-%d %H:%M}"


@dataclass(frozen=True)
class RowTime:
    """A row's start or end has two instants in the hour that repeats, and none if not given."""

    starts: tuple[int, ...]
    ends: tuple[int, ...]
    is_period: bool = False


def read_times(
    columns: Mapping[str, Sequence[Any]], calendar: Calendar, zone: str
) -> list[RowTime | Unreadable]:
    """Return each row's time. Stamps that state no zone are in `zone`."""
    count = len(next(iter(columns.values())))
    cells = [map(_plain, columns.get(name) or [None] * count) for name in TIME_COLUMNS]
    rows = list(zip(*cells, strict=True))
    distinct = {row: row for row in rows}
    distinct |= _closing_midnights(list(distinct))
    stamps = [_with_day(cell, day) for *ends, day, _ in distinct.values() for cell in ends]
    days = [day for _, _, day, _ in distinct]
    reader = StampReader([*stamps, *days], zone, calendar.day)
    known: dict[tuple[Any, ...], RowTime | Unreadable] = {}
    for row, meant in distinct.items():
        try:
            known[row] = _row_time(meant, reader, calendar)
        except ValueError as error:
            known[row] = Unreadable(str(error))
    return [known[row] for row in rows]


def _closing_midnights(rows: Sequence[tuple[Any, ...]]) -> dict[tuple[Any, ...], tuple[Any, ...]]:
    """Return each row whose 00:00 follows the rising times of its own date, with 24:00 for it.

    A spreadsheet shows 24:00 as 00:00. Read as written, the day's last value would be its first.
    """
    by_day = defaultdict(list)
    for row in rows:
        start, end, day, _ = row
        if None in (start, end) and (clock := parse_time_of_day(end if start is None else start)):
            by_day[day].append((clock, row))
    closing = {}
    for *before, (last_clock, last_row) in by_day.values():
        seconds = [clock.seconds for clock, _ in before]
        reaches_midnight = seconds and seconds == sorted(seconds) and seconds[-1] >= DAY - 3600
        if reaches_midnight and last_clock == TimeOfDay(0):
            start, _, day, period = last_row
            times = (None, "24:00") if start is None else ("24:00", None)
            closing[last_row] = (*times, day, period)
    return closing


def _plain(cell: Any) -> Any:
    """Make a cell hashable, whatever a JSON table has put there."""
    if isinstance(cell, bool) or not isinstance(cell, _PLAIN_CELLS):
        return str(cell)
    return None if is_blank(cell) else cell


def _with_day(cell: Any, day: Any) -> Any:
    """Join a time of day to the date in its own column."""
    if day is None or (clock := parse_time_of_day(cell)) is None:
        return cell
    hours, seconds = divmod(clock.seconds, 3600)
    shown = cell if isinstance(cell, str) else f"{hours:02}:{seconds // 60:02}:{seconds % 60:02}"
    return f"{day:%Y-%m-%d} {shown}" if isinstance(day, date) else f"{day} {shown}"


def _row_time(row: tuple[Any, ...], reader: StampReader, calendar: Calendar) -> RowTime:
    start, end, day, period = row
    for cell in row:
        if isinstance(cell, Unreadable):
            raise ValueError(cell.reason)
    if period is not None:
        if start is not None or end is not None:
            raise ValueError("give either a time stamp or a period, not both")
        if reader.zone.key != calendar.timezone:
            raise ValueError("periods count in the local day: take the zone out of the titles")
        return _period_time(period, calendar.day if day is None else reader.date_of(day), calendar)
    if start is None and end is None:
        raise ValueError("a value is required")
    start, end = _with_day(start, day), _with_day(end, day)
    starts = () if start is None else reader.instants(start)
    ends = () if end is None else reader.instants(end, is_end=True)
    if len(starts) > 1 and len(ends) == 1 and timedelta(0) < ends[0] - starts[1] <= _HOUR:
        # Some exports end the first of the two hours at 03:00 too, as the clock was about to show.
        ends = (ends[0] - (starts[1] - starts[0]), *ends)
    if starts and not ends and (length := reader.length(start)):
        ends = tuple(instant + length for instant in starts)
    if starts and ends and day is not None and ends[-1] <= starts[0]:
        ends = _next_midnight(ends[-1], reader) or ends
    if starts and ends and ends[-1] <= starts[0]:
        raise ValueError(f"the end {quote(str(end))} is not after the start")
    return RowTime(tuple(map(_seconds, starts)), tuple(map(_seconds, ends)))


def _next_midnight(end: datetime, reader: StampReader) -> tuple[datetime, ...]:
    """Beside a column of dates, the last row of a day ends at 00:00 of the next."""
    local = end.astimezone(reader.zone)
    return (local + timedelta(days=1),) if local.time() == time() else ()


def _period_time(cell: Any, day: date | None, calendar: Calendar) -> RowTime:
    if day is None:
        raise ValueError("a period needs its day: add a column day, or give start instead")
    if not (period := parse_ordinal(str(cell).replace(",", "."))):
        raise ValueError(f"{quote(str(cell))} is not the number of a period, counted from 1")
    horizon = calendar.horizon(day)
    if period > horizon.period_count:
        raise ValueError(horizon.lacks(period))
    end = min(horizon.start_of(period + 1), horizon.end)
    return RowTime((_seconds(horizon.start_of(period)),), (_seconds(end),), is_period=True)


def _seconds(instant: datetime) -> int:
    return round(instant.timestamp())
