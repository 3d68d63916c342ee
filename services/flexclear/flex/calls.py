"""Use cases: opening a call, closing its gate, and cancelling it.

Whoever changes bids holds a shared lock on the call's row, and whoever closes it an exclusive one.
So a bid is either committed before the inputs are sealed, or finds the gate closed.
"""

from typing import Literal

import structlog
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis import documents, jobs
from flexclear.chassis.database import new_id, now
from flexclear.chassis.events import announce
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.flex.api import Call, CallStatus, NewCall
from flexclear.contracts.flex.clearing import Block, BlockTerms, ClearingOptions
from flexclear.contracts.registry import Job, Role
from flexclear.core.errors import Fault, InputError
from flexclear.core.time import Horizon
from flexclear.flex import schedules
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.grids import ONLOOKERS, owns
from flexclear.flex.tables import BidRow, CallRow, GridRow, ScheduleRow

CLEAR = "flex.clear"

Lock = Literal["shared", "exclusive"]

_STATUS_BY_JOB: dict[str, CallStatus] = {
    "queued": "clearing",
    "running": "clearing",
    "succeeded": "published",
    "failed": "failed",
    "cancelled": "failed",
}

log = structlog.get_logger()


def open_call(session: Session, dso: Caller, new: NewCall) -> Call:
    schedule = schedules.own_schedule(session, dso, new.schedule_id)
    if isinstance(found := schedules.assessment(session, schedule), Pending):
        raise ConflictError(
            f"the schedule is still being checked: wait for {schedule.job.result_url}"
        )
    if new.gate_at <= now():
        raise InputError(Fault(field="gate_at", message="should be in the future"))
    row = CallRow(
        id=new_id("call"),
        schedule=schedule,
        gate_at=new.gate_at,
        needs=[need.model_dump() for need in found.needs],
        options=new.options.model_dump(),
    )
    session.add(row)
    session.flush()
    call = _view(row)
    announce(session, Role.AGGREGATOR, "call.opened", call.id, call.model_dump())
    return call


def list_calls(session: Session, caller: Caller, window: Window, only_open: bool) -> Page[Call]:
    query = _visible(caller)
    if only_open:
        query = query.where(CallRow.closed_at.is_(None), CallRow.gate_at > now())
    return window.of_query(session, query, CallRow.id, _view)


def get_call(session: Session, caller: Caller, call_id: str) -> Call:
    return _view(visible_call(session, caller, call_id))


def clear_now(session: Session, dso: Caller, call_id: str) -> Job:
    """Close the gate early, or try a failed clearing again on the same sealed input."""
    row = own_call(session, dso, call_id, "exclusive")
    if row.cancelled:
        raise ConflictError("the call was cancelled")
    if row.job is None:
        _close(session, row)
    elif status_of(row) == "failed":
        _queue_clearing(session, row)
    assert row.job is not None
    return jobs.job_view(row.job)


def cancel_call(session: Session, dso: Caller, call_id: str) -> Call:
    row = own_call(session, dso, call_id, "exclusive")
    if row.job_id:
        jobs.cancel(session, row.job_id)
        session.refresh(row.job)
    if status_of(row) == "published":
        raise ConflictError("the result has been published")
    if not row.cancelled:
        row.cancelled, row.closed_at = True, row.closed_at or now()
        announce(session, Role.AGGREGATOR, "call.cancelled", row.id, {})
    return _view(row)


def close_due_gates(platform: Platform) -> None:
    with platform.database.reading() as session:
        due = select(CallRow.id).where(CallRow.closed_at.is_(None), CallRow.gate_at <= now())
        call_ids = session.scalars(due.order_by(CallRow.gate_at)).all()
    for call_id in call_ids:
        try:
            with platform.transaction() as session:
                row = _locked(session, session.get_one(CallRow, call_id), "exclusive")
                if row.closed_at is None:
                    _close(session, row)
        except Exception:  # one call must not hold up the others
            log.exception("gate not closed", call=call_id)


def visible_call(
    session: Session, caller: Caller, call_id: str, lock: Lock | None = None
) -> CallRow:
    if (row := session.scalar(_visible(caller).where(CallRow.id == call_id))) is None:
        raise NotFoundError("call", call_id)
    return _locked(session, row, lock) if lock else row


def own_call(session: Session, dso: Caller, call_id: str, lock: Lock | None = None) -> CallRow:
    row = visible_call(session, dso, call_id, lock)
    if not owns(dso, row.schedule.grid):
        raise NotFoundError("call", call_id)
    return row


def status_of(row: CallRow) -> CallStatus:
    if row.cancelled:
        return "cancelled"
    if row.job:
        return _STATUS_BY_JOB[row.job.status]
    return "open" if now() < row.gate_at else "clearing"


def block_id(aggregator: str, bid_id: str) -> str:
    """Aggregators choose their ids independently, and a case needs them unique."""
    return f"{aggregator}/{bid_id}"


def _locked(session: Session, row: CallRow, lock: Lock) -> CallRow:
    # FOR NO KEY UPDATE, so that a worker can still insert rows that refer to the call.
    mode = {"read": True} if lock == "shared" else {"key_share": True}
    session.refresh(row, with_for_update=mode)
    return row


def _close(session: Session, row: CallRow) -> None:
    blocks = [
        Block(
            id=block_id(bid.aggregator, bid.id),
            aggregator=bid.aggregator,
            **{term: getattr(bid, term) for term in BlockTerms.model_fields},
        )
        for bid in session.scalars(select(BidRow).filter_by(call_id=row.id))
    ]
    day = schedules.grid_day(session, row.schedule)
    case = FlexCase(**dict(day), blocks=blocks, options=ClearingOptions(**row.options))
    row.input_hash, row.closed_at = documents.store(session, case.seal()), now()
    _queue_clearing(session, row)
    announce(session, Role.AGGREGATOR, "call.closed", row.id, {"input_hash": row.input_hash})


def _queue_clearing(session: Session, row: CallRow) -> None:
    result_url = f"/v1/flex/calls/{row.id}/result"
    row.job = jobs.enqueue(session, CLEAR, row.id, row.schedule.grid.dso_id, result_url)


def _visible(caller: Caller) -> Select[CallRow]:
    if caller.roles & ONLOOKERS:
        return select(CallRow)
    query = select(CallRow).join(ScheduleRow).join(GridRow)
    return query.where(GridRow.dso_id == caller.participant_id)


def _view(row: CallRow) -> Call:
    return Call(
        id=row.id,
        grid_id=row.schedule.grid_id,
        dso_id=row.schedule.grid.dso_id,
        schedule_id=row.schedule_id,
        horizon=Horizon(**row.schedule.horizon),
        gate_at=row.gate_at,
        needs=row.needs,
        options=ClearingOptions(**row.options),
        status=status_of(row),
        closed_at=row.closed_at,
        input_hash=row.input_hash,
        job_id=row.job_id,
        created_at=row.created_at,
    )
