"""Use cases: opening a call, and who may see or steer it."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.refusals import ConflictError, NotFoundError, PendingError
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import session_of, view_with
from flexclear.contracts.flex.api import Call, NewCall
from flexclear.contracts.flex.clearing import Need
from flexclear.contracts.flex.events import ScheduleChecked
from flexclear.contracts.flex.risk import PeriodRisk, Strategy
from flexclear.core.errors import refuse
from flexclear.flex.assessments import assessments
from flexclear.flex.calls import commitments, days, needs, spending, staleness
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import history, schedules
from flexclear.flex.grids.grids import ONLOOKERS, owns
from flexclear.flex.grids.schedules import SCHEDULES
from flexclear.flex.grids.tables import GridRow, ScheduleRow
from flexclear.flex.programmes import rules, strictness


class _Draft(NamedTuple):
    """A draft is a call that is not stored yet, with all that its day needs."""

    row: CallRow
    found: list[Need]
    checked: ScheduleChecked
    held_shares: dict[int, float]


class NothingToCallError(ConflictError):
    """The strategy buys in no period."""


def open_call(session: Session, dso: Caller, new: NewCall) -> Call:
    """Open a call for what the day needs as it stands, or raise `OutdatedError`."""
    row, asked = prepare_call(session, dso, new)
    too_late = list(strictness.timing_faults(row.horizon, row.gate_at, asked.needs))
    if row.programme_id:
        refuse(too_late)
    call = open_prepared(session, row, asked)
    return call.model_copy(update={"warnings": [*call.warnings, *strictness.warnings(too_late)]})


def prepare_call(session: Session, dso: Caller, new: NewCall) -> tuple[CallRow, needs.Asked]:
    """Lock the day, and return a call that is not stored yet, with what it would ask for."""
    draft = _on_assessment if new.assessment_id else _on_schedule
    row, found, checked, held_shares = draft(session, dso, new)
    row.id, row.kind, row.gate_at = new_id("call"), "day_ahead", new.gate_at
    row.first_period = running = days.first_period(session, row.schedule, now())
    if ruled := rules.on_grid(session, row.schedule.grid_id, row.schedule.day):
        strictness.impose_on_call(session, ruled, row, new)
    else:
        row.latest_forecast = new.latest_forecast
        row.options, row.terms = new.options.model_dump(), new.settlement.model_dump()
        terms = new.model_dump(include={"contingency_cover", "fault_probability"})
        limits = new.spending.model_dump() if new.spending else {}
        spending.set_terms(session, row, spending.predecessor(session, row.schedule), terms, limits)
    return row, needs.within_mandate(row.stated_mandate, found, checked, held_shares).since(running)


def open_prepared(session: Session, row: CallRow, asked: needs.Asked) -> Call:
    call = add_call(session, row, asked.since(row.first_period))
    is_stale = row.latest_forecast and staleness.newer_schedule(session, row)
    if is_stale or commitments.has_offers(session, row.schedule):
        needs.refresh(session, row)
    return call


def add_call(session: Session, row: CallRow, asked: needs.Asked) -> Call:
    """Open a call for needs that were found in the version in force. The day must be locked."""
    row.version = history.in_force(session, row.schedule.grid_id, row.schedule.day).number
    needs.set_needs(session, row, asked, row.version)
    CALLS.open(session, row, _public_view)
    return _view(row)


def own_call(session: Session, dso: Caller, call_id: str) -> CallRow:
    row = VISIBLE_CALLS.find(session, dso, call_id)
    if not owns(dso, row.schedule.grid):
        raise NotFoundError("call", call_id)
    return row


def _on_schedule(session: Session, dso: Caller, new: NewCall) -> _Draft:
    schedule = SCHEDULES.find(session, dso, new.schedule_id or "")
    try:
        schedules.findings(session, schedule)
    except PendingError:
        url = schedule.job.result_url
        raise ConflictError(f"the schedule is still being checked: wait for {url}") from None
    _hold_day(session, schedule, new)
    session.refresh(schedule, ["revision", "findings", "held_shares"])  # in one read, to agree
    schedules.check_current(session, schedule)
    found = schedules.findings(session, schedule)
    return _Draft(
        CallRow(schedule=schedule, mandate={}),
        found.needs,
        ScheduleChecked.of(found.congestions),
        dict(schedule.held_shares),
    )


def _on_assessment(session: Session, dso: Caller, new: NewCall) -> _Draft:
    source = assessments.ASSESSMENTS.find(session, dso, new.assessment_id or "")
    try:
        risk = assessments.get_risk(session, dso, source.id)
    except PendingError:
        url = source.job.result_url
        raise ConflictError(f"the assessment is still running: wait for {url}") from None
    strategy = new.strategy or Strategy(**source.request["strategy"])
    refuse(assessments.strategy_faults(strategy.periods, source.schedule.horizon))
    _hold_day(session, source.schedule, new)
    # They are read in one statement, so that they agree.
    session.refresh(source, ["revision", "needs", "latest_periods", "held_shares"])
    assessments.check_current(session, source)
    latest = [PeriodRisk(**fields) for fields in source.latest_periods or ()]
    periods = _periods_to_buy(strategy, latest)
    if not any(periods.values()):  # the day is as assessed, or has no more to buy
        periods = _periods_to_buy(strategy, risk.periods)
    if not any(periods.values()):
        raise NothingToCallError("there is nothing to call for: the strategy waits in every period")
    share = {} if new.safe_share is None else {"safe_share": new.safe_share}
    row = CallRow(
        schedule=source.schedule,
        assessment=source,
        mandate={"firm_periods": periods["firm"], "option_periods": periods["option"]} | share,
    )
    current = latest or risk.periods
    checked = ScheduleChecked(
        congested_periods=[period.period for period in current if period.congested],
        insecure_periods=[period.period for period in current if period.insecure],
    )
    return _Draft(row, [Need(**need) for need in source.needs], checked, dict(source.held_shares))


def _hold_day(session: Session, schedule: ScheduleRow, new: NewCall) -> None:
    """Keep the day from changing until the call is open, and refuse a call that cannot open."""
    check_gate(new.gate_at)
    days.lock_day(session, schedule)
    days.check_periods(session, schedule)


def _periods_to_buy(strategy: Strategy, risks: Iterable[PeriodRisk]) -> dict[str, list[int]]:
    """Return the periods in which the strategy buys each product."""
    actions = {
        risk.period: strategy.action(risk.period, risk.probability, risk.congested, risk.insecure)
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
    """Show a call to its DSO."""
    return _view_with_warnings(row, staleness.dso_warnings(session_of(row), row))


def _view_with_warnings(row: CallRow, warnings: list[str]) -> Call:
    grid, horizon = row.grid, row.schedule.horizon
    mandate = row.stated_mandate.model_dump()
    place = {"grid_id": grid.id, "dso_id": grid.dso_id, "horizon": horizon}
    is_dropped = row.cancelled and row.approval == "pending"
    standing = {
        "status": "awaiting_approval" if row.awaits_approval else row.status,
        "approval": None if is_dropped else row.approval,
    }
    return view_with(
        Call, row, **mandate, **place, **standing, settlement=row.terms, warnings=warnings
    )


def _public_view(row: CallRow) -> Call:
    """Show a call without anything that tells of the DSO's money, but for the price cap."""
    call = _view_with_warnings(row, staleness.warnings(session_of(row), row))
    hidden = {"status": row.status, "approval": None, "most_cost": None}
    return call.model_copy(update=hidden | {"spending": spending.shown_to_bidders(call.spending)})


def _view_for(caller: Caller, row: CallRow) -> Call:
    return _view(row) if owns(caller, row.grid) else _public_view(row)


VISIBLE_CALLS = Visible("call", CallRow.id, _visible, _view, _view_for)
