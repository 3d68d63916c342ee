"""What the shared metering needs to know of resources and bids on a grid."""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.settlement import metering
from flexclear.core.time import Horizon
from flexclear.flex.resources import location, visible_resources
from flexclear.flex.tables import BidRow, CallRow, ProfileBidRow, ResourceRow, ScheduleRow


def known(session: Session, caller: Caller) -> list[metering.Resource]:
    return [
        metering.Resource(r.id, r.name, r.aggregator_id, r.grid.dso_id, location(r.grid_id, r.bus))
        for r in visible_resources(session, caller)
    ]


def sealed(
    session: Session, aggregator: str, first_day: date, last_day: date
) -> Iterator[tuple[str, Horizon, list[int]]]:
    grids = select(ResourceRow.grid_id).filter_by(aggregator_id=aggregator)
    around = ScheduleRow.day.between(first_day, last_day), ScheduleRow.grid_id.in_(grids)
    query = select(CallRow).join(ScheduleRow).where(*around, CallRow.kind != "exercise")
    for call in session.scalars(query.order_by(CallRow.id)).all():
        if locked(session, call, "shared").status not in ("open", "cancelled"):
            horizon = Horizon(**call.schedule.horizon)
            own = select(BidRow.bus, BidRow.period).filter_by(
                call_id=call.id, aggregator=aggregator
            )
            for bus, period in session.execute(own.distinct()):
                yield location(call.schedule.grid_id, bus), horizon, [period]
            profiles = select(ProfileBidRow.claims, ProfileBidRow.pool)
            for claims, pool in session.execute(
                profiles.filter_by(call_id=call.id, aggregator=aggregator)
            ):
                for bus, period in {(b, own[1]) for own in claims for b in pool or [own[0]]}:
                    yield location(call.schedule.grid_id, bus), horizon, [period]
