"""Which resources and which days a grid check is about."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.names import Names, named_as
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.grid_check import DEFAULT_CHECKED_DAYS, NewGridCheck
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.grid.limits import Limits
from flexclear.core.time import Horizon
from flexclear.flex.calls.days import conflicting_horizon
from flexclear.flex.grids import history
from flexclear.flex.grids.table_kinds import CONTINGENCY_RULES
from flexclear.flex.grids.tables import ScheduleRow


@dataclass(frozen=True)
class ChosenDay:
    horizon: Horizon
    limits: Limits
    schedule: ScheduleRow | None


def stands(grid_id: str) -> ColumnElement[bool]:
    """Select the grid's resources that are pending or approved, and not retired."""
    is_wanted = ResourceRow.status.in_(("pending", "approved"))
    return (ResourceRow.grid_id == grid_id) & is_wanted & ResourceRow.current()


def chosen_resources(session: Session, grid_id: str, request: NewGridCheck) -> list[ResourceRow]:
    """Return them in the order of their ids."""
    if isinstance(request.resources, list):
        return named_resources(session, grid_id, request.resources)
    query = select(ResourceRow).where(stands(grid_id))
    if request.resources == "pending":
        query = query.where(ResourceRow.awaits_decision())
    return sorted(session.scalars(query), key=lambda row: row.id)


def named_resources(session: Session, grid_id: str, written: Sequence[str]) -> list[ResourceRow]:
    """Return the resources with these ids, names or connections, or refuse with every fault."""
    on_grid = select(ResourceRow).filter_by(grid_id=grid_id).where(named_as(written))
    names, found, faults = Names(session.scalars(on_grid), are_own=False), {}, []
    for position, name in enumerate(written):
        field = f"resources.{position}"
        if isinstance(row := names.one(name), Fault):
            faults.append(Fault(field=field, message=row.message))
        elif not row.is_current:
            faults.append(Fault(field=field, message=f"{quote(name)} is rejected or retired"))
        else:
            found[row.id] = row
    refuse(faults)
    return [found[resource_id] for resource_id in sorted(found)]


def chosen_days(session: Session, grid_id: str, request: NewGridCheck) -> list[ChosenDay]:
    """A day without a schedule has the zone and the limits of the grid's latest one."""
    of_grid = select(ScheduleRow).filter_by(grid_id=grid_id)
    newest_first = of_grid.order_by(ScheduleRow.day.desc(), ScheduleRow.id.desc())
    latest = session.scalar(newest_first.limit(1))
    zone = request.timezone or (latest.horizon.timezone if latest else "UTC")
    scheduled = of_grid.with_only_columns(ScheduleRow.day).distinct()
    recent = scheduled.order_by(ScheduleRow.day.desc()).limit(DEFAULT_CHECKED_DAYS)
    today = now().astimezone(ZoneInfo(zone)).date()
    chosen = []
    for day in sorted(request.days or session.scalars(recent).all() or [today]):
        schedule = _latest_schedule(session, grid_id, day)
        horizon = schedule.horizon if schedule else Horizon(day=day, timezone=zone)
        stated = Limits(**source.limits) if (source := schedule or latest) else Limits()
        try:
            limits = request.limits.applied_to(stated)
            for rules in CONTINGENCY_RULES.rows(session, history.in_force(session, grid_id, day)):
                rules.limits.applied_to(limits)
        except InputError:
            message = f"min_vm_pu should be below max_vm_pu, with the other limits of {day}"
            raise InputError(Fault(field="limits", message=message)) from None
        chosen.append(ChosenDay(horizon, limits, schedule))
    return chosen


def _latest_schedule(session: Session, grid_id: str, day: date) -> ScheduleRow | None:
    """Return the day's latest schedule of those that count periods as its calls do."""
    of_day = select(ScheduleRow).filter_by(grid_id=grid_id, day=day).order_by(ScheduleRow.id.desc())
    rows = session.scalars(of_day).all()
    return next((row for row in rows if not conflicting_horizon(session, row)), None)
