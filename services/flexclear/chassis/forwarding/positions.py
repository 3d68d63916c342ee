"""A bid that goes on to another market keeps its resources' position until it is sold or ends."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.tables import ForwardingRow, LegRow, leg_view
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import LEG, Hold, Venue
from flexclear.chassis.resources.tables import HoldRow


def hold_legs(
    session: Session, venue: Venue, kind: str, aggregator: str, legs: Sequence[LegRow]
) -> None:
    """Let new legs hold the resources that their bids of this kind hold, if those have any."""
    own = holds.of_open_bids(venue.subject_id), HoldRow.aggregator_id == aggregator
    backed = holds.backed_bids(session, *own, HoldRow.kind == kind)
    held = [
        Hold(
            aggregator,
            leg.id,
            bid.pool,
            leg.period,
            "up",
            leg.mw,
            state=bid.state,
            portfolio=bid.portfolio,
        )
        for leg in legs
        if leg.status != "kept" and (bid := backed.get((aggregator, leg.bid)))
    ]
    holds.store_holds(session, venue, LEG, held)


def follow_legs(session: Session, row: ForwardingRow, legs: Sequence[LegRow]) -> None:
    """Make the holds of these legs say what is still on offer, and what is sold."""
    own = {"subject_id": row.subject_id, "aggregator_id": row.participant_id, "kind": LEG}
    stored = session.scalars(select(HoldRow).filter_by(**own)).all()
    offered = {hold.bid: hold for hold in stored if hold.state != "sold"}
    sold = {hold.bid: hold for hold in stored if hold.state == "sold"}
    for leg in (leg_view(leg) for leg in legs if leg.id in offered):
        hold = offered[leg.id]
        hold.resize(leg.open_mw)
        if leg.all_sold_mw and hold.state != "covered":
            if leg.id not in sold:
                names = HoldRow.__table__.columns.keys()
                alike = {name: getattr(hold, name) for name in names if name != "number"}
                sold[leg.id] = HoldRow(**alike | {"state": "sold"})
                session.add(sold[leg.id])
            sold[leg.id].resize(leg.all_sold_mw)
