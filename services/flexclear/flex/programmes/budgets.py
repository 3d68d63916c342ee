"""What a grid's calls have spent of a month's budget."""

from collections import defaultdict
from datetime import date, timedelta

from sqlalchemy import Double, cast, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import serialise
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.tables import GridRow, ScheduleRow
from flexclear.flex.products.blocks.tables import AwardRow
from flexclear.flex.products.options import set_aside


def lock_budget(session: Session, call: CallRow) -> None:
    """Keep the calls for other days from spending. The lock comes right after that of the day."""
    if call.programme_id:
        serialise(session, f"budget {call.programme_id}")


def spent_by_day(session: Session, grid: GridRow, day: date) -> dict[date, float]:
    """Return what was awarded for each day of this day's month, and what options may still cost.

    A shortfall frees no money, since a corrected reading could make it due again.
    """
    first = day.replace(day=1)
    last = (first + timedelta(days=31)).replace(day=1) - timedelta(days=1)
    in_month = ScheduleRow.grid_id == grid.id, ScheduleRow.day.between(first, last)
    calls = select(CallRow.id).join(ScheduleRow).where(*in_month)
    awarded = select(LineRow.day, func.sum(cast(LineRow.awarded, Double))).where(
        LineRow.payer_id == grid.dso_id,
        LineRow.day.between(first, last),
        LineRow.status != "cancelled",
        LineRow.subject_id.in_(calls),
    )
    spent = defaultdict(float, session.execute(awarded.group_by(LineRow.day)).all())
    reserving = calls.where(ScheduleRow.day >= now().date() - timedelta(days=1)).where(
        select(AwardRow).where(AwardRow.call_id == CallRow.id, AwardRow.reserved_mw > 0).exists()
    )
    schedules = session.scalars(reserving.with_only_columns(ScheduleRow))
    for schedule in {schedule.day: schedule for schedule in schedules}.values():
        spent[schedule.day] += set_aside(session, schedule)
    return {day: round(amount, 6) for day, amount in sorted(spent.items())}


def left_for(session: Session, call: CallRow) -> float:
    """Return what the day's and the month's budgets leave for a call under a programme."""
    assert call.programme_terms is not None
    terms, spent = call.programme_terms, spent_by_day(session, call.grid, call.schedule.day)
    day_left = terms["day_budget"] - max(spent.get(call.schedule.day, 0.0), 0.0)
    return max(round(min(day_left, terms["month_budget"] - max(sum(spent.values()), 0.0)), 6), 0.0)
