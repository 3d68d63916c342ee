"""How much of their approved capacity aggregators have left, on one grid and day."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import leg_view
from flexclear.chassis.storage.bulk import among
from flexclear.core.errors import Fault
from flexclear.flex import days
from flexclear.flex.resources import ROUNDING_MW
from flexclear.flex.tables import (
    AwardRow,
    BidRow,
    CallRow,
    ProfileAwardRow,
    ProfileBidRow,
    ResourceRow,
)

Place = tuple[int, int, str]
"""Bus, period and direction."""
Claim = tuple[int | None, Place, float]
"""The MW that a table's row wants at a place."""


@dataclass
class Capacity:
    approved: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))
    here: dict[Place, float] = field(default_factory=lambda: defaultdict(float))
    """Bid in this call."""
    elsewhere: dict[Place, float] = field(default_factory=lambda: defaultdict(float))
    """Sold, reserved or bid in the day's other calls, or forwarded to other markets."""

    def faults(self, claims: Iterable[Claim]) -> Iterator[Fault]:
        claimed: dict[Place, float] = defaultdict(float)
        for row, place, mw in claims:
            bus, period, direction = place
            claimed[place] += mw
            other = self.elsewhere.get(place, 0)
            total = claimed[place] + self.here.get(place, 0) + other
            if (approved := self.approved.get((bus, direction))) is None:
                message = f"you have no approved resource for {direction} at bus {bus}"
                yield Fault(row=row, column="bus", message=message)
            elif total > approved + ROUNDING_MW:
                message = (
                    f"your {direction} bids at bus {bus} in period {period} come to "
                    f"{total:.9g} MW, and {approved:.9g} MW is approved"
                )
                if other:
                    message += f"; {other:.9g} MW of it is sold or bid in other calls or markets"
                yield Fault(row=row, column="quantity_mw", message=message)

    def take(self, claims: Iterable[Claim]) -> None:
        for _, place, mw in claims:
            self.here[place] += mw


def capacities(
    session: Session, call: CallRow, aggregators: Collection[str], claims: Sequence[Claim]
) -> dict[str, Capacity]:
    """Each aggregator's, at least at the places of these claims."""
    found, schedule = {own: Capacity() for own in aggregators}, call.schedule
    buses, periods = {place[0] for _, place, _ in claims}, {place[1] for _, place, _ in claims}
    approved = select(
        ResourceRow.aggregator_id, ResourceRow.bus, ResourceRow.directions, ResourceRow.capacity_mw
    ).filter_by(grid_id=schedule.grid_id, status="approved")
    near = ResourceRow.aggregator_id.in_(aggregators), among(ResourceRow.bus, buses)
    for owner, bus, directions, mw in session.execute(approved.where(*near)):
        for direction in directions:
            found[owner].approved[bus, direction] += mw
    # An option that is used stays within what was reserved.
    for other in session.scalars(days.calls_of(schedule).where(CallRow.kind != "exercise")).all():
        blocks = _pledged(session, other, aggregators, buses, periods)
        for owner, bus, period, direction, mw in (*blocks, *_profiles(session, other, aggregators)):
            own = found[owner].here if other is call else found[owner].elsewhere
            own[bus, period, direction] += mw
    for row in days.legs_of(session, schedule):
        if capacity := found.get(row.forwarding.participant_id):
            leg = leg_view(row)
            capacity.elsewhere[row.terms["bus"], row.period, "up"] += leg.open_mw + leg.all_sold_mw
    return found


def _pledged(
    session: Session,
    call: CallRow,
    aggregators: Collection[str],
    buses: set[int],
    periods: set[int],
) -> Sequence[Any]:
    """The MW that were won in a call or, until that is known, bid. By aggregator and place."""
    bid, award = (BidRow, BidRow.quantity_mw), (AwardRow, AwardRow.mw + AwardRow.reserved_mw)
    table, mw = award if call.status == "published" else bid
    key = table.aggregator, table.bus, table.period, table.direction
    own = table.call_id == call.id, table.aggregator.in_(aggregators)
    near = among(table.bus, buses), among(table.period, periods)
    return session.execute(select(*key, func.sum(mw)).where(*own, *near).group_by(*key)).all()


def _profiles(session: Session, call: CallRow, aggregators: Collection[str]) -> list[Any]:
    """Like `_pledged`."""
    is_known = call.status == "published"
    table = ProfileAwardRow if is_known else ProfileBidRow
    query = select(table.aggregator, table.claims).filter_by(call_id=call.id)
    query = query.filter_by(cancelled_at=None) if is_known else query
    found = session.execute(query.where(table.aggregator.in_(aggregators)))
    return [(owner, *claim) for owner, claims in found for claim in claims]
