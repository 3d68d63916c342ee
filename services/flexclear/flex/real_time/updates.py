"""Use cases in real time: the DSO posts what has changed, options are used, and a call follows."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing import ClearingOptions, FullResult, Need
from flexclear.contracts.flex.events import ScheduleChecked
from flexclear.contracts.flex.real_time import NewUpdate, Update
from flexclear.contracts.flex.spending import Spending
from flexclear.core.delivery import SettlementTerms
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.grid.switching import topology_faults
from flexclear.flex.calls import calls, day_state, days, sealing, spending
from flexclear.flex.calls.needs import Asked, within_mandate
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import schedules
from flexclear.flex.grids.schedules import SCHEDULES
from flexclear.flex.grids.table_kinds import VersionModel
from flexclear.flex.grids.tables import GridRow, ScheduleRow
from flexclear.flex.programmes import rules, strictness
from flexclear.flex.real_time.changes import Changes
from flexclear.flex.real_time.tables import Origin, UpdateRow

_MOST_SECONDS = 60.0
"""A clearing in real time may take at most this long."""
_LEAD = timedelta(seconds=60)
"""A real-time gate closes this long before its first period, if there is that much time."""
_SHORTEST_GATE = timedelta(seconds=30)
_PLANNED_AHEAD = timedelta(days=1)
"""Switching that is known this long before its day is planned work, and gets a warning."""


class FaultNeeds(NamedTuple):
    """This is how a day stands against its contingencies after an exercise."""

    needs: Sequence[Need] = ()
    covered_periods: Sequence[int] = ()
    """A fault would congest these periods too, and the options that are still held mend it."""


def post_update(
    session: Session,
    dso: Caller,
    schedule_id: str,
    new: NewUpdate,
    model: VersionModel,
    changes: Changes,
) -> Update:
    """Store changes that were read against this version of the grid, and have them checked."""
    schedule = SCHEDULES.find(session, dso, schedule_id)
    days.lock_day(session, schedule)
    if changes.switching:
        earlier = day_state.changes_of(session, schedule, model.number)
        switching = day_state.switching_of(session, schedule, model.number, [*earlier, changes])
        refuse(topology_faults(model.grid, switching, schedule.horizon))
    if rules.programme_of(session, schedule.grid_id):  # It acts on the latest forecast alone.
        latest = schedules.latest_of_day(session, schedule.grid_id, schedule.day)
        schedule = latest if latest and latest.horizon == schedule.horizon else schedule
    periods = _periods(session, schedule, new)
    return _view(start_exercise(session, schedule, periods, new, model.number, changes))


def start_exercise(
    session: Session,
    schedule: ScheduleRow,
    periods: Sequence[int],
    new: NewUpdate,
    version: int,
    changes: Changes,
    origin: Origin = "dso",
) -> UpdateRow:
    """Store an update, and have options used in these periods. The day must be locked."""
    exercise = CallRow(
        id=new_id("call"),
        schedule=schedule,
        version=version,
        kind="exercise",
        gate_at=now(),
        first_period=periods[0],
        mandate={"firm_periods": list(periods)},
        needs=[],
    )
    _set_terms(session, exercise, new)
    row = UpdateRow(
        id=new_id("update"),
        schedule=schedule,
        exercise=exercise,
        changes=documents.store(session, changes),
        version=version,
        switches=bool(changes.switching),
        gate_seconds=new.gate_seconds,
        origin=origin,
    )
    added(session, row)
    schedules.outdate_earlier_release(session, schedule)
    sealing.CALLS.seal(session, exercise)
    session.flush()
    return row


def _set_terms(session: Session, exercise: CallRow, new: NewUpdate) -> None:
    """Give an exercise the terms of its programme, or else those of the day's last call."""
    schedule = exercise.schedule
    if ruled := rules.on_grid(session, schedule.grid_id, schedule.day):
        options = ruled.rules.options.model_dump()
        # Only the clock ends a programme's periods, so those before the update's do not lapse.
        next_to_begin = max(schedule.horizon.period_at(now()) + 1, 1)
        exercise.first_period = min(exercise.first_period, next_to_begin)
        strictness.impose_on_exercise(session, ruled, exercise, new)
    else:
        day_ahead = days.calls_of(schedule).where(CallRow.kind == "day_ahead")
        latest = session.scalar(day_ahead.order_by(CallRow.id.desc()).limit(1))
        options = latest.options if latest else ClearingOptions().model_dump()
        exercise.terms = latest.terms if latest else SettlementTerms().model_dump()
        terms = new.model_dump(include={"contingency_cover", "fault_probability"})
        limits = new.model_dump(include=set(Spending.model_fields), exclude_none=True)
        earlier = spending.predecessor(session, schedule)
        spending.set_terms(session, exercise, earlier, terms, limits)
    options = options | new.model_dump(include={"min_effectiveness"}, exclude_none=True)
    seconds = min(options["time_limit_seconds"], _MOST_SECONDS)
    exercise.options = options | {"time_limit_seconds": seconds}


