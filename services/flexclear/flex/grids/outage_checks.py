"""Whether a grid still has a power flow at all times of its outage calendar."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, time, timedelta
from itertools import groupby
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.core.errors import Fault
from flexclear.core.grid.checks import grid_faults
from flexclear.core.grid.model import BRANCHES, Grid
from flexclear.core.grid.switching import States, switched
from flexclear.flex.grids import calendar, history

_HOUR = timedelta(hours=1)
"""No period is longer, and an outage holds in every period that it overlaps."""

_END = datetime(2201, 1, 1, tzinfo=UTC)
"""No outage lasts until then."""

_Flag = tuple[str, int, bool]


class _Entry(NamedTuple):
    flag: _Flag
    start: datetime
    end: datetime


def calendar_faults(
    session: Session, grid_id: str, start: datetime, end: datetime
) -> Iterator[Fault]:
    """Check the stored calendar between two instants, on each version that holds then."""
    for version in history.timeline(session, grid_id, start.date()):
        span = version.valid_from, history.successor_day(session, version)
        first, last = (datetime.combine(day, time(), UTC) for day in span)
        first, last = max(first, start), min(last, end)
        if first >= last:
            continue
        entries = [
            _Entry((outage.element, index, calendar.is_on(outage.state)), outage.start, outage.end)
            for outage in calendar.planned(session, grid_id, first - _HOUR, min(last, _END) + _HOUR)
            if (index := calendar.index_in(session, outage, version.number)) is not None
        ]
        if entries:
            grid = history.model_of(session, version)
            yield from _branch_faults(grid, entries)
            yield from _infeed_faults(grid, entries)


def _branch_faults(grid: Grid, entries: Sequence[_Entry]) -> Iterator[Fault]:
    """A branch that the file has out of service may lack the parameters to be switched on."""
    flags = {flag for flag, _, _ in entries if flag[0] in BRANCHES and flag[2]}
    for fault in grid_faults(switched(grid, tuple(flags))) if flags else ():
        yield Fault(message=f"with the branches that the calendar puts in service, {fault}")


def _infeed_faults(grid: Grid, entries: Sequence[_Entry]) -> Iterator[Fault]:
    infeeds = [
        {(name, index), ("bus", int(bus))}
        for name in ("ext_grid", "gen")
        for table in [grid.table(name)]
        for index, bus, slack in zip(
            table.rows, table.column("bus"), table.column("slack", name == "ext_grid"), strict=True
        )
        if slack
    ]
    watched = set[tuple[str, int]]().union(*infeeds)
    checked: set[States] = {()}
    for instant, flags in _states([entry for entry in entries if entry.flag[:2] in watched]):
        if flags not in checked:
            checked.add(flags)
            if faults := grid_faults(switched(grid, flags)):
                yield Fault(message=f"with the outages of {instant:%Y-%m-%dT%H:%MZ}, {faults[0]}")
                return


def _states(entries: Sequence[_Entry]) -> Iterator[tuple[datetime, States]]:
    """Yield each whole hour at which the states change, and the states from then on."""
    steps = []
    for flag, start, end in entries:
        last_hour = _hour_of(end - timedelta(microseconds=1))
        steps += [(_hour_of(start), 1, flag), (last_hour + _HOUR, -1, flag)]
    holding: Counter[_Flag] = Counter()
    for instant, together in groupby(sorted(steps), lambda step: step[0]):
        for _, change, flag in together:
            holding[flag] += change
        holding = +holding
        # An element that is both on and off within an hour is off, and so comes last.
        yield instant, tuple(sorted(holding, reverse=True))


def _hour_of(instant: datetime) -> datetime:
    return instant.replace(minute=0, second=0, microsecond=0)
