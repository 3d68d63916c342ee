"""A grid's day, which all calls on its schedules share: its lock, its periods and its calls."""

from collections.abc import Sequence
from datetime import date, datetime

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import legs_from
from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import serialise
from flexclear.core.errors import Fault, InputError
from flexclear.core.time import Horizon
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import history
from flexclear.flex.grids.sites import Site, site_of
from flexclear.flex.grids.spots import Spread
from flexclear.flex.grids.tables import ScheduleRow


def lock_day(session: Session, schedule: ScheduleRow) -> None:
    """Take the lock that is needed to add a schedule, a call, an update or a result."""
    lock_date(session, schedule.grid_id, schedule.day)


def lock_date(session: Session, grid_id: str, day: date) -> None:
    """Lock a day that may have no schedule yet.

    A transaction locks a grid, its days in order, gates, payees and last the event feed.
    """
    serialise(session, shared=history.grid_lock(grid_id))
    serialise(session, f"day {grid_id} {day}")


def calls_of(schedule: ScheduleRow) -> Select[CallRow]:
    """Select the calls on any schedule of the same grid and day, unless they were cancelled."""
    same_day = ScheduleRow.grid_id == schedule.grid_id, ScheduleRow.day == schedule.day
    return select(CallRow).join(ScheduleRow).where(*same_day, ~CallRow.cancelled)


def call_ids_of(schedule: ScheduleRow) -> Select[str]:
    return calls_of(schedule).with_only_columns(CallRow.id)


def legs_of(session: Session, schedule: ScheduleRow) -> Sequence[LegRow]:
    """Return the bids that have gone on to other markets from the same grid and day."""
    return session.scalars(legs_from(call_ids_of(schedule))).all()


def site_of_leg(leg: LegRow) -> tuple[Site, int]:
    """Return where a forwarded block lies, and the version of the grid in which it was named."""
    terms = leg.terms
    version = terms.get("version", history.FIRST_VERSION)
    return site_of(terms["bus"], terms.get("connection")), version


def place_of_leg(leg: LegRow) -> tuple[Site | Spread, int]:
    """Return a forwarded block's resources if it named any, and otherwise its site."""
    site, version = site_of_leg(leg)
    return (Spread(pool_id, "up") if (pool_id := leg.terms.get("pool_id")) else site), version


def check_periods(session: Session, schedule: ScheduleRow) -> None:
    """Refuse a schedule whose periods differ from those of the day's calls and their awards."""
    if other := conflicting_horizon(session, schedule):
        message = f"this grid already has a call for {other.label}"
        raise InputError(Fault(field="period_minutes", message=message))


def conflicting_horizon(session: Session, schedule: ScheduleRow) -> Horizon | None:
    """Return the horizon of a call that counts the day's periods otherwise, if there is one."""
    query = calls_of(schedule).with_only_columns(ScheduleRow.horizon_fields)
    horizons = session.scalars(query).all()
    return next((Horizon(**given) for given in horizons if given != schedule.horizon_fields), None)


def first_period(session: Session, schedule: ScheduleRow, asked_at: datetime) -> int:
    """Return the period that is running, or a later one that an update has moved on to.

    The clock does not count for what was asked after the day's end, which is a study of the past.
    """
    horizon = schedule.horizon
    running = 1 if asked_at >= horizon.end else horizon.period_at(min(now(), horizon.end))
    moved_on = calls_of(schedule).filter(CallRow.kind == "exercise")
    stated = session.scalar(moved_on.with_only_columns(func.max(CallRow.first_period)))
    return max(running, stated or 1)
