"""A grid's day as it stands: what its calls have committed, and what the DSO has learnt since."""

from collections import defaultdict
from datetime import datetime

from sqlalchemy import Select, func, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import leg_view
from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.clearing import Commitment
from flexclear.contracts.forwarding import Leg
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule
from flexclear.flex.calls import days
from flexclear.flex.engine.case import GridDay
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.real_time.changes import Changes, latest_schedule, latest_switching
from flexclear.flex.real_time.tables import UpdateRow

_DECIMALS = 9


def revision(session: Session, schedule: ScheduleRow) -> int:
    """Count all that outdates a sealed input: awards, cancellations, sales and switching."""
    switched = _updates_of(schedule).where(UpdateRow.switches).with_only_columns(func.count())
    awards = sum(product.revision(session, schedule) for product in PRODUCTS)
    return awards + session.execute(switched).scalar_one() + len(_sold_elsewhere(session, schedule))


def schedule_revision(session: Session, schedule: ScheduleRow) -> int:
    """Count all that `grid_day` lays over this schedule: `revision`, and its forecast updates."""
    forecasts = select(func.count()).where(
        UpdateRow.schedule_id == schedule.id, ~UpdateRow.switches
    )
    return revision(session, schedule) + session.execute(forecasts).scalar_one()


def changes_of(session: Session, schedule: ScheduleRow) -> list[Changes]:
    """Return a schedule's updates in order, and the switching of the day's other schedules."""
    relevant = or_(UpdateRow.schedule_id == schedule.id, UpdateRow.switches)
    found = []
    in_order = _updates_of(schedule).where(relevant).order_by(UpdateRow.number)
    for row in session.scalars(in_order).all():
        changes = documents.load(session, row.changes, Changes)
        found.append(changes if row.schedule_id == schedule.id else changes.without_powers())
    return found


def remaining_day(session: Session, schedule: ScheduleRow, asked_at: datetime) -> GridDay:
    """Return the day as it stands now, without the periods that are over."""
    return grid_day(session, schedule, days.first_period(session, schedule, asked_at))


def grid_day(session: Session, schedule: ScheduleRow, first: int = 1) -> GridDay:
    """Return the schedule with the day's updates and commitments, from the period `first` on."""
    days.check_periods(session, schedule)
    changes = changes_of(session, schedule)
    return GridDay(
        horizon=schedule.horizon,
        limits=Limits(**schedule.limits),
        grid=documents.load(session, schedule.grid.document, Grid),
        schedule=latest_schedule(documents.load(session, schedule.document, Schedule), changes),
        switching=latest_switching(changes),
        commitments=_commitments(session, schedule),
        first_period=first,
    )


def _updates_of(schedule: ScheduleRow) -> Select[UpdateRow]:
    same_day = ScheduleRow.grid_id == schedule.grid_id, ScheduleRow.day == schedule.day
    return select(UpdateRow).select_from(UpdateRow).join(UpdateRow.schedule).where(*same_day)


def _sold_elsewhere(session: Session, schedule: ScheduleRow) -> list[tuple[LegRow, float]]:
    """Return each sale of a forwarded block, in whichever market, with its MW."""
    sales = []
    for row in sorted(days.legs_of(session, schedule), key=lambda row: row.id):
        leg: Leg | None = leg_view(row)
        while leg:
            sales += [(row, leg.sold_mw)] if leg.sold_mw else []
            leg = leg.onward
    return sales


def _commitments(session: Session, schedule: ScheduleRow) -> list[Commitment]:
    injected: dict[tuple[int, int], complex] = defaultdict(complex)
    for leg, mw in _sold_elsewhere(session, schedule):
        injected[leg.period, leg.terms["bus"]] += mw * complex(1, leg.terms["mvar_per_mw"])
    for product in PRODUCTS:
        for period, bus, mva in product.injections(session, schedule):
            injected[period, bus] += mva
    return [
        Commitment(
            period=period,
            bus=bus,
            p_mw=round(mva.real, _DECIMALS) + 0.0,
            q_mvar=round(mva.imag, _DECIMALS) + 0.0,
        )
        for (period, bus), mva in injected.items()
    ]
