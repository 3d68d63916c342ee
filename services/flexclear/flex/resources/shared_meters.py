"""Resources that name one connection, so that one meter's reduction could be paid twice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import leg_view, legs_from
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.settlement.lines import ZONE_MARGIN
from flexclear.chassis.storage.database import now, serialise
from flexclear.contracts.flex.api import Resource
from flexclear.core.errors import listing, quote
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.tables import GridRow, ScheduleRow
from flexclear.flex.products.capacity import Selection
from flexclear.flex.products.catalogue import claims_of
from flexclear.flex.resources.tables import ResourceRow


def with_warnings(session: Session, dso_id: str, resources: Sequence[Resource]) -> list[Resource]:
    """Warn of each resource on this DSO's grids that shares its connection with another.

    The warnings name other aggregators, so they are for that DSO alone.
    """
    if not (connections := {resource.connection for resource in resources} - {None}):
        return list(resources)
    own = select(ResourceRow).join(GridRow).where(GridRow.dso_id == dso_id)
    standing = own.where(ResourceRow.connection.in_(connections), ResourceRow.status != "rejected")
    at_meter: dict[tuple[str, str | None], list[ResourceRow]] = defaultdict(list)
    for row in session.scalars(standing.order_by(ResourceRow.id)):
        at_meter[row.grid_id, row.connection].append(row)

    def warned(resource: Resource) -> Resource:
        sharing = at_meter[resource.grid_id, resource.connection]
        others = [row for row in sharing if row.id != resource.id]
        if not others or resource.status == "rejected":
            return resource
        warning = (
            f"{quote(resource.name)} shares connection {quote(str(resource.connection))} with "
            f"{listing(map(_named, others))}. Each resource needs a meter of its own, or else one "
            "reduction is paid twice."
        )
        return resource.model_copy(update={"warnings": [warning]})

    return [warned(resource) for resource in resources]


def refuse_second_aggregator(session: Session, row: ResourceRow) -> None:
    """Refuse to approve a resource at a connection that another aggregator has, or still sells."""
    if row.connection is None:
        return
    serialise(session, f"approvals {row.grid_id}")
    approved = select(ResourceRow).filter_by(
        grid_id=row.grid_id, connection=row.connection, status="approved"
    )
    rivals = session.scalars(approved.where(ResourceRow.aggregator_id != row.aggregator_id)).all()
    if rivals:
        raise ConflictError(
            f"connection {quote(row.connection)} has {listing(map(_named, rivals))} already, and "
            "its meter would be paid twice: reject that first, or give this resource a connection "
            "of its own"
        )
    if last := max(_still_sold(session, row), default=None):
        raise ConflictError(
            f"{last.aggregator} has bids or awards at connection {quote(row.connection)} until "
            f"{last.end:%Y-%m-%dT%H:%MZ}, and its meter would be paid twice: approve this resource "
            "once they have been delivered, withdrawn or rejected"
        )


class _Sale(NamedTuple):
    end: datetime
    aggregator: str


def _still_sold(session: Session, row: ResourceRow) -> Iterator[_Sale]:
    """Yield what the connection's earlier aggregators may yet have to deliver there."""
    at_meter = select(ResourceRow.aggregator_id).filter_by(
        grid_id=row.grid_id, connection=row.connection, was_approved=True
    )
    if not (earlier := set(session.scalars(at_meter)) - {row.aggregator_id}):
        return
    recent = ScheduleRow.grid_id == row.grid_id, ScheduleRow.day >= now().date() - ZONE_MARGIN
    calls = select(CallRow).join(ScheduleRow).where(*recent, ~CallRow.cancelled)
    for call in session.scalars(calls.where(CallRow.kind != "exercise")).all():
        places = [
            claim.place
            for claim in claims_of(session, call, Selection(earlier))
            if claim.mw > 0 and claim.place.site == row.connection
        ]
        sales = [(place.period, place.aggregator) for place in places] + [
            (leg.period, leg.forwarding.participant_id)
            for leg in session.scalars(legs_from([call.id])).all()
            if days.site_of_leg(leg)[0] == row.connection
            and leg_view(leg).open_mw + leg_view(leg).all_sold_mw > 0
        ]
        for period, aggregator in sales:
            end = call.schedule.horizon.start_of(period + 1)
            if aggregator in earlier and end > now():
                yield _Sale(end, aggregator)


def _named(row: ResourceRow) -> str:
    return f"the {row.status} resource {quote(row.name)} of {row.aggregator_id} ({row.id})"
