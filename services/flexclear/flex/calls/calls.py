"""Use cases: opening a call, closing its gate, and cancelling it."""

from collections.abc import Iterable

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.refusals import ConflictError, NotFoundError, existing
from flexclear.chassis.storage.database import new_id, now
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.flex.api import Call, NewCall
from flexclear.contracts.flex.clearing import ClearingOptions
from flexclear.contracts.flex.risk import PeriodRisk, Strategy
from flexclear.contracts.registry import Job
from flexclear.core.errors import refuse
from flexclear.flex.assessments import assessments
from flexclear.flex.calls import days
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import schedules
from flexclear.flex.grids.grids import ONLOOKERS, owns
from flexclear.flex.grids.tables import GridRow, ScheduleRow


def open_call(session: Session, dso: Caller, new: NewCall) -> Call:
    """Open a call for what the day needs as it stands, or raise `OutdatedError`."""
    row = (
        _on_assessment(session, dso, new) if new.assessment_id else _on_schedule(session, dso, new)
    )
    row.id, row.kind, row.gate_at = new_id("call"), "day_ahead", new.gate_at
    row.first_period = days.first_period(session, row.schedule, now())
    row.needs = [need for need in row.needs if need["period"] >= row.first_period]
    row.options, row.terms = new.options.model_dump(), new.settlement.model_dump()
    return add_call(session, row)


def add_call(session: Session, row: CallRow) -> Call:
    return CALLS.open(session, row, _view)


def list_calls(session: Session, caller: Caller, window: Window, only_open: bool) -> Page[Call]:
    """An exercise takes no bids, and is found through its update or its activations."""
    query = _visible(caller).where(CallRow.kind != "exercise")
    if only_open:
        query = query.where(CallRow.is_open())
    return window.of_query(session, query, CallRow.id, _view)


def get_call(session: Session, caller: Caller, call_id: str) -> Call:
    return _view(visible_call(session, caller, call_id))


def clear_now(session: Session, dso: Caller, call_id: str) -> Job:
    return CALLS.clear_now(session, own_call(session, dso, call_id))


def cancel_call(session: Session, dso: Caller, call_id: str) -> Call:
    return _view(CALLS.cancel(session, own_call(session, dso, call_id)))


def visible_call(session: Session, caller: Caller, call_id: str) -> CallRow:
    return existing(session.scalar(_visible(caller).where(CallRow.id == call_id)), "call", call_id)


def own_call(session: Session, dso: Caller, call_id: str) -> CallRow:
    row = visible_call(session, dso, call_id)
    if not owns(dso, row.schedule.grid):
        raise NotFoundError("call", call_id)
    return row


def _on_schedule(session: Session, dso: Caller, new: NewCall) -> CallRow:
    schedule = schedules.own_schedule(session, dso, new.schedule_id or "")
    if isinstance(found := schedules.findings(session, schedule), Pending):
        url = schedule.job.result_url
        raise ConflictError(f"the schedule is still being checked: wait for {url}")
    _hold_day(session, schedule, new)
    schedules.check_current(session, schedule)
    return CallRow(schedule=schedule, mandate={}, needs=[need.model_dump() for need in found.needs])


def _on_assessment(session: Session, dso: Caller, new: NewCall) -> CallRow:
    source = assessments.own_assessment(session, dso, new.assessment_id or "")
    if isinstance(risk := assessments.get_risk(session, dso, source.id), Pending):
        raise ConflictError(f"the assessment is still running: wait for {source.job.result_url}")
    strategy = new.strategy or Strategy(**source.request["strategy"])
    refuse(assessments.strategy_faults(strategy.periods, source.schedule.horizon))
    _hold_day(session, source.schedule, new)
    session.refresh(source, ["revision", "needs", "latest_periods"])  # in one read, so they agree
    assessments.check_current(session, source)
    periods = _periods_to_buy(strategy, (PeriodRisk(**p) for p in source.latest_periods or ()))
    if not any(periods.values()):  # the day is as assessed, or has no more to buy
        periods = _periods_to_buy(strategy, risk.periods)
    if not any(periods.values()):
        raise ConflictError("there is nothing to call for: the strategy waits in every period")
    share = {} if new.safe_share is None else {"safe_share": new.safe_share}
    return CallRow(
        schedule=source.schedule,
        assessment=source,
        mandate={"firm_periods": periods["firm"], "option_periods": periods["option"]} | share,
        needs=[need for need in source.needs if need["period"] in periods[need["product"]]],
    )


def _hold_day(session: Session, schedule: ScheduleRow, new: NewCall) -> None:
    """Keep the day from changing until the call is open, and refuse a call that cannot open."""
    check_gate(new.gate_at)
    days.lock_day(session, schedule)
    days.check_periods(session, schedule)


def _periods_to_buy(strategy: Strategy, risks: Iterable[PeriodRisk]) -> dict[str, list[int]]:
    """Return the periods in which the strategy buys each product."""
    actions = {p.period: strategy.action(p.period, p.probability, p.congested) for p in risks}
    return {
        product: [period for period, action in actions.items() if product in action.split("_")]
        for product in ("firm", "option")
    }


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
        horizon=row.schedule.horizon,
        gate_at=row.gate_at,
        needs=row.needs,
        options=ClearingOptions(**row.options),
        status=row.status,
        closed_at=row.closed_at,
        input_hash=row.input_hash,
        job_id=row.job_id,
        created_at=row.created_at,
    )
