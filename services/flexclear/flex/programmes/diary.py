"""Use cases: what a programme has found, done and spent."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_as
from flexclear.contracts.common import Page
from flexclear.contracts.flex.programmes import MonthSpending, ProgrammeDay, Step
from flexclear.core.time import Day
from flexclear.flex.programmes import budgets, rules
from flexclear.flex.programmes.programmes import own_programme
from flexclear.flex.programmes.rules import DayRules
from flexclear.flex.programmes.tables import DayRow, StepRow

_UNCHECKED: dict[str, object] = {
    "schedule_id": None,
    "checked_at": None,
    "congested_periods": [],
    "uncovered_periods": [],
    "insecure_periods": [],
}


def list_programme_days(
    session: Session, dso: Caller, programme_id: str, window: Window
) -> Page[ProgrammeDay]:
    """The days whose forecast has become due."""
    programme = own_programme(session, dso, programme_id)

    def view(row: DayRow) -> ProgrammeDay:
        return _view(rules.on_day(session, programme, row.day), row)

    own = select(DayRow).filter_by(programme_id=programme.id)
    return window.of_query(session, own, DayRow.id, view)


def get_programme_day(session: Session, dso: Caller, programme_id: str, day: Day) -> ProgrammeDay:
    programme = own_programme(session, dso, programme_id)
    if day < programme.first_day:
        raise NotFoundError("day of this programme", str(day))
    row = session.scalar(select(DayRow).filter_by(programme_id=programme.id, day=day))
    return _view(rules.on_day(session, programme, day), row)


def list_steps(
    session: Session, dso: Caller, programme_id: str, window: Window, day: Day | None = None
) -> Page[Step]:
    """What the programme has done by itself, and what it has missed, in the order of time."""
    own = select(StepRow).filter_by(programme_id=own_programme(session, dso, programme_id).id)
    return window.of_query(
        session, own.filter_by(day=day) if day else own, StepRow.id, view_as(Step)
    )


def get_spending(
    session: Session, dso: Caller, programme_id: str, day: Day | None = None
) -> MonthSpending:
    """What is spent in the month of a day, by default today, and the budget that holds on it."""
    programme = own_programme(session, dso, programme_id)
    ruled = rules.on_day(session, programme, day or programme.today)
    by_day = budgets.spent_by_day(session, programme.grid, ruled.day)
    budget, spent = ruled.rules.spending.month_budget, round(sum(by_day.values()), 6)
    return MonthSpending(month=f"{ruled.day:%Y-%m}", budget=budget, spent=spent, by_day=by_day)


def _view(ruled: DayRules, row: DayRow | None) -> ProgrammeDay:
    outlook = row.outlook if row and row.outlook else _UNCHECKED
    return ProgrammeDay(
        day=ruled.day,
        status="waiting" if row is None else "over" if row.is_over else "active",
        forecast_due_at=ruled.forecast_due_at,
        gate_at=ruled.gate_at,
        assessment_id=row.assessment_id if row else None,
        call_id=row.call_id if row else None,
        **{name: outlook[name] for name in _UNCHECKED},
    )
