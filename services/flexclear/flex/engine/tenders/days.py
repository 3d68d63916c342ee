"""A tender's states as the periods of made-up days, which is what the power flows take."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from flexclear.core.grid.contingencies import Contingency, ContingencyStep
from flexclear.core.grid.ratings import rated_for
from flexclear.core.grid.schedule import Schedule
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.tenders.case import TenderCase, WorstState

_HORIZON = Horizon(day=date(2000, 1, 1), timezone="UTC")


@dataclass(frozen=True)
class StatePeriod:
    """This is where a made-up day holds one state."""

    period: int
    window: str
    state: str | None
    """A window without states has one period without a name, with the grid file's own powers."""
    fault: Contingency | None


def state_days(case: TenderCase) -> list[tuple[GridDay, list[StatePeriod]]]:
    """Lay all states out on days. The states of one day have the same ratings."""
    stated = {state.window for state in case.states}
    stand_ins = [
        WorstState(id=window.id, window=window.id)
        for window in case.windows
        if window.id not in stated
    ]
    first_days = {window.id: window.first_day for window in case.windows}
    by_ratings: dict[tuple[bool, ...], list[tuple[date, WorstState]]] = defaultdict(list)
    for state in (*case.states, *stand_ins):
        day = state.day or first_days[state.window]
        by_ratings[tuple(row.holds_on(day.month, day.day) for row in case.ratings)].append(
            (day, state)
        )
    faults, days = {fault.name: fault for fault in case.faults()}, []
    for alike in by_ratings.values():
        for first in range(0, len(alike), _HORIZON.period_count):
            states = [state for _, state in alike[first : first + _HORIZON.period_count]]
            periods = [
                StatePeriod(
                    period,
                    state.window,
                    state.id if state.window in stated else None,
                    faults[state.contingency] if state.contingency else None,
                )
                for period, state in enumerate(states, start=1)
            ]
            days.append((_day(case, alike[0][0], states, faults), periods))
    return days


def _day(
    case: TenderCase, day: date, states: Sequence[WorstState], faults: Mapping[str, Contingency]
) -> GridDay:
    schedule = Schedule(
        period=[period for period, state in enumerate(states, start=1) for _ in state.index],
        **{
            column: [cell for state in states for cell in getattr(state, column)]
            for column in ("element", "index", "p_mw", "q_mvar")
        },
    )
    steps = [
        ContingencyStep.model_validate(
            {"contingency": name, "element": element, "index": index}
            | {"state": "in_service" if is_on else "out_of_service"}
        )
        for name in {state.contingency for state in states if state.contingency}
        for element, index, is_on in faults[name].switch_position
    ]
    return GridDay(
        horizon=_HORIZON,
        limits=case.limits,
        grid=rated_for(case.grid, case.ratings, day),
        schedule=schedule,
        portfolios=case.portfolios,
        contingencies=steps,
        contingency_limits=case.contingency_limits,
    )
