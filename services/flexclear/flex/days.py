"""A grid's day: what all its calls have committed, and what the DSO has learnt since."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Select, func, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import leg_view, legs_from
from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import now, serialise
from flexclear.contracts.flex.clearing import Commitment, Move
from flexclear.contracts.forwarding import Leg
from flexclear.core.errors import Fault, InputError
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.time import Horizon
from flexclear.flex.changes import Changes, latest_schedule, latest_switching
from flexclear.flex.engine.case import GridDay
from flexclear.flex.tables import AwardRow, CallRow, ProfileAwardRow, ScheduleRow, UpdateRow

_DECIMALS = 9


def lock_day(session: Session, schedule: ScheduleRow) -> None:
    """Held to open a call, to post an update and to publish a result."""
    serialise(session, f"day {schedule.grid_id} {schedule.day}")


def calls_of(schedule: ScheduleRow) -> Select[CallRow]:
    """Those on any schedule of the same grid and day, unless they were cancelled."""
    same_day = ScheduleRow.grid_id == schedule.grid_id, ScheduleRow.day == schedule.day
    return select(CallRow).join(ScheduleRow).where(*same_day, ~CallRow.cancelled)


def awards_of(schedule: ScheduleRow) -> Select[AwardRow]:
    """What was activated or reserved on the same grid and day."""
    call_ids = calls_of(schedule).with_only_columns(CallRow.id)
    won = or_(AwardRow.mw > 0, AwardRow.reserved_mw > 0)
    return select(AwardRow).where(AwardRow.call_id.in_(call_ids), won)


def orders_of(schedule: ScheduleRow) -> Select[ProfileAwardRow]:
    """The profiles that were ordered on the same grid and day, cancelled ones too."""
    call_ids = calls_of(schedule).with_only_columns(CallRow.id)
    query = select(ProfileAwardRow).where(ProfileAwardRow.call_id.in_(call_ids))
    return query.where(ProfileAwardRow.option.is_not(None))


def legs_of(session: Session, schedule: ScheduleRow) -> Sequence[LegRow]:
    """What has gone on to other markets from the same grid and day."""
    return session.scalars(legs_from(calls_of(schedule).with_only_columns(CallRow.id))).all()


def _sold_elsewhere(session: Session, schedule: ScheduleRow) -> list[tuple[LegRow, float]]:
    """Each sale on its own, in whichever market."""
    sales = []
    for row in sorted(legs_of(session, schedule), key=lambda row: row.id):
        leg: Leg | None = leg_view(row)
        while leg:
            sales += [(row, leg.sold_mw)] if leg.sold_mw else []
            leg = leg.onward
    return sales


def check_periods(session: Session, schedule: ScheduleRow) -> None:
    """Awards name periods, so all calls of a day must count them alike."""
    if other := conflicting_horizon(session, schedule):
        message = f"this grid already has a call for {other.label}"
        raise InputError(Fault(field="period_minutes", message=message))


def conflicting_horizon(session: Session, schedule: ScheduleRow) -> Horizon | None:
    """Return the horizon of a call that counts the day's periods otherwise, if there is one."""
    horizons = session.scalars(calls_of(schedule).with_only_columns(ScheduleRow.horizon)).all()
    return next((Horizon(**given) for given in horizons if given != schedule.horizon), None)


def revision(session: Session, schedule: ScheduleRow) -> int:
    """Grows with all that outdates a sealed input: awards, cancellations, sales and switching."""
    awards = select(func.count()).select_from(awards_of(schedule).subquery())
    switched = _updates_of(schedule).where(UpdateRow.switches).with_only_columns(func.count())
    orders = orders_of(schedule).with_only_columns(
        func.count() + func.count(ProfileAwardRow.cancelled_at)
    )
    counts = (session.execute(own).scalar_one() for own in (awards, orders, switched))
    return sum(counts) + len(_sold_elsewhere(session, schedule))


def schedule_revision(session: Session, schedule: ScheduleRow) -> int:
    """Count all that `grid_day` lays over this schedule: `revision`, and its forecast updates."""
    forecasts = select(func.count()).where(
        UpdateRow.schedule_id == schedule.id, ~UpdateRow.switches
    )
    return revision(session, schedule) + session.execute(forecasts).scalar_one()


def first_period(session: Session, schedule: ScheduleRow, asked_at: datetime) -> int:
    """The one that is running, or a later one that an update has moved on to.

    The clock does not count for what was asked after the day's end, which is a study of the past.
    """
    horizon = Horizon(**schedule.horizon)
    running = 1 if asked_at >= horizon.end else horizon.period_at(min(now(), horizon.end))
    moved_on = calls_of(schedule).filter(CallRow.kind == "exercise")
    stated = session.scalar(moved_on.with_only_columns(func.max(CallRow.first_period)))
    return max(running, stated or 1)


def changes_of(session: Session, schedule: ScheduleRow) -> list[Changes]:
    """A new schedule has forecasts of its own, but the day's outages and switch states hold on."""
    relevant = or_(UpdateRow.schedule_id == schedule.id, UpdateRow.switches)
    found = []
    for row in session.scalars(
        _updates_of(schedule).where(relevant).order_by(UpdateRow.number)
    ).all():
        changes = documents.load(session, row.changes, Changes)
        found.append(changes if row.schedule_id == schedule.id else changes.without_powers())
    return found


def _updates_of(schedule: ScheduleRow) -> Select[UpdateRow]:
    same_day = ScheduleRow.grid_id == schedule.grid_id, ScheduleRow.day == schedule.day
    return select(UpdateRow).select_from(UpdateRow).join(UpdateRow.schedule).where(*same_day)


def grid_day(session: Session, schedule: ScheduleRow, first: int = 1) -> GridDay:
    """As it stands now."""
    check_periods(session, schedule)
    changes = changes_of(session, schedule)
    return GridDay(
        horizon=Horizon(**schedule.horizon),
        limits=Limits(**schedule.limits),
        grid=documents.load(session, schedule.grid.document, Grid),
        schedule=latest_schedule(documents.load(session, schedule.document, Schedule), changes),
        switching=latest_switching(changes),
        commitments=_commitments(session, schedule),
        first_period=first,
    )


def _commitments(session: Session, schedule: ScheduleRow) -> list[Commitment]:
    injected: dict[tuple[int, int], complex] = defaultdict(complex)
    for leg, mw in _sold_elsewhere(session, schedule):
        injected[leg.period, leg.terms["bus"]] += mw * complex(1, leg.terms["mvar_per_mw"])
    awards = session.scalars(awards_of(schedule).where(AwardRow.mw > 0))
    for award in sorted(awards, key=lambda award: (award.call_id, award.block)):
        per_mw = complex(1, award.reactive_mvar_per_mw) * (1 if award.direction == "up" else -1)
        injected[award.period, award.bus] += award.mw * per_mw
        for payback in award.paybacks:
            injected[payback["period"], award.bus] -= payback["mw"] * per_mw
    for order in session.scalars(orders_of(schedule).order_by(ProfileAwardRow.id)):
        for move in (Move(**own) for own in order.moves if order.stands):
            injected[move.period, move.bus] += move.injection_mw
    return [
        Commitment(
            period=period,
            bus=bus,
            p_mw=round(mva.real, _DECIMALS) + 0.0,
            q_mvar=round(mva.imag, _DECIMALS) + 0.0,
        )
        for (period, bus), mva in injected.items()
    ]
