"""One register of one meter as mean power in each quarter-hour."""

from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.series.meters.counters import QUARTER, counted
from flexclear.core.series.meters.limits import MAX_DAYS
from flexclear.core.series.meters.registers import Register
from flexclear.core.series.series import Seconds, Series, stamp
from flexclear.core.series.units import to_mw
from flexclear.core.stamps import DAY

HOUR = 3600
NO_UNIT = "no unit is stated for the readings: set unit, for example to kWh or kW"


@dataclass(frozen=True)
class About:
    """This says whose register a track is, and which."""

    names: tuple[str, ...]
    label: str
    register: Register
    unit: str | None
    row: int | None

    def fault(self, message: str) -> InputError:
        return InputError(Fault(row=self.row, column=self.label, message=message))

    def scale(self) -> tuple[float, bool]:
        """Return the factor to MW or MWh, and whether the unit is one of energy."""
        if self.unit is None:
            raise self.fault(NO_UNIT)
        if not (found := to_mw(self.unit)):
            raise self.fault(f"{quote(self.unit)} is not W, kW or MW, nor Wh, kWh or MWh: set unit")
        return found


@dataclass(frozen=True)
class Track:
    about: About
    first: int
    """This counts quarter-hours since 1970."""
    mw: Floats
    is_estimated: Flags | None = None
    value_count: int = 0
    """So many of the file's intervals have a value."""
    too_long_seconds: int = 0
    """The file's intervals are so long that the track has no values."""

    @property
    def after(self) -> int:
        return self.first + len(self.mw)


def of_intervals(
    about: About,
    spans: tuple[Seconds, Seconds],
    values: Floats,
    is_estimated: Flags | None,
    notes: list[str],
) -> Track:
    """Repeat longer intervals over their quarter-hours, and average shorter ones."""
    (starts, ends), (factor, is_energy) = spans, about.scale()
    lengths = ends - starts
    if (is_long := lengths > HOUR).any():
        if is_long.all() or np.isnan(values[~is_long]).all():
            return too_long(about, int(np.median(lengths[is_long])))
        notes.append("Values for more than an hour, such as a day's total, are left out.")
        starts, ends, values = starts[~is_long], ends[~is_long], values[~is_long]
        lengths = ends - starts
        is_estimated = None if is_estimated is None else is_estimated[~is_long]
    check_span(about, int(starts[0]), int(ends[-1]))
    mw = (values * (HOUR / lengths) if is_energy else values) / round(1 / factor, 6)
    first, after = int(starts[0]) // QUARTER, -(-int(ends[-1]) // QUARTER)
    is_aligned = not ((starts % QUARTER).any() or (lengths % QUARTER).any())

    def by_quarter(own: Floats) -> Floats:
        if not is_aligned:
            return Series.of_intervals(starts, ends, own).means(
                QUARTER * np.arange(first, after + 1)
            )
        if len(own) == after - first:
            return own
        counts = lengths // QUARTER
        skipped = starts // QUARTER - first - (np.cumsum(counts) - counts)
        found = np.full(after - first, np.nan)
        found[np.repeat(skipped, counts) + np.arange(counts.sum())] = np.repeat(own, counts)
        return found

    count, mw = int(np.count_nonzero(~np.isnan(values))), by_quarter(mw)
    flags = None if is_estimated is None else by_quarter(is_estimated.astype(float)) > 0
    return Track(about, first, mw, None if flags is None else flags & ~np.isnan(mw), count)


def of_counter(
    about: About, instants: Seconds, states: Floats, is_estimated: Flags | None, notes: list[str]
) -> Track:
    factor, is_energy = about.scale()
    if not is_energy:
        raise about.fault(f"a counter counts energy, and {about.unit} is power: set unit or values")
    is_given = ~np.isnan(states)
    instants, states = instants[is_given], states[is_given]
    if len(states) < 2:
        return Track(about, 0, np.zeros(0))
    if (shortest := int(np.diff(instants).min())) > 1.1 * HOUR:
        return too_long(about, shortest)
    check_span(about, int(instants[0]), int(instants[-1]))
    first, energy, flags = counted(instants, states, notes)
    if is_estimated is not None:  # An estimated state bears on the steps before and after it.
        edges = QUARTER * np.arange(first, first + len(energy) + 1)
        near = np.interp(edges, instants, is_estimated[is_given].astype(float)) > 0
        flags |= (near[:-1] | near[1:]) & ~np.isnan(energy)
    mw = energy * (HOUR / QUARTER) / round(1 / factor, 6)
    has_flags = is_estimated is not None or flags.any()
    return Track(about, first, mw, flags if has_flags else None, _steps_with_value(instants, mw))


def _steps_with_value(instants: Seconds, mw: Floats) -> int:
    """Count how many of a counter's usual steps fit into the quarter-hours that have a value."""
    if not (seconds := QUARTER * int(np.count_nonzero(~np.isnan(mw)))):
        return 0
    steps = np.diff(instants)
    # A counter that stood still for years has few values, and must not pass for one with many.
    return min(max(round(seconds / float(np.median(steps))), 1), HOUR // QUARTER * len(steps))


def too_long(about: About, seconds: int) -> Track:
    return Track(about, 0, np.zeros(0), too_long_seconds=seconds)


def check_span(about: About, start: int, end: int) -> None:
    if end - start > MAX_DAYS * DAY:
        span = f"{stamp(start)} to {stamp(end)}"
        raise about.fault(f"the readings run from {span}, and may span {MAX_DAYS:,} days")
