"""Use cases: an aggregator's meters, and what the shared metering needs to know of them."""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible, in_any_role
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.settlement import metering
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.rows import added, view_as
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.drx.api import NewResource, Resource
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.time import Horizon
from flexclear.drx.tables import AuctionRow, OrderRow, ResourceRow

_view = view_as(Resource)


def register_resource(session: Session, aggregator: Caller, new: NewResource) -> Resource:
    operator = session.get(ParticipantRow, new.operator_id)
    if operator is None or Role.OPERATOR not in operator.roles:
        message = f"there is no operator {quote(new.operator_id)}"
        raise InputError(Fault(field="operator_id", message=message))
    fields = dict(new) | {"aggregator_id": aggregator.participant_id}
    serialise(session, f"resources {aggregator.participant_id}")
    if twin_id := session.scalar(select(ResourceRow.id).filter_by(**fields)):
        raise ConflictError(f"{quote(new.name)} is registered already, as {twin_id}")
    row = added(session, ResourceRow(id=new_id("resource"), **fields))
    announce(session, new.operator_id, "resource.registered", row.id, _view(row))
    return _view(row)


def location(operator_id: str) -> str:
    """Return the name that settlement has for an operator's exchange."""
    return f"drx/{operator_id}"


def known(session: Session, caller: Caller) -> list[metering.Resource]:
    return [
        metering.Resource(
            row.id, row.name, row.aggregator_id, row.operator_id, location(row.operator_id)
        )
        for row in session.scalars(_visible(caller))
    ]


def sealed(
    session: Session, aggregator: str, first_day: date, last_day: date
) -> Iterator[tuple[str, Horizon, range]]:
    operators = select(ResourceRow.operator_id).filter_by(aggregator_id=aggregator)
    around = AuctionRow.day.between(first_day, last_day), AuctionRow.operator_id.in_(operators)
    offered = select(OrderRow.period, OrderRow.to_period).filter_by(
        participant=aggregator, side="sell"
    )
    for auction in session.scalars(select(AuctionRow).where(*around).order_by(AuctionRow.id)).all():
        if locked(session, auction, "shared").status not in ("open", "cancelled"):
            place = location(auction.operator_id), auction.rules.horizon
            for first, last in session.execute(offered.filter_by(auction_id=auction.id).distinct()):
                yield *place, range(first, (last or first) + 1)


def _visible(caller: Caller) -> Select[ResourceRow]:
    owners = {Role.AGGREGATOR: ResourceRow.aggregator_id, Role.OPERATOR: ResourceRow.operator_id}
    return select(ResourceRow).where(in_any_role(caller, owners))


RESOURCES = Visible("resource", ResourceRow.id, _visible, _view)
