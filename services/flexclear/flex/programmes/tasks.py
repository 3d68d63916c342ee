"""The job that finds what a programme's day still lacks. Only workers import this."""

from collections.abc import Collection, Sequence

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.clearing import Block, ClearingOptions
from flexclear.contracts.flex.events import ScheduleChecked
from flexclear.core.errors import EngineError
from flexclear.core.progress import Progress
from flexclear.flex.calls import day_state
from flexclear.flex.calls.held_options import held_shares
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.grids import schedules
from flexclear.flex.products.options import held_options
from flexclear.flex.programmes import checking
from flexclear.flex.programmes.day import Outlook, state_of
from flexclear.flex.programmes.tables import DayRow
from flexclear.flex.real_time.actual_faults import (
    faulted_periods,
    without_contingencies,
    without_second_faults,
)

_TRIAL = ClearingOptions(time_limit_seconds=60)


def check_day(platform: Platform, day_id: str, progress: Progress) -> Publish:
    """Run the flows from the running period on, and try the held options on what is congested."""
    with platform.database.reading_one_instant() as session:
        row = session.get_one(DayRow, day_id)
        if (schedule := schedules.latest_of_day(session, row.programme.grid_id, row.day)) is None:
            raise EngineError("no forecast has the periods of the day's calls")
        state, checked_at, horizon = state_of(session, schedule), now(), schedule.horizon
        first = min(max(horizon.period_at(checked_at), 1), horizon.period_count)
        locator = day_state.locator_of(session, schedule)
        day = day_state.grid_day(session, schedule, locator, first)
        held = held_options(session, schedule, day, locator)
        day = day.model_copy(update={"portfolios": locator.portfolios()})
        faulted = faulted_periods(day, day_state.changes_of(session, schedule, locator.version))
    coming = set(day.coming_periods)
    congested, uncovered, insecure = set[int](), set[int](), set[int]()
    # While a fault lasts, the limits for faults hold, and no second one is provided for.
    for periods in filter(None, (coming - faulted, coming & faulted)):
        judged = without_second_faults(day, faulted, periods)
        found = ScheduleChecked.of(find_congestions(judged, progress).congestions)
        congested |= (here := periods.intersection(found.congested_periods))
        uncovered |= _beyond_options(judged, held, here, progress)
        at_risk = periods.intersection(found.insecure_periods)
        insecure |= at_risk - held_shares(judged, held, at_risk, progress, settings=_TRIAL).keys()
    outlook = Outlook(
        state=state,
        schedule_id=schedule.id,
        checked_at=checked_at,
        congested_periods=sorted(congested),
        uncovered_periods=sorted(uncovered),
        insecure_periods=sorted(insecure),
    )
    return lambda session: checking.publish(session, day_id, outlook, first)


def _beyond_options(
    day: GridDay, held: Sequence[Block], congested: Collection[int], progress: Progress
) -> set[int]:
    """Return those of the congested periods that an exercise of the held options would leave."""
    if not (options := [option for option in held if option.period in congested]):
        return set(congested)
    trial = FlexCase(
        **dict(without_contingencies(day)) | {"switching_actions": []},
        kind="exercise",
        firm_periods=sorted(congested),
        blocks=options,
        options=_TRIAL,
    )
    return {left.period for left in clear(trial, progress).remaining}.intersection(congested)


TASKS: dict[str, Task] = {checking.CHECK: check_day}
