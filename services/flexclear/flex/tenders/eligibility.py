"""Which resources may stand behind a bid in a tender, and how long they can keep it up."""

import math
from collections.abc import Sequence
from functools import cached_property

from sqlalchemy.orm import Session

from flexclear.chassis.resources.tables import ResourceRow
from flexclear.contracts.flex.standing_offers import minute_of_day
from flexclear.contracts.flex.tender_clearing import TenderWindow
from flexclear.core.errors import quote
from flexclear.flex.grids.areas import area_connections
from flexclear.flex.grids.spots import Spots
from flexclear.flex.tenders.tables import TenderRow


class Eligibility:
    def __init__(self, session: Session, tender: TenderRow) -> None:
        self._session, self._tender = session, tender
        self.locator = Spots(session, tender.grid_id, tender.version)

    def obstacle(self, row: ResourceRow, window: TenderWindow) -> str | None:
        """Say why a resource may not bid. Where it lies is only told once it is approved."""
        tender = self._tender
        for day in (window.first_day, window.last_day):
            if obstacle := row.obstacle([window.direction], day):
                return obstacle
        if (bus := self.locator.bus(row.site, row.version)) is None:
            return f"is not in the grid on {tender.horizon.day}"
        if tender.area and row.connection not in self._in_area:
            return f"lies outside the area {quote(tender.area)}"
        if self._buses is not None and bus not in self._buses:
            return "lies where it would not help"
        if row.notice_minutes > tender.longest_notice_minutes:
            return f"needs more than {tender.longest_notice_minutes} minutes of notice"
        if (row.max_run_minutes or math.inf) < tender.shortest_run_minutes:
            return f"cannot run for {tender.shortest_run_minutes} minutes"
        if row.min_run_minutes > (whole_hours_minutes(window) or window.daily_minutes):
            return "must run for longer than the window's whole hours"
        return None

    @cached_property
    def _in_area(self) -> frozenset[str]:
        areas = area_connections(self._session, self.locator.row)
        return areas.get(self._tender.area or "", frozenset())

    @cached_property
    def _buses(self) -> set[int] | None:
        return None if self._tender.buses is None else set(self._tender.buses)


def whole_hours_minutes(window: TenderWindow) -> int:
    """Return how much of a window's day a call in hours can order."""
    start = minute_of_day(window.from_time)
    return 60 * max((start + window.daily_minutes) // 60 - math.ceil(start / 60), 0)


def approved_mw(members: Sequence[ResourceRow], window: TenderWindow) -> float:
    return sum(row.limited_mw(window.direction) for row in members)


def sustained_mw(members: Sequence[ResourceRow], direction: str, minutes: float) -> float:
    """Return the MW that resources can give together for so long, within their energy."""
    return sum(
        min(row.limited_mw(direction), math.inf if mwh is None else 60 * mwh / minutes)
        for row in members
        for mwh in [row.most_mwh]
    )


def longest_run_minutes(
    members: Sequence[ResourceRow], window: TenderWindow, mw: float
) -> int | None:
    """Return for how long resources can give these MW, unless they last the window's whole day."""
    stated = min((row.max_run_minutes or math.inf for row in members), default=math.inf)
    for minutes in range(15, window.daily_minutes + 1, 15):
        if minutes > stated or round(sustained_mw(members, window.direction, minutes) - mw, 9) < 0:
            return max(minutes - 15, 1)
    return None
