"""A window's season as the periods of its days, for which bids and contracts hold resources."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from flexclear.chassis.resources.holds import Venue
from flexclear.chassis.resources.tables import GRID_MARKET
from flexclear.contracts.flex.tender_clearing import TenderWindow
from flexclear.core.time import Horizon
from flexclear.flex.tenders.tables import TenderRow

Season = dict[Horizon, list[int]]


def season_of(window: TenderWindow, timezone: str) -> Season:
    """Return a window's periods by day. They are the longest that fit its times on that day."""
    by_day: dict[date, list[tuple[timedelta, timedelta]]] = defaultdict(list)
    for start, end in window.spans(timezone):
        for day, part in _cut_at_midnight(start, end, timezone):
            by_day[day].append(part)
    season = {}
    for day, parts in by_day.items():
        edges = [edge for part in parts for edge in part]
        length = next(
            length
            for length in (timedelta(minutes=minutes) for minutes in (60, 30, 15))
            if not any(edge % length for edge in edges)
        )
        horizon = Horizon(day=day, timezone=timezone, period_minutes=length // timedelta(minutes=1))
        season[horizon] = [
            before + 1 for start, end in parts for before in range(start // length, end // length)
        ]
    return season


def energy_share(tender: TenderRow, window: TenderWindow) -> float:
    """Return the share of a window's energy that is held. It lasts for one shortest run a day."""
    return min(tender.shortest_run_minutes / window.daily_minutes, 1.0)


def venue_on(tender: TenderRow, horizon: Horizon, subject_id: str) -> Venue:
    """Return one day of a tender or a contract. Neither locks a baseline ahead of that day's end.

    The calls in which a contract bids do that at their own gates.
    """
    return Venue(GRID_MARKET, subject_id, tender.opener_id, horizon, horizon.end)


def _cut_at_midnight(
    start: datetime, end: datetime, timezone: str
) -> Iterator[tuple[date, tuple[timedelta, timedelta]]]:
    """Yield each day's part of a span, as its start and its end counted from that day's start."""
    while start < end:
        day = Horizon(day=start.astimezone(ZoneInfo(timezone)).date(), timezone=timezone)
        yield day.day, (start - day.start, min(end, day.end) - day.start)
        start = day.end
