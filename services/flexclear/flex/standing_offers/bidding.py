"""At a call's gate, standing offers become blocks.

They come after all other bids, the cheapest first, and each takes what its resources have left. A
resource that has a bid of its own in a period and direction is left out of them there.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import bidder_lock
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import Hold, Venue
from flexclear.chassis.resources.pools import fresh, recalled_pool
from flexclear.chassis.resources.positions import Positions
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.database import try_locks
from flexclear.chassis.storage.rows import insert_rows
from flexclear.contracts.flex.backing import GridBacking
from flexclear.contracts.flex.clearing.bids import MOST_QUANTITY_MW
from flexclear.contracts.flex.standing_offers import (
    StandingBid,
    StandingOffer,
    StandingOffersPlaced,
)
from flexclear.core.errors import Fault
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.sites import Locator
from flexclear.flex.products.backers import Backed, Backers
from flexclear.flex.products.blocks.bids import INTAKE
from flexclear.flex.products.blocks.tables import BidRow
from flexclear.flex.products.fleets import Fleet
from flexclear.flex.standing_offers import pattern
from flexclear.flex.standing_offers.tables import StandingOfferRow

_MOST_IN_AN_EVENT = 100

_OVERRIDDEN = "a bid for the day overrides it"
_NO_ROOM = "its resources are unavailable, or have sold or offered all their power"
_SOLD_OUT = "the day's earlier calls have taken all of its quantity"
_TOO_MANY = f"one aggregator may have at most {INTAKE.most:,} bids in a call"


@dataclass
class Draft:
    """A draft is a standing offer in one period. It has either a hold or a reason."""

    offer: StandingOffer
    backing: GridBacking
    period: int
    backed: Backed | None = None
    hold: Hold | None = None
    reason: str | None = None

    def view(self) -> StandingBid:
        return StandingBid(
            offer=self.offer.id,
            period=self.period,
            direction=self.offer.direction,
            quantity_mw=self.hold.mw if self.hold else 0.0,
            price_per_mwh=self.offer.price_per_mwh,
            resources=len(self.hold.pool.members) if self.hold else 0,
            reason=self.reason,
        )


def bidders(session: Session, call: CallRow) -> Sequence[str]:
    """Return the aggregators that may bid in a call, and have standing offers on its grid."""
    on_grid = select(StandingOfferRow.aggregator).filter_by(grid_id=call.schedule.grid_id)
    found = session.scalars(on_grid.distinct().order_by(StandingOfferRow.aggregator))
    return [aggregator for aggregator in found if call.admits(aggregator)]


def place_bids(session: Session, venue: Venue, call: CallRow) -> dict[str, StandingOffersPlaced]:
    """Store the blocks, and return what each aggregator is to be told.

    The bidders were locked before the gate. One that is not has posted its first offer since.
    """
    aggregators, placed = bidders(session, call), {}
    locked = try_locks(session, map(bidder_lock, aggregators))
    for aggregator in (name for name in aggregators if bidder_lock(name) in locked):
        if not (drafts := drafts_of(session, venue, call, aggregator)):
            continue
        key = {"call_id": call.id, "aggregator": aggregator}
        records = [
            vars(block := pattern.block_of(draft.offer, venue.horizon, draft.period, draft.hold.mw))
            | {"payback_cap_mw": draft.backed.payback_cap_mw(block)}
            | {"bus": draft.backed.bus, "connection": draft.backed.connection}
            | {"pool_id": draft.hold.pool.id, **key}
            for draft in drafts
            if draft.hold and draft.backed
        ]
        insert_rows(session, BidRow, records)
        holds.store_holds(
            session, venue, INTAKE.noun, [draft.hold for draft in drafts if draft.hold]
        )
        bidding = {draft.offer.id for draft in drafts if draft.hold}
        idle = {
            draft.offer.id: str(draft.reason) for draft in drafts if draft.offer.id not in bidding
        }
        first_few = dict(islice(idle.items(), _MOST_IN_AN_EVENT))
        placed[aggregator] = StandingOffersPlaced(bids=len(records), without_bids=first_few)
    return placed


def drafts_of(session: Session, venue: Venue, call: CallRow, aggregator: str) -> list[Draft]:
    """Work out what an aggregator's standing offers bid into a call, and store nothing."""
    if not (drafts := list(_matching(session, call, aggregator))):
        return []
    on_grid = fresh().filter_by(grid_id=call.schedule.grid_id, aggregator_id=aggregator)
    in_call = Locator(session, call.schedule.grid_id, call.version)
    fleet = Fleet.of(session.scalars(on_grid).all(), call, in_call)
    backers, own_bids = Backers(session, call, in_call), _with_own_bids(session, call, aggregator)
    used_ids = set(
        session.scalars(select(BidRow.id).filter_by(call_id=call.id, aggregator=aggregator))
    )
    for draft in drafts:
        move = draft.period, draft.offer.direction
        backed = backers.behind(fleet, draft.backing, [move], needs_all=False)
        if isinstance(backed, Fault):
            draft.reason = backed.message
            continue
        if not own_bids[move].isdisjoint(backed.pool.members):
            backed = backers.of_members(
                [row for row in backed.members if row.id not in own_bids[move]], ""
            )
        if backed.members and pattern.bid_id(draft.offer, draft.period) not in used_ids:
            draft.backed = backed
        else:
            draft.reason = _OVERRIDDEN
    pools = {draft.backed.pool for draft in drafts if draft.backed}
    positions, room = (
        Positions(session, venue, {aggregator: ()}, pools, fleet.resources),
        INTAKE.most - len(used_ids),
    )
    sold_mw = _sold_mw(session, venue, call, aggregator)
    for draft in drafts:
        if draft.backed:
            offer, bid = draft.offer, pattern.bid_id(draft.offer, draft.period)
            left_mw = (offer.quantity_mw or MOST_QUANTITY_MW) - sold_mw.get(bid, 0.0)
            if bid in sold_mw and left_mw < LEAST_MW:
                draft.reason = _SOLD_OUT
                continue
            terms = draft.backed.pool, draft.period, offer.direction, left_mw
            hold = positions.fitted(Hold(aggregator, bid, *terms))
            if room > 0 and hold.mw >= LEAST_MW:
                draft.hold, room = hold, room - 1
            else:
                draft.reason = _NO_ROOM if room > 0 else _TOO_MANY
    return drafts


