"""From times as they are written to UTC intervals: clock changes, repeated rows, starts and ends.

Each time of a file is read once. The rows of a series or a meter refer to it by its number.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.errors import MAX_FAULTS, Fault, InputError, refuse
from flexclear.core.series import ends
from flexclear.core.series.clock import Clock, RowStamp, dates_of, with_times_of_day
from flexclear.core.series.series import Seconds, stamp
from flexclear.core.stamps import DAY

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HOUR = 3600
_ROWS_OF_AN_HOUR = 4
_OPENING_ROWS = 70
"""So many rows reach beyond a repeated hour, even at a step of one minute."""


@dataclass(frozen=True)
class Points:
    """These are the rows of one series in order of time, without those that repeat another."""

    instants: Seconds
    positions: Integers
    """Each instant is that of the row at this position among those that were given."""
    stated: Seconds
    """The row says that it lasts so many seconds, or 0 if it does not say."""
    are_ends: bool


class Timetable:
    """A timetable has, for each time of a file, what the clock shows and the instants of that."""

    def __init__(self, stamps: Sequence[RowStamp], clock: Clock, notes: list[str]) -> None:
        days = dates_of(stamps, clock, notes)
        zoneless = next((found for found in stamps if found.when.offset is None), None)
        if clock.zone is None and zoneless:
            message = "the times have no zone: set timezone, for example to UTC or Europe/Berlin"
            raise InputError(Fault(row=zoneless.row, message=message))
        self.clock, self.zone, self._notes = clock, clock.zone or UTC, notes
        self.is_numbered = stamps[0].ordinal is not None
        if self.is_numbered:
            stamps = with_times_of_day(stamps, days, clock, notes)
        self.whens = [found.when for found in stamps]
        since_midnight = np.array([when.seconds or 0 for when in self.whens], np.int64)
        self.walls = _on_the_mark(DAY * _day_numbers(days) + since_midnight, notes)
        """These count the seconds since 1970 on the file's clock."""
        self.stated = np.array([60 * (when.minutes_long or 0) for when in self.whens], np.int64)
        self._mend_starts_at_the_change()
        self.has_ranges = bool(self.stated.any()) and not clock.has_lengths
        self.is_daily = not self.stated.any() and not (self.walls % DAY).any()
        self._offsets = np.array([np.nan if at.offset is None else at.offset for at in self.whens])
        self._instants: dict[int, Seconds] = {}
        self._end_note = self._reason_for_ends()

    def points(self, times: Integers, values: Floats, rows: Integers) -> Points:
        """Put one series in order. Its rows have these numbers of times, values and row numbers."""
        order, walls = np.arange(len(times)), self.walls[times]
        steps = np.diff(walls)
        if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):  # newest first
            order = order[::-1]
            times, values, rows, walls = times[::-1], values[::-1], rows[::-1], walls[::-1]
        closing = order[:0] if self.has_ranges else ends.closing_midnights(walls)
        are_ends = bool(self._end_note) or (len(closing) > 0 and self.clock.side is None)

        def in_order(shift: int) -> tuple[Seconds, Integers]:
            choices = self._shifted(shift)[:, times]
            if len(closing):
                choices[:, closing] = self._shifted(shift + DAY)[:, times[closing]]
            instants, kept = self._chosen(choices, walls + shift, values, rows)
            instants, unique = _unique(instants, values[kept], rows[kept], self._notes)
            return instants - shift, kept[unique]

        try:
            instants, kept = in_order(0)
        except InputError as error:
            if not are_ends:
                raise
            try:  # An end at a clock change may be written in the time that held until then.
                instants, kept = in_order(-1)
            except InputError:
                raise error from None
        return Points(instants, order[kept], self.stated[times[kept]], are_ends)

    def note_side(self, points: Points) -> None:
        """Note that the times are taken as ends, or that they might be."""
        if points.are_ends:
            self._notes.append(self._end_note or ends.TAKEN_AS_ENDS)
        elif self._may_be_ends:
            self._notes.append(ends.MAY_BE_ENDS)

    def _mend_starts_at_the_change(self) -> None:
        """Read 02:00 to 01:15, where the clock goes back at 02:00, as the second 01:00 to 01:15."""
        is_backwards = (self.stated > DAY - _HOUR) & (self.walls % _HOUR == 0)
        for at in np.flatnonzero(is_backwards).tolist():
            earlier = _shown(self.walls[at] - _HOUR).replace(tzinfo=self.zone)
            if earlier.timestamp() < earlier.replace(fold=1).timestamp():
                self.walls[at] -= _HOUR
                self.stated[at] -= DAY - _HOUR

    def _reason_for_ends(self) -> str | None:
        self._may_be_ends = False
        if self.is_numbered or self.clock.side == "start":
            return None
        if self.clock.side == "end":
            return ends.TAKEN_AS_ENDS
        if self.has_ranges:
            return None
        if ends.closes_days(self.whens):
            return ends.TAKEN_AS_ENDS
        walls, first = np.unique(self.walls), int(self.walls.argmin())
        self._may_be_ends = ends.begins_after_midnight(walls)
        offset = self.whens[first].offset
        # Whole days of UTC that are written with an offset of one hour have the same shape.
        if ends.has_shape_of_ends(walls) and offset != walls[0] % DAY:
            return ends.SHAPE_OF_ENDS
        if offset == 0 and ends.are_ends_in(self.zone, walls, have_offsets=True):
            return ends.SHAPE_OF_ENDS  # These are local days, written in UTC.
        return None

    def _shifted(self, shift: int) -> Seconds:
        """Return each time's instant in the first and the second pass of the clock, as two rows.

        They differ where the clock repeats the time, and are in falling order where it skips it.
        """
        if shift not in self._instants:
            walls, is_local = self.walls + shift, np.isnan(self._offsets)
            found = np.tile(walls - np.nan_to_num(self._offsets).astype(np.int64), (2, 1))
            local = [_shown(wall).replace(tzinfo=self.zone) for wall in walls[is_local].tolist()]
            found[0, is_local] = [moment.timestamp() for moment in local]
            found[1, is_local] = [moment.replace(fold=1).timestamp() for moment in local]
            self._instants[shift] = found
        return self._instants[shift]

    def _chosen(
        self, choices: Seconds, walls: Seconds, values: Floats, rows: Integers
    ) -> tuple[Seconds, Integers]:
        """Return the instants of the rows that have one, and their positions.

        Of a repeated time, the first row is summer time.
        """
        early, late = choices
        if (early == late).all():
            return early, np.arange(len(early))
        for at in np.flatnonzero((early > late) & ~np.isnan(values))[:1].tolist():
            message = (
                f"{_shown(walls[at]):%Y-%m-%d %H:%M} does not exist in {self.zone}, where the "
                "clock skips it; if the file's clock never changes, set timezone to UTC or a "
                "fixed zone such as Etc/GMT-1"
            )
            raise InputError(Fault(row=int(rows[at]), message=message))
        instants, repeated = early.copy(), np.flatnonzero(early < late)
        occurrences, seen = Counter(walls[repeated].tolist()), Counter[int]()
        # A file that starts in the repeated hour and runs straight out of it is in its second pass.
        opening = np.flatnonzero(walls[:_OPENING_ROWS] // DAY == walls[0] // DAY)
        runs_out = (early == late)[opening].any() and (np.diff(walls[opening]) > 0).all()
        turned_back = {int(walls[0]) // DAY} if early[0] < late[0] and runs_out else set()
        for at, wall in zip(repeated.tolist(), walls[repeated].tolist(), strict=True):
            if at and wall < walls[at - 1]:
                turned_back.add(wall // DAY)
            is_second = seen[wall] % 2 if occurrences[wall] > 1 else wall // DAY in turned_back
            if occurrences[wall] == 1 and not is_second and wall % _HOUR < 60:
                self._notes.append(
                    f"{_shown(wall):%Y-%m-%d %H:%M} occurs once, and is taken as summer time."
                )
            seen[wall] += 1
            instants[at] = late[at] if is_second else early[at]
        kept = np.flatnonzero(early <= late)
        return instants[kept], kept


def _shown(wall: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(wall))


def _day_numbers(days: Sequence[date]) -> Seconds:
    return np.array([day.toordinal() for day in days], np.int64) - _EPOCH.toordinal()


def _on_the_mark(walls: Seconds, notes: list[str]) -> Seconds:
    """Round times to five minutes if they drift by seconds, as a spreadsheet's or a logger's do."""
    if not (walls % 60).any():
        return walls
    errors = (walls + 150) % 300 - 150
    marks = walls - errors
    # A few times share a mark when the clock goes back. Many do at a resolution of seconds.
    if np.abs(errors).max() >= 60 or len(np.unique(marks)) < 0.9 * len(np.unique(walls)):
        return walls
    notes.append("Times that are seconds off a multiple of five minutes are rounded to it.")
    return marks


def _unique(
    instants: Seconds, values: Floats, rows: Integers, notes: list[str]
) -> tuple[Seconds, Integers]:
    """Return the distinct instants in order, each with the position of its first value."""
    if (instants[1:] > instants[:-1]).all():
        return instants, np.arange(len(instants))
    order = np.lexsort((np.isnan(values), instants))
    is_first = np.append(True, np.diff(instants[order]) > 0)
    first = order[is_first][np.cumsum(is_first) - 1]
    differs = np.flatnonzero((values[order] != values[first]) & ~np.isnan(values[order]))
    # A wrong zone repeats only the rows of an hour, once a year.
    is_rare = len(differs) <= max(len(instants) // 100, _ROWS_OF_AN_HOUR)
    question = "is the timezone right?" if is_rare else "are several series in one column?"
    refuse(
        Fault(
            row=int(rows[order[at]]),
            message=f"{stamp(instants[order[at]])} has another value in row {rows[first[at]]}; "
            + question,
        )
        for at in differs[:MAX_FAULTS]
    )
    if repeats := np.count_nonzero(~is_first):
        notes.append(f"{repeats} rows repeat others and are left out.")
    return instants[order[is_first]], order[is_first]
