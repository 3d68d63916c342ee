"""A column of time stamps as the instants that they name."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from flexclear.core.errors import quote
from flexclear.core.stamps import Stamp, are_tight_ranges, parse_stamp, parse_time_of_day

_FIRST_YEAR, _LAST_YEAR = 1980, 2199
_MONTHS = 12
_HOUR, _SECOND = timedelta(hours=1), timedelta(seconds=1)


class StampReader:
    """A reader takes a stamp without a zone as local time, and one without a date as on `day`.

    It learns from the whole column whether a date such as 01/02/2027 starts with the day: from a
    number above 12, or else from the only reading that gives `day`, or a run of days.
    """

    def __init__(self, cells: Iterable[object], timezone: str, day: date | None = None) -> None:
        self.zone, self.day = ZoneInfo(timezone), day
        texts = {cell for cell in cells if isinstance(cell, str)}
        self.has_ranges = are_tight_ranges(texts)
        self.stamps = {text: self._parse(text) for text in texts}
        unordered = [stamp for stamp in self.stamps.values() if stamp and stamp.unordered]
        self.day_first = any(stamp.month > _MONTHS for stamp in unordered)
        self.month_first = any(stamp.day > _MONTHS for stamp in unordered)
        if unordered and not (self.day_first or self.month_first):
            self.day_first = _fit({(at.year, at.day, at.month) for at in unordered}, day)
            self.month_first = _fit({(at.year, at.month, at.day) for at in unordered}, day)

    def instants(self, cell: object, is_end: bool = False) -> tuple[datetime, ...]:
        """Return the instant in UTC, or both if the clocks show that time twice.

        A cell that names no instant raises a `ValueError` with the reason. A period may end
        at the time from which the clocks jump forward, which `is_end` allows.
        """
        stamp = self._stamp(cell)
        shown = datetime.combine(self._date(stamp, cell), time())
        shown += timedelta(seconds=stamp.seconds or 0)
        if stamp.offset is not None:
            return (shown.replace(tzinfo=UTC) - timedelta(seconds=stamp.offset),)
        first, second = (
            shown.replace(tzinfo=self.zone, fold=fold).astimezone(UTC) for fold in (0, 1)
        )
        if first > second:
            just_before = (first - _SECOND).astimezone(self.zone).replace(tzinfo=None)
            if is_end and just_before + _SECOND == shown:
                return (first,)
            raise ValueError(f"a clock change skips {shown:%Y-%m-%d %H:%M} in {self.zone.key}")
        return (first,) if first == second else (first, second)

    def date_of(self, cell: object) -> date:
        """Return the date that a cell shows."""
        return self._date(self._stamp(cell), cell)

    def length(self, cell: object) -> timedelta | None:
        """Return the length of a range such as 18:00 - 18:15.

        One that starts in the hour before a clock change has none, since exports differ in how
        they write its end.
        """
        if (minutes := self._stamp(cell).minutes_long) is None:
            return None
        start = self.instants(cell)[0]
        offsets = {at.astimezone(self.zone).utcoffset() for at in (start, start + _HOUR)}
        return timedelta(minutes=minutes) if len(offsets) == 1 else None

    def _stamp(self, cell: object) -> Stamp:
        stamp = self.stamps[cell] if isinstance(cell, str) else self._parse(cell)
        if stamp is None and parse_time_of_day(cell):
            raise ValueError(f"the time {quote(str(cell))} needs its date")
        if stamp is None:
            raise ValueError(f"{quote(str(cell))} is not a time stamp such as 2027-01-14 18:00")
        return stamp

    def _parse(self, cell: object) -> Stamp | None:
        if self.has_ranges and isinstance(cell, str):
            cell = " - ".join(cell.rsplit("-", 1))
        if self.day and (clock := parse_time_of_day(cell)):
            day = self.day
            return Stamp(day.year, day.month, day.day, **vars(clock))
        return parse_stamp(cell)

    def _date(self, stamp: Stamp, cell: object) -> date:
        month, day = stamp.month, stamp.day
        if stamp.unordered and month != day:
            if self.day_first == self.month_first:
                raise ValueError(
                    f"{quote(cell)} could start with the day or the month: write dates as "
                    "2027-01-14 or 14.01.2027"
                )
            month, day = (day, month) if self.day_first else (month, day)
        if not _FIRST_YEAR <= stamp.year <= _LAST_YEAR:
            raise ValueError(f"{quote(str(cell))} is not from {_FIRST_YEAR} to {_LAST_YEAR}")
        try:
            return date(stamp.year, month, day)
        except ValueError:
            raise ValueError(f"{quote(str(cell))} is not a day of the calendar") from None


def _fit(dates: set[tuple[int, int, int]], day: date | None) -> bool:
    """Say whether these years, months and days hold the wanted day, or else follow each other."""
    return (day.year, day.month, day.day) in dates if day else follow_each_other(dates)


def follow_each_other(dates: set[tuple[int, int, int]]) -> bool:
    """Say whether these years, months and days are a run of several days of one month."""
    (*first_month, first), (*last_month, last) = min(dates), max(dates)
    return first_month == last_month and last - first == len(dates) - 1 > 0
