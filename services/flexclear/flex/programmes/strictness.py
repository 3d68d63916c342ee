"""What a programme demands of every call and update on its grid, also of one made by hand."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from sqlalchemy.orm import Session

from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.api import NewCall
from flexclear.contracts.flex.clearing import Need
from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.contracts.flex.spending import Spending
from flexclear.core.delivery import SettlementTerms
from flexclear.core.errors import Fault, refuse
from flexclear.core.time import Horizon
from flexclear.flex.calls import spending
from flexclear.flex.calls.tables import CallRow, ProgrammeTerms
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.programmes.rules import DayRules

_FOR_FAULTS = ("contingency_cover", "fault_probability")


def timing_faults(horizon: Horizon, gate_at: datetime, needs: Iterable[Need]) -> Iterator[Fault]:
    """Find a day that is over, or a gate that closes when a delivery should have begun."""
    if now() >= horizon.end:
        yield Fault(message=f"the day {horizon.day} is over")
        return
    coming = (need.period for need in needs if need.period > horizon.period_at(now()))
    start = horizon.start_of(min(coming, default=horizon.period_count))
    if gate_at >= start:
        message = f"should be before delivery, which begins at {start:%Y-%m-%dT%H:%M:%SZ}"
        yield Fault(field="gate_at", message=message)


def warnings(faults: Iterable[Fault]) -> list[str]:
    """Say what a programme would have refused of a call on a grid that has none."""
    reasons = (f"{fault.field or ''} {fault.message}".strip() for fault in faults)
    return [f"A programme would have refused this call: {reason}." for reason in reasons]


def has_rules_of(schedule: ScheduleRow, ruled: DayRules) -> bool:
    """Tell whether a schedule is checked in the programme's zone, against its limits and faults."""
    return (schedule.horizon.timezone, schedule.limits, schedule.contingencies) == (
        ruled.programme.timezone,
        ruled.rules.limits.model_dump(mode="json"),
        ruled.rules.contingencies,
    )


def impose_on_call(session: Session, ruled: DayRules, call: CallRow, new: NewCall) -> None:
    """Give a new call the programme's terms, or refuse one that asks for others."""
    if not has_rules_of(call.schedule, ruled):
        raise ConflictError(
            "this schedule is older than the programme's limits or zone: use the day's latest, "
            f"from /v1/flex/schedules?grid_id={call.schedule.grid_id}&day={ruled.day}"
        )
    rules = ruled.rules
    # A client sends the defaults of what its user has not set, so these count as not given.
    if new.settlement != SettlementTerms() and dict(new.settlement.made_strict()) != dict(
        rules.settlement
    ):
        refuse([Fault(field="settlement", message="is set by the grid's programme: leave it out")])
    given = new.options.model_dump(exclude_defaults=True)
    call.options, call.latest_forecast = rules.options.model_dump() | given, True
    call.first_period = max(call.first_period, call.horizon.period_at(call.gate_at) + 1)
    _impose(session, ruled, call, new, new.spending or Spending(), "spending.")


def impose_on_exercise(session: Session, ruled: DayRules, call: CallRow, new: NewUpdate) -> None:
    """Do the same for an update's exercise, from which a call in real time takes its terms."""
    if now() >= call.horizon.end:
        refuse([Fault(message=f"the day {ruled.day} is over")])
    _impose(session, ruled, call, new, new, "")


def _impose(
    session: Session,
    ruled: DayRules,
    call: CallRow,
    new: NewCall | NewUpdate,
    asked: Spending,
    prefix: str,
) -> None:
    """The DSO may set lower spending limits than the programme's, but no higher ones."""
    rules, budgets = ruled.rules, ruled.rules.spending
    limits = budgets.model_dump(include=set(Spending.model_fields)) | {
        "budget": budgets.call_budget
    }
    faults = [
        Fault(field=name, message=f"is {getattr(rules, name)} by the grid's programme")
        for name in _FOR_FAULTS
        if getattr(new, name) not in (None, getattr(rules, name))
    ]
    for name, amount in asked.model_dump(include=set(limits), exclude_none=True).items():
        if limits[name] is not None and amount > limits[name]:
            message = f"may be at most {limits[name]:,.10g}, by the grid's programme"
            faults.append(Fault(field=prefix + name, message=message))
        limits[name] = amount
    refuse(faults)
    call.terms, call.programme_id = rules.settlement.model_dump(), ruled.programme.id
    call.programme_terms = ProgrammeTerms(
        month_budget=budgets.month_budget,
        day_budget=budgets.most_in_a_day,
        aggregators=rules.aggregators,
        notice_minutes=rules.timetable.notice_minutes,
    )
    spending.set_terms(session, call, None, rules.model_dump(include=set(_FOR_FAULTS)), limits)
