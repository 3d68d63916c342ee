"""The grid and the worst states on which a tender is checked, in the indices of its version."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.programmes import Rules
from flexclear.contracts.flex.tenders import StateSource
from flexclear.core.errors import Fault, InputError
from flexclear.core.grid.renumbering import Renumbering
from flexclear.core.grid.schedule import Schedule
from flexclear.flex.calls import day_state
from flexclear.flex.engine.tenders.case import WorstState
from flexclear.flex.grids import history
from flexclear.flex.grids.schedules import SCHEDULES
from flexclear.flex.grids.table_kinds import (
    CONTINGENCIES,
    CONTINGENCY_RULES,
    RATINGS,
    TAP_CONTROLLERS,
    with_operated_taps,
)
from flexclear.flex.grids.tables import VersionRow
from flexclear.flex.real_time.changes import latest_schedule
from flexclear.flex.tenders.drawing import Drawn

_Power = tuple[str, int, float, float | None]


def operated_grid(session: Session, version: VersionRow, rules: Rules) -> dict[str, object]:
    """Return the fields of a tender's case that describe its grid and limits."""
    grid, controllers = history.model_of(session, version), TAP_CONTROLLERS.rows(session, version)
    fields = {
        "grid": with_operated_taps(grid, controllers, version.fixed_taps),
        "limits": rules.limits,
        "ratings": RATINGS.rows(session, version),
        "contingencies": CONTINGENCIES.rows(session, version),
    }
    for for_faults in CONTINGENCY_RULES.rows(session, version):
        fields |= {"single_outages": for_faults.single_outages}
        fields |= {"contingency_limits": for_faults.limits}
    return fields


def from_schedules(
    session: Session, dso: Caller, version: VersionRow, sources: Sequence[StateSource]
) -> Iterator[WorstState]:
    """Yield the powers of schedules with their updates, and without anything that was bought."""
    powers_of: dict[str, dict[int, list[_Power]]] = {}
    for number, source in enumerate(sources):
        schedule = SCHEDULES.find(session, dso, source.schedule_id)
        if schedule.grid_id != version.grid_id:
            raise InputError(Fault(field=f"states.{number}", message="is of another grid"))
        if source.period > schedule.horizon.period_count:
            message = schedule.horizon.lacks(source.period)
            raise InputError(Fault(field=f"states.{number}.period", message=message))
        if schedule.id not in powers_of:
            moved = history.renumbering(session, version.grid_id, schedule.version, version.number)
            posted = moved.schedule(documents.load(session, schedule.document, Schedule))
            day = latest_schedule(posted, day_state.changes_of(session, schedule, version.number))
            powers_of[schedule.id] = defaultdict(list)
            for period, *power in zip(*dict(day).values(), strict=True):
                powers_of[schedule.id][period].append(tuple(power))
        name = f"{number + 1}: {schedule.day} {schedule.horizon.local_time(source.period)}"
        powers = powers_of[schedule.id][source.period]
        yield _state(name, source.window, source.contingency, None, powers)


def from_need(drawn: Drawn, window_ids: Sequence[str], moved: Renumbering) -> Iterator[WorstState]:
    """Yield a scan's worst states. Each keeps its day, and so the ratings of its season."""
    for window_id in (name for name in window_ids if name in drawn.states.windows):
        for state in drawn.states.of(window_id):
            powers = [
                (power.element, index, power.p_mw, power.q_mvar)
                for power in state.powers
                if (index := moved.index(power.element, power.index)) is not None
            ]
            start = state.start.astimezone(ZoneInfo(drawn.timezone))
            name = f"{window_id} at {start.isoformat(timespec='minutes')}"
            yield _state(name, window_id, state.contingency, start.date(), powers)


def _state(
    name: str, window: str, contingency: str | None, day: date | None, powers: Sequence[_Power]
) -> WorstState:
    names = ("element", "index", "p_mw", "q_mvar")
    columns = {column: [power[at] for power in powers] for at, column in enumerate(names)}
    return WorstState(id=name, window=window, contingency=contingency, day=day, **columns)
