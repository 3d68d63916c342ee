"""Use cases: opening a call, and who may see or steer it."""

from collections.abc import Iterable, Sequence

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.refusals import ConflictError, NotFoundError, PendingError
from flexclear.chassis.storage.database import new_id, now
from flexclear.chassis.storage.rows import session_of, view_with
from flexclear.contracts.flex.api import Call, NewCall
from flexclear.contracts.flex.clearing import Mandate, Need
from flexclear.contracts.flex.risk import PeriodRisk, Strategy
from flexclear.core.errors import refuse
from flexclear.flex.assessments import assessments
from flexclear.flex.calls import days, needs, staleness
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import history, schedules
from flexclear.flex.grids.grids import ONLOOKERS, owns
from flexclear.flex.grids.schedules import SCHEDULES
from flexclear.flex.grids.tables import GridRow, ScheduleRow


def open_call(session: Session, dso: Caller, new: NewCall) -> Call:
    """Open a call for what the day needs as it stands, or raise `OutdatedError`."""
    draft = _on_assessment if new.assessment_id else _on_schedule
    row, found = draft(session, dso, new)
    row.id, row.kind, row.gate_at = new_id("call"), "day_ahead", new.gate_at
    row.first_period = days.first_period(session, row.schedule, now())
    row.latest_forecast = new.latest_forecast
    row.options, row.terms = new.options.model_dump(), new.settlement.model_dump()
    call = add_call(session, row, [need for need in found if need.period >= row.first_period])
    if row.latest_forecast and staleness.newer_schedule(session, row):
        needs.refresh(session, row)
    return call


def add_call(session: Session, row: CallRow, found: Sequence[Need]) -> Call:
    """Open a call for needs that were found in the version in force. The day must be locked."""
    row.version = history.in_force(session, row.schedule.grid_id, row.schedule.day).number
    needs.set_needs(session, row, found, row.version)
    return CALLS.open(session, row, _view)


def own_call(session: Session, dso: Caller, call_id: str) -> CallRow:
    row = VISIBLE_CALLS.find(session, dso, call_id)
    if not owns(dso, row.schedule.grid):
        raise NotFoundError("call", call_id)
    return row


def _on_schedule(session: Session, dso: Caller, new: NewCall) -> tuple[CallRow, list[Need]]:
    schedule = SCHEDULES.find(session, dso, new.schedule_id or "")
    try:
        schedules.findings(session, schedule)
    except PendingError:
        url = schedule.job.result_url
        raise ConflictError(f"the schedule is still being checked: wait for {url}") from None
    _hold_day(session, schedule, new)
    session.refresh(schedule, ["revision", "findings"])  # in one read, so they agree
    schedules.check_current(session, schedule)
    return CallRow(schedule=schedule, mandate={}), schedules.findings(session, schedule).needs


def _on_assessment(session: Session, dso: Caller, new: NewCall) -> tuple[CallRow, list[Need]]:
    source = assessments.ASSESSMENTS.find(session, dso, new.assessment_id or "")
    try:
        risk = assessments.get_risk(session, dso, source.id)
    except PendingError:
        url = source.job.result_url
        raise ConflictError(f"the assessment is still running: wait for {url}") from None
    strategy = new.strategy or Strategy(**source.request["strategy"])
    refuse(assessments.strategy_faults(strategy.periods, source.schedule.horizon))
    _hold_day(session, source.schedule, new)
    session.refresh(source, ["revision", "needs", "latest_periods"])  # in one read, so they agree
    assessments.check_current(session, source)
    latest = [PeriodRisk(**fields) for fields in source.latest_periods or ()]
    periods = _periods_to_buy(strategy, latest)
    if not any(periods.values()):  # the day is as assessed, or has no more to buy
        periods = _periods_to_buy(strategy, risk.periods)
    if not any(periods.values()):
        raise ConflictError("there is nothing to call for: the strategy waits in every period")
    share = {} if new.safe_share is None else {"safe_share": new.safe_share}
    row = CallRow(
        schedule=source.schedule,
        assessment=source,
        mandate={"firm_periods": periods["firm"], "option_periods": periods["option"]} | share,
    )
    return row, needs.within_mandate(row.mandate, (Need(**need) for need in source.needs))


def _hold_day(session: Session, schedule: ScheduleRow, new: NewCall) -> None:
    """Keep the day from changing until the call is open, and refuse a call that cannot open."""
    check_gate(new.gate_at)
    days.lock_day(session, schedule)
    days.check_periods(session, schedule)


def _periods_to_buy(strategy: Strategy, risks: Iterable[PeriodRisk]) -> dict[str, list[int]]:
    """Return the periods in which the strategy buys each product."""
    actions = {
        risk.period: strategy.action(risk.period, risk.probability, risk.congested)
        for risk in risks
    }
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
    grid, horizon = row.grid, row.schedule.horizon
    mandate = Mandate(kind=row.kind, **row.mandate).model_dump()
    place = {"grid_id": grid.id, "dso_id": grid.dso_id, "horizon": horizon}
    warnings = staleness.warnings(session_of(row), row)
    return view_with(Call, row, **mandate, **place, settlement=row.terms, warnings=warnings)


VISIBLE_CALLS = Visible("call", CallRow.id, _visible, _view)
