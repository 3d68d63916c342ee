"""A grid's day as it stands: what its calls have committed, and what the DSO has learnt since."""

from collections.abc import Container, Iterable
from datetime import datetime

from sqlalchemy import Select, func, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.storage import documents
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.schedule import Schedule
from flexclear.core.grid.switching import Switching
from flexclear.flex.calls import commitments, days, staleness
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import GridDay
from flexclear.flex.grids import calendar, history, table_kinds
from flexclear.flex.grids.spots import Spots
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.real_time.actual_faults import faulted_periods, without_second_faults
from flexclear.flex.real_time.changes import Changes, latest_schedule, latest_switching
from flexclear.flex.real_time.tables import UpdateRow


def revision(session: Session, schedule: ScheduleRow) -> int:
    """Count all that outdates a sealed input.

    That is awards, cancellations, shortfalls, sales in other markets, switching, planned outages,
    versions and their tables.
    """
    switched = _updates_of(schedule).where(UpdateRow.switches).with_only_columns(func.count())
    return (
        sum(product.revision(session, schedule) for product in PRODUCTS)
        + session.execute(switched).scalar_one()
        + commitments.revision(session, schedule)
        + calendar.revision(session, schedule.grid_id, schedule.horizon)
        + history.revision(session, schedule.grid_id, schedule.day)
    )


def schedule_revision(session: Session, schedule: ScheduleRow) -> int:
    """Count all that `grid_day` lays over this schedule: `revision`, and its forecast updates."""
    is_forecast = UpdateRow.schedule_id == schedule.id, ~UpdateRow.switches
    forecasts = select(func.count()).where(*is_forecast)
    return revision(session, schedule) + session.execute(forecasts).scalar_one()


def locator_of(session: Session, schedule: ScheduleRow) -> Spots:
    """Return the locator for the version that is in force on the schedule's day."""
    return Spots.on_day(session, schedule.grid_id, schedule.day)


def changes_of(
    session: Session, schedule: ScheduleRow, version: int, forecast: ScheduleRow | None = None
) -> list[Changes]:
    """Return a schedule's updates in order, and the switching of the day's other schedules.

    A newer `forecast` brings its own updates, and supersedes the powers of those before it.
    """
    forecast = forecast or schedule
    relevant = or_(UpdateRow.schedule_id.in_({schedule.id, forecast.id}), UpdateRow.switches)
    found = []
    in_order = _updates_of(schedule).where(relevant).order_by(UpdateRow.number)
    for row in session.scalars(in_order).all():
        changes = documents.load(session, row.changes, Changes)
        is_later = row.schedule_id == schedule.id and row.made > forecast.made
        if not (row.schedule_id == forecast.id or is_later):
            changes = changes.without_powers()
        moved = history.renumbering(session, schedule.grid_id, row.version, version)
        found.append(changes.renumbered(moved))
    return found


def switching_of(
    session: Session, schedule: ScheduleRow, version: int, changes: Iterable[Changes]
) -> list[Switching]:
    """Return the day's planned outages, with the switching of these updates laid over them."""
    planned = calendar.switching(session, schedule.grid_id, version, schedule.horizon)
    return latest_switching([planned, *(change.switching for change in changes)])


def remaining_day(
    session: Session, schedule: ScheduleRow, asked_at: datetime, locator: Spots
) -> GridDay:
    """Return the day as it stands now, without the periods that are over."""
    return grid_day(session, schedule, locator, days.first_period(session, schedule, asked_at))


def call_day(
    session: Session, call: CallRow, locator: Spots, without_calls: Container[str] = ()
) -> GridDay:
    """Return what remains of a call's day, on the forecast that the call goes by."""
    schedule = call.schedule
    first = max(call.first_to_order, days.first_period(session, schedule, call.created_at))
    forecast = staleness.forecast_of(session, call)
    day = grid_day(session, schedule, locator, first, forecast, without_calls)
    if call.kind == "day_ahead":
        return day
    faulted = faulted_periods(day, changes_of(session, schedule, locator.version))
    return without_second_faults(day, faulted, call.mandate["firm_periods"])


def grid_day(
    session: Session,
    schedule: ScheduleRow,
    locator: Spots,
    first: int = 1,
    forecast: ScheduleRow | None = None,
    without_calls: Container[str] = (),
) -> GridDay:
    """Return the schedule with the day's updates and commitments, from the period `first` on.

    All of it is in the numbers of the locator's version. The powers are those of `forecast`, if
    that is given, and the awards and sales of `without_calls` are left out.
    """
    days.check_periods(session, schedule)
    forecast, version = forecast or schedule, locator.version
    changes = changes_of(session, schedule, version, forecast)
    moved = history.renumbering(session, schedule.grid_id, forecast.version, version)
    posted = moved.schedule(documents.load(session, forecast.document, Schedule))
    committed = commitments.of_day(session, schedule, locator, without_calls)
    day = GridDay(
        horizon=schedule.horizon,
        limits=Limits(**schedule.limits),
        grid=history.model_of(session, locator.row),
        schedule=latest_schedule(posted, changes),
        switching=switching_of(session, schedule, version, changes),
        commitments=committed,
        portfolios=locator.portfolios(),
        first_period=first,
    )
    day = table_kinds.with_tables(session, locator.row, day)
    return day if schedule.contingencies is None else _with_only(day, schedule.contingencies)


def _with_only(day: GridDay, contingencies: Container[str]) -> GridDay:
    steps = [step for step in day.contingencies if step.contingency in contingencies]
    return day.model_copy(update={"contingencies": steps, "single_outages": False})


def _updates_of(schedule: ScheduleRow) -> Select[UpdateRow]:
    same_day = ScheduleRow.grid_id == schedule.grid_id, ScheduleRow.day == schedule.day
    return select(UpdateRow).select_from(UpdateRow).join(UpdateRow.schedule).where(*same_day)
