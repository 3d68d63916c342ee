"""Use cases: resources apply to an operator's auctions, and the operator decides."""

from sqlalchemy import select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import in_any_role
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import NotFoundError, refuse_conflicts
from flexclear.chassis.resources.connections import Handover
from flexclear.chassis.resources.decisions import STATUS_AFTER, tell_of_decisions
from flexclear.chassis.resources.locks import lock_register
from flexclear.chassis.resources.names import resources_in, selected
from flexclear.chassis.resources.register import check_size
from flexclear.chassis.resources.tables import QualificationRow, ResourceRow
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import insert_rows, view_with
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.common import Page
from flexclear.contracts.registry import Role
from flexclear.contracts.resources import (
    Decision,
    Qualification,
    QualificationStatus,
    RegisterReceipt,
    ResourcesChanged,
    Selected,
)
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.tables import Table


def apply_to_operator(
    session: Session, aggregator: Caller, operator_id: str, table: Table[Selected]
) -> RegisterReceipt:
    """Asks to sell in its exchange, coupling and ISO auctions. Earlier applications stay."""
    check_size(table)
    owner, operator = aggregator.participant_id, session.get(ParticipantRow, operator_id)
    if operator is None or Role.OPERATOR not in operator.roles:
        raise NotFoundError("operator", operator_id)
    if operator_id == owner:
        raise InputError("an operator cannot bid in its own auctions")
    lock_register(session)
    faults = list(table.faults)
    rows = dict(zip(table.row_numbers, table.rows, strict=True))
    wanted = {row.id for _, row in selected(session, owner, rows, faults)}
    refuse(faults)
    earlier = select(QualificationRow).filter_by(operator_id=operator_id).join(ResourceRow)
    for row in session.scalars(earlier.where(ResourceRow.aggregator_id == owner)):
        if row.resource_id in wanted and row.status == "rejected":
            row.status, row.reason = "pending", None
        wanted.discard(row.resource_id)
    alike = {"operator_id": operator_id, "status": "pending"}
    new = [{"id": new_id("qualification"), "resource_id": name, **alike} for name in sorted(wanted)]
    insert_rows(session, QualificationRow, new)
    applied = ResourcesChanged(aggregator_id=owner, resources=len(new))
    announce(session, operator_id, "resources.applied", operator_id, applied)
    return RegisterReceipt(accepted=len(rows))


def decide_qualifications(
    session: Session, operator: Caller, table: Table[Decision]
) -> RegisterReceipt:
    """Open bids on a resource that is no longer approved are cut at their gate. Awards stand."""
    check_size(table)
    lock_register(session)
    own = select(QualificationRow).filter_by(operator_id=operator.participant_id)
    applied = ResourceRow.id.in_(own.with_only_columns(QualificationRow.resource_id))
    resources = resources_in(session, table, applied)
    handover, conflicts = Handover(session, resources), []
    by_resource = {row.resource_id: row for row in session.scalars(own)}
    for number, decision, resource in zip(table.row_numbers, table.rows, resources, strict=True):
        row = by_resource[resource.id]
        row.status, row.reason = STATUS_AFTER[decision.decision], decision.reason
        # On a grid, it is the DSO who hands a connection over.
        is_to_hand_over = row.status == "approved" and resource.grid_id is None
        if is_to_hand_over and (problem := handover.give(resource, decision.switch_on)):
            conflicts.append(Fault(row=number, column="resource", message=problem))
    refuse_conflicts(conflicts)
    outcomes = ((row.aggregator_id, by_resource[row.id].status) for row in resources)
    tell_of_decisions(session, operator.participant_id, operator.participant_id, outcomes)
    handover.announce()
    return RegisterReceipt(accepted=len(resources))


def list_qualifications(
    session: Session, caller: Caller, window: Window, status: QualificationStatus | None = None
) -> Page[Qualification]:
    """An aggregator's applications, or those that an operator has got."""
    parties = {
        Role.AGGREGATOR: ResourceRow.aggregator_id,
        Role.OPERATOR: QualificationRow.operator_id,
    }
    query = select(QualificationRow).join(ResourceRow).where(in_any_role(caller, parties))
    query = query.where(QualificationRow.status == status if status else true())
    return window.of_query(session, query, QualificationRow.id, _view)


def _view(row: QualificationRow) -> Qualification:
    named = {name: getattr(row.resource, name) for name in ("name", "connection", "aggregator_id")}
    return view_with(Qualification, row, **named)
