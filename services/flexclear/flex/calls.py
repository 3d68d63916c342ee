"""Use cases: opening a call, closing its gate, and cancelling it.

Whoever changes bids holds a shared lock on the call's row, and whoever closes it an exclusive one.
So a bid is either committed before the inputs are sealed, or finds the gate closed.
"""

from typing import Literal

import structlog
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis import jobs
from flexclear.chassis.database import new_id, now
from flexclear.chassis.events import announce
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.flex.api import Call, CallStatus, NewCall
from flexclear.contracts.flex.clearing import ClearingOptions
from flexclear.contracts.flex.risk import Strategy
from flexclear.contracts.registry import Job, Role
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.time import Horizon
from flexclear.flex import assessments, days, schedules, sealing
from flexclear.flex.grids import ONLOOKERS, owns
from flexclear.flex.tables import CallRow, GridRow, ScheduleRow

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
    row = (
        _on_assessment(session, dso, new) if new.assessment_id else _on_schedule(session, dso, new)
    )
    if new.gate_at <= now():
        raise InputError(Fault(field="gate_at", message="should be in the future"))
    days.lock_day(session, row.schedule)
    days.check_periods(session, row.schedule)
    row.id, row.kind, row.gate_at = new_id("call"), "day_ahead", new.gate_at
    row.first_period = days.first_period(session, row.schedule, now())
    row.needs = [need for need in row.needs if need["period"] >= row.first_period]
    row.options, row.terms = new.options.model_dump(), new.settlement.model_dump()
    return add_call(session, row)


def add_call(session: Session, row: CallRow) -> Call:
    session.add(row)
    session.flush()
    call = _view(row)
    announce(session, Role.AGGREGATOR, "call.opened", call.id, call.model_dump())
    return call


def list_calls(session: Session, caller: Caller, window: Window, only_open: bool) -> Page[Call]:
    """An exercise takes no bids, and is found through its update or its activations."""
    query = _visible(caller).where(CallRow.kind != "exercise")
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
        sealing.seal(session, row)
    elif status_of(row) == "failed":
        sealing.queue_clearing(session, row)
    assert row.job is not None
    return jobs.job_view(row.job)


def cancel_call(session: Session, dso: Caller, call_id: str) -> Call:
    # The job first, since a worker that seals again holds its job and then takes the call.
    if job_id := own_call(session, dso, call_id).job_id:
        jobs.cancel(session, job_id)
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
                row = locked(session, session.get_one(CallRow, call_id), "exclusive")
                if row.closed_at is None:
                    sealing.seal(session, row)
        except Exception:  # one call must not hold up the others
            log.exception("gate not closed", call=call_id)


def visible_call(
    session: Session, caller: Caller, call_id: str, lock: Lock | None = None
) -> CallRow:
    if (row := session.scalar(_visible(caller).where(CallRow.id == call_id))) is None:
        raise NotFoundError("call", call_id)
    return locked(session, row, lock) if lock else row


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


def locked(session: Session, row: CallRow, lock: Lock) -> CallRow:
    # FOR NO KEY UPDATE, so that a worker can still insert rows that refer to the call.
    mode = {"read": True} if lock == "shared" else {"key_share": True}
    session.refresh(row, with_for_update=mode)
    return row


def _on_schedule(session: Session, dso: Caller, new: NewCall) -> CallRow:
    schedule = schedules.own_schedule(session, dso, new.schedule_id or "")
    if isinstance(found := schedules.findings(session, schedule), Pending):
        url = schedule.job.result_url
        raise ConflictError(f"the schedule is still being checked: wait for {url}")
    return CallRow(schedule=schedule, mandate={}, needs=[need.model_dump() for need in found.needs])


def _on_assessment(session: Session, dso: Caller, new: NewCall) -> CallRow:
    source = assessments.own_assessment(session, dso, new.assessment_id or "")
    if isinstance(risk := assessments.get_risk(session, dso, source.id), Pending):
        raise ConflictError(f"the assessment is still running: wait for {source.job.result_url}")
    strategy = new.strategy or Strategy(**source.request["strategy"])
    refuse(assessments.strategy_faults(strategy.periods, Horizon(**source.schedule.horizon)))
    actions = {
        p.period: strategy.action(p.period, p.probability, p.congested) for p in risk.periods
    }
    periods = {
        product: [period for period, action in actions.items() if product in action.split("_")]
        for product in ("firm", "option")
    }
    if not any(periods.values()):
        raise ConflictError("there is nothing to call for: the strategy waits in every period")
    share = {} if new.safe_share is None else {"safe_share": new.safe_share}
    return CallRow(
        schedule=source.schedule,
        assessment=source,
        mandate={"firm_periods": periods["firm"], "option_periods": periods["option"]} | share,
        needs=[need for need in source.needs if need["period"] in periods[need["product"]]],
    )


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
        assessment_id=row.assessment_id,
        kind=row.kind,
        **row.mandate,
        first_period=row.first_period,
        settlement=row.terms,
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