def _matching(session: Session, call: CallRow, aggregator: str) -> Iterator[Draft]:
    own = select(StandingOfferRow).filter_by(grid_id=call.schedule.grid_id, aggregator=aggregator)
    offers = [(row.offer, row.backing) for row in session.scalars(own)]
    first = max(call.first_to_order, days.first_period(session, call.schedule, call.created_at))
    minutes = pattern.local_minutes(call.horizon, first)
    for offer, backing in sorted(offers, key=lambda pair: (pair[0].price_per_mwh, pair[0].id)):
        if offer.calls in ("all", call.kind) and call.admits(aggregator):
            yield from (
                Draft(offer, backing, period)
                for period in pattern.periods_of(offer, call.horizon, minutes)
            )


def _sold_mw(session: Session, venue: Venue, call: CallRow, aggregator: str) -> dict[str, float]:
    """Return what the day's earlier calls have bought or reserved, by the id of the bid."""
    day = Span.between(venue.horizon.start, venue.horizon.end)
    earlier = HoldRow.subject_id.in_(days.call_ids_of(call.schedule))
    held = select(HoldRow.bid, func.sum(HoldRow.mw)).where(
        holds.overlapping([aggregator], day), earlier
    )
    held = held.where(HoldRow.state.in_(("sold", "reserved")), HoldRow.kind == INTAKE.noun)
    return dict(session.execute(held.group_by(HoldRow.bid)).all())


def _with_own_bids(
    session: Session, call: CallRow, aggregator: str
) -> dict[tuple[int, str], set[str]]:
    """Return the resources that stand behind the aggregator's bids, by period and direction."""
    places = select(HoldRow.first_quarter, HoldRow.direction, HoldRow.pool_id).distinct()
    own = places.where(holds.of_open_bids(call.id), HoldRow.aggregator_id == aggregator)
    members: dict[tuple[int, str], set[str]] = defaultdict(set)
    for quarter, direction, pool_id in session.execute(own).all():
        period = call.horizon.period_at(Span(quarter, 0).start)
        members[period, direction].update(recalled_pool(session, pool_id).members)
    return members
