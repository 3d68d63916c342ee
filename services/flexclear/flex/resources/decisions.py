"""Use cases: a grid's DSO decides on resources, one by one or by table."""

from collections.abc import Collection, Iterator
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, ForbiddenError, refuse_conflicts
from flexclear.chassis.resources.connections import Handover
from flexclear.chassis.resources.decisions import STATUS_AFTER, tell_of_decisions
from flexclear.chassis.resources.locks import lock_register
from flexclear.chassis.resources.names import resources_in
from flexclear.chassis.resources.pools import load_pools
from flexclear.chassis.resources.register import check_size
from flexclear.chassis.resources.shortfalls import cut_bids, tell_of_cuts
from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import session_of
from flexclear.contracts.flex.api import Resource, ResourceStatus
from flexclear.contracts.resources import BidsCut, GridDecision, RegisterReceipt
from flexclear.core.errors import Fault, faults_in_row, listing, refuse
from flexclear.core.tables import Table
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.contracts.tables import running_from
from flexclear.flex.grids.grids import own_grid
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.programmes.rules import programme_of
from flexclear.flex.resources.resources import get_resource
from flexclear.flex.resources.shared_meters import paid_twice
from flexclear.flex.resources.views import RESOURCES, aggregators_view, is_dso_of

_Limits = tuple[float | None, float | None]
"""These are the limits for up and for down, if they are stated."""


def decide(session: Session, dso: Caller, resource_id: str, status: ResourceStatus) -> Resource:
    """Approve or reject a resource. Without a programme, bids that were acknowledged stay."""
    lock_register(session)
    if not is_dso_of(dso, row := RESOURCES.find(session, dso, resource_id)):
        raise ForbiddenError("only the grid's DSO decides on a resource")
    handover, before = Handover(session, [row]), row.status
    is_news = before != status or row.asks_for_more
    has_programme = programme_of(session, row.grid_id or "") is not None
    if status == "approved" and is_news:
        if problem := _approve(row, handover, (None, None), None, has_programme):
            raise ConflictError(problem)
    elif before != status and (before != "approved" or has_programme):
        row.up_limit_mw = row.down_limit_mw = 0.0
    if is_news:
        row.status, row.reason, row.asks_for_more = status, None, False
        session.flush()
        announce(session, row.aggregator_id, f"resource.{status}", row.id, aggregators_view(row))
        handover.announce()
    return get_resource(session, dso, row.id)


def decide_resources(
    session: Session, dso: Caller, grid_id: str, table: Table[GridDecision]
) -> RegisterReceipt:
    """Open bids are cut at once to what is still approved. Awards stand."""
    grid = own_grid(session, dso, grid_id)
    check_size(table)
    lock_register(session)
    resources = resources_in(session, table, ResourceRow.grid_id == grid.id)
    rows = list(zip(table.row_numbers, table.rows, resources, strict=True))
    refuse(
        fault
        for number, decision, _ in rows
        for fault in faults_in_row(number, _problems(decision))
    )
    handover, conflicts = Handover(session, resources), []
    has_bidders = {row.aggregator_id for row in resources if row.was_approved}
    has_programme = programme_of(session, grid.id) is not None
    # Connections are freed first, so that one table can reject a resource and approve its rival.
    for number, decision, row in sorted(rows, key=lambda each: each[1].decision == "approve"):
        limits = decision.up_limit_mw, decision.down_limit_mw
        if decision.decision == "reject":
            row.up_limit_mw = row.down_limit_mw = 0.0
        elif decision.decision == "approve" and (
            problem := _approve(row, handover, limits, decision.switch_on, has_programme)
        ):
            conflicts.append(Fault(row=number, column="resource", message=problem))
        row.status, row.reason = STATUS_AFTER[decision.decision], decision.reason
        row.asks_for_more = False
    refuse_conflicts(conflicts)
    cuts = dict(_cut_open_bids(session, grid.id, has_bidders))
    tell_of_decisions(
        session, grid.dso_id, grid.id, ((row.aggregator_id, row.status) for row in resources)
    )
    handover.announce()
    for call_id, outcomes in cuts.items():
        tell_of_cuts(session, call_id, outcomes)
    barred = {row.id for row in resources if row.status != "approved"}
    warnings = list(_contract_warnings(session, grid.id, barred))
    return RegisterReceipt(accepted=len(resources), warnings=warnings)


def _contract_warnings(session: Session, grid_id: str, barred: set[str]) -> Iterator[str]:
    contracts = session.scalars(running_from(grid_id, now().date())).all() if barred else []
    pools = load_pools(session, {contract.pool_id for contract in contracts})
    if hit := [row.id for row in contracts if not barred.isdisjoint(pools[row.pool_id].members)]:
        yield (
            "These contracts can no longer bid all their MW, and are paid for availability until "
            f"you end them: {listing(hit)}."
        )


def _problems(decision: GridDecision) -> Iterator[tuple[str, str]]:
    for column in ("up_limit_mw", "down_limit_mw", "switch_on"):
        if decision.decision != "approve" and getattr(decision, column) is not None:
            yield column, "goes only with the decision approve"


def _approve(
    row: ResourceRow,
    handover: Handover,
    limits: _Limits,
    switch_on: date | None,
    has_programme: bool,
) -> str | None:
    """Set the limits, which keep later edits of the power from counting, or say why not."""
    if has_programme and (problem := paid_twice(session_of(row), row)):
        return problem
    for direction, stated in zip(DIRECTIONS, limits, strict=True):
        usual = row.limited_mw(direction) if row.status == "suspended" else row.power_mw(direction)
        setattr(row, f"{direction}_limit_mw", usual if stated is None else stated)
    return handover.give(row, switch_on)


def _cut_open_bids(
    session: Session, grid_id: str, aggregators: Collection[str]
) -> Iterator[tuple[str, dict[str, BidsCut]]]:
    on_grid = select(CallRow).join(ScheduleRow).where(ScheduleRow.grid_id == grid_id)
    calls = session.scalars(on_grid.where(CallRow.is_open()).order_by(CallRow.id)).all()
    for call in calls if aggregators else ():
        if locked(session, call, "shared").status == "open":
            yield call.id, cut_bids(session, CALLS.venue(call), CALLS.cuts, aggregators=aggregators)