def conclude(
    session: Session, exercise: CallRow, result: FullResult, for_faults: FaultNeeds
) -> None:
    """Once the options have been used, call for what is still missing, now or after a fault."""
    row = session.scalars(select(UpdateRow).filter_by(exercise_id=exercise.id)).one()
    row.congested_periods = sorted({violation.period for violation in result.congestions})
    remaining = {violation.period for violation in result.remaining}
    row.remaining_periods = sorted(remaining.intersection(exercise.mandate["firm_periods"]))
    row.insecure_periods = sorted({need.period for need in for_faults.needs})
    checked = ScheduleChecked(
        congested_periods=sorted({need.period for need in result.needs}),
        insecure_periods=row.insecure_periods,
    )
    # A need for faults takes in the intact grid's need of the same period.
    joined = {(need.period, need.direction): need for need in (*result.needs, *for_faults.needs)}
    found = sorted(joined.values(), key=lambda need: need.period)
    asked = within_mandate(exercise.stated_mandate, found, checked, held_shares={})
    if asked.needs and row.origin != "options_only":
        covered = set(for_faults.covered_periods) - {need.period for need in asked.needs}
        call = _open_call_for(session, row, asked.needs) or _call(session, row, asked, covered)
        row.call_id = call.id
    announce(session, row.schedule.grid.dso_id, "update.checked", row.id, _view(row))


def list_updates(session: Session, dso: Caller, window: Window, schedule_id: str) -> Page[Update]:
    schedule = SCHEDULES.find(session, dso, schedule_id)
    return UPDATES.page(session, dso, window, UpdateRow.schedule_id == schedule.id)


def _periods(session: Session, schedule: ScheduleRow, new: NewUpdate) -> range:
    horizon, earliest = schedule.horizon, days.first_period(session, schedule, now())
    count, running = horizon.period_count, horizon.period_at(now())
    next_to_begin = min(running + 1, count) if running <= count else 1
    first, last = new.first_period or max(earliest, next_to_begin), new.last_period or count
    for field, period in (("first_period", first), ("last_period", last)):
        if period > count:
            raise InputError(Fault(field=field, message=horizon.lacks(period)))
    if first < earliest:
        message = f"the periods before {earliest} are over, and their options have lapsed"
        raise InputError(Fault(field="first_period", message=message))
    if last < first:
        raise InputError(Fault(field="last_period", message=f"is before the first, {first}"))
    return range(first, last + 1)


def _open_call_for(session: Session, row: UpdateRow, needs: Sequence[Need]) -> CallRow | None:
    """Find a call that still takes bids and asks for all this, on the same terms.

    It will see the latest update.
    """

    def places(needs: Iterable[Need]) -> set[tuple[int, str, str, int]]:
        return {
            (need.period, need.direction, need.product, bus) for need in needs for bus in need.buses
        }

    query = select(CallRow).filter_by(schedule_id=row.schedule_id, kind="real_time")
    version = day_state.locator_of(session, row.schedule).version
    for call in session.scalars(query.filter_by(version=version).where(CallRow.is_open())):
        asks_for_all = places(needs) <= places(Need(**need) for need in call.needs)
        if asks_for_all and spending.has_same_terms(call, row.exercise):
            return call
    return None


def _call(session: Session, row: UpdateRow, asked: Asked, covered: set[int]) -> CallRow:
    """Open a real-time call. Held options mend the faults of the `covered` periods."""
    exercise, gate_at = row.exercise, now() + timedelta(seconds=row.gate_seconds)
    horizon = row.schedule.horizon
    if exercise.created_at < horizon.end:
        due = horizon.start_of(min(need.period for need in asked.needs)) - _LEAD
        gate_at = min(gate_at, max(due, now() + _SHORTEST_GATE))
    inherited = ("schedule", "first_period", "mandate", "options", "terms")
    of_programme = ("programme_id", "programme_terms")
    call = CallRow(
        id=new_id("call"),
        kind="real_time",
        gate_at=gate_at,
        **{field: getattr(exercise, field) for field in (*inherited, *of_programme)},
    )
    if exercise.stated_mandate.contingency_cover == "firm":  # Its firm periods count no options.
        firm = [period for period in exercise.mandate["firm_periods"] if period not in covered]
        call.mandate = call.mandate | {"firm_periods": firm, "option_periods": sorted(covered)}
    spending.set_terms(session, call, exercise, terms={}, limits={})
    calls.add_call(session, call, asked)
    return call


def get_update(session: Session, dso: Caller, update_id: str) -> Update:
    """Waits until the check has ended."""
    return UPDATES.get(session, dso, update_id)


def _view(row: UpdateRow) -> Update:
    job, periods = row.exercise.job, row.exercise.mandate["firm_periods"]
    assert job is not None
    unfinished = "failed" if job.failure else "checking"
    status = unfinished if row.congested_periods is None else "checked"
    span = {"first_period": periods[0], "last_period": periods[-1]}
    outcome = {"status": status, "error": job.failure, "warnings": _warnings(row)}
    return view_with(Update, row, **span, **outcome, job_id=job.id)


def _warnings(row: UpdateRow) -> list[str]:
    schedule = row.schedule
    if not row.switches or schedule.horizon.start - row.created_at < _PLANNED_AHEAD:
        return []
    return [
        f"{schedule.day} is more than a day ahead, yet an update uses options and calls for what "
        f"is missing at once. Enter planned work at /v1/flex/grids/{schedule.grid_id}/outages, "
        "which buys nothing."
    ]


UPDATES = owned_by("update", GridRow.dso_id, _view, UpdateRow.schedule, ScheduleRow.grid)
