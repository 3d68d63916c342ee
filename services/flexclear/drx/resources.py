"""Use cases: an aggregator's bare meters, and what the shared metering needs to know of them.

A bare meter is a resource of the register that has only a name, and is qualified with one operator.
"""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible, in_any_role
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.resources import metering
from flexclear.chassis.resources.tables import ADMITTED, QualificationRow, ResourceRow
from flexclear.chassis.settlement.meters import Resource as MeteredResource
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.rows import added, view_with
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.drx.api import NewResource, Resource
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.time import Horizon
from flexclear.drx.tables import AuctionRow, OrderRow

BARE_METERS = select(QualificationRow).join(ResourceRow).where(ResourceRow.up_mw.is_(None))


def register_resource(session: Session, aggregator: Caller, new: NewResource) -> Resource:
    operator, owner = session.get(ParticipantRow, new.operator_id), aggregator.participant_id
    if operator is None or Role.OPERATOR not in operator.roles:
        message = f"there is no operator {quote(new.operator_id)}"
        raise InputError(Fault(field="operator_id", message=message))
    serialise(session, f"resources {owner}")
    if twin := session.scalar(bare_meters(operator.id, owner).where(ResourceRow.name == new.name)):
        raise ConflictError(f"{quote(new.name)} is registered already, as {twin.resource_id}")
    meter = ResourceRow(id=new_id("resource"), aggregator_id=owner, name=new.name)
    terms = {"resource": meter, "operator_id": operator.id, "status": "approved"}
    shown = _view(added(session, QualificationRow(id=new_id("qualification"), **terms)))
    announce(session, operator.id, "resource.registered", meter.id, shown)
    return shown


def bare_meters(operator_id: str, aggregator_id: str | None = None) -> Select[QualificationRow]:
    meters = BARE_METERS.where(QualificationRow.operator_id == operator_id)
    return meters.where(ResourceRow.aggregator_id == aggregator_id) if aggregator_id else meters


def location(operator_id: str) -> str:
    """Return the name that settlement has for an operator's exchange."""
    return f"drx/{operator_id}"


def known(session: Session, caller: Caller) -> list[MeteredResource]:
    """Return the bare meters, and the qualified resources that have other names."""
    bare = [
        MeteredResource(
            meter.id,
            meter.name,
            meter.aggregator_id,
            row.operator_id,
            location(row.operator_id),
            scope_ids=(row.operator_id,),
        )
        for row in session.scalars(_visible(caller))
        for meter in [row.resource]
    ]
    admitted = select(QualificationRow.resource_id).join(ResourceRow).correlate(None)
    admitted = admitted.where(_concerns(caller), QualificationRow.status.in_(ADMITTED))
    others = metering.known(session, ResourceRow.id.in_(admitted), ResourceRow.up_mw.is_not(None))
    names = {meter.name for meter in bare}
    return bare + [row._replace(name=row.id) if row.name in names else row for row in others]


def sealed(
    session: Session, aggregator: str, first_day: date, last_day: date
) -> Iterator[tuple[str, Horizon, range]]:
    operators = BARE_METERS.with_only_columns(QualificationRow.operator_id)
    operators = operators.where(ResourceRow.aggregator_id == aggregator)
    around = AuctionRow.day.between(first_day, last_day), AuctionRow.operator_id.in_(operators)
    offered = select(OrderRow.period, OrderRow.to_period).filter_by(
        participant=aggregator, side="sell"
    )
    for auction in session.scalars(select(AuctionRow).where(*around).order_by(AuctionRow.id)).all():
        if locked(session, auction, "shared").status not in ("open", "cancelled"):
            place = location(auction.operator_id), auction.rules.horizon
            for first, last in session.execute(offered.filter_by(auction_id=auction.id).distinct()):
                yield *place, range(first, (last or first) + 1)


def _concerns(caller: Caller) -> ColumnElement[bool]:
    parties = {
        Role.AGGREGATOR: ResourceRow.aggregator_id,
        Role.OPERATOR: QualificationRow.operator_id,
    }
    return in_any_role(caller, parties)


def _visible(caller: Caller) -> Select[QualificationRow]:
    return BARE_METERS.where(_concerns(caller))


def _view(row: QualificationRow) -> Resource:
    return view_with(Resource, row.resource, operator_id=row.operator_id)


RESOURCES = Visible("resource", QualificationRow.resource_id, _visible, _view)
