"""Flexibility against reinforcement, for each element that has constraints."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from flexclear.contracts.flex.need_scans import Constraint
from flexclear.core.grid.years.periods import Timeline
from flexclear.flex.engine.needs.case import NeedCase
from flexclear.flex.engine.needs.record import Record
from flexclear.flex.engine.needs.windows import Span

YEAR_DAYS, SLACK_DAYS = 365, 3
"""A table that is within so many days of whole years counts as that many years."""


def dates_of_data(timeline: Timeline) -> Counter[tuple[int, int]]:
    """Count the years in which each month and day has values. 29 February is left out."""
    _, first_periods = np.unique(timeline.days, return_index=True)
    dates = ((day.month, day.day) for day in map(timeline.day_of, first_periods))
    return Counter(date for date in dates if date != (2, 29))


def years_of_data(timeline: Timeline) -> float:
    """Return how often the table has each of its dates, on average.

    Two winters are two years, whatever lies between them. A table of less than a year is one.
    """
    dates = dates_of_data(timeline)
    years = dates.total() / len(dates) if dates else 1.0
    is_whole = abs(years - round(years)) * YEAR_DAYS <= SLACK_DAYS
    return round(years, 0 if is_whole else 3)


def with_costs(
    case: NeedCase, constraints: Sequence[Constraint], record: Record, spans: Mapping[str, Span]
) -> list[Constraint]:
    """Give each constraint the comparison of its element. `spans` are by the ids of windows."""
    own_costs = {(row.element, row.index): row.cost_per_year for row in case.reinforcement}
    prices, by_element = case.assumptions, defaultdict(list)
    has_price = (prices.price_per_mwh, prices.availability_price_per_mw_h) != (None, None)
    for constraint in constraints:
        by_element[constraint.element, constraint.index].append(constraint)
    compared = []
    for element, together in by_element.items():
        reinforcement = own_costs.get(element, prices.reinforcement_cost_per_year)  # type: ignore[arg-type]
        if reinforcement is None and not has_price:
            compared += together
            continue
        used_mwh, held_mw_h = _yearly_volumes(case.year.timeline, together, record, spans)
        holding = held_mw_h * (prices.availability_price_per_mw_h or 0.0)
        cost = holding + used_mwh * (prices.price_per_mwh or 0.0)
        is_relieved = not any(constraint.unrelieved_hours for constraint in together)
        fields: dict[str, object] = {"reinforcement_cost_per_year": reinforcement}
        if has_price:
            fields["flexibility_cost_per_year"] = round(cost, 2)
        if reinforcement is not None and is_relieved:
            fields["break_even_price_per_mwh"] = round((reinforcement - holding) / used_mwh, 2)
        if reinforcement is not None and has_price:
            wins = is_relieved and cost < reinforcement
            fields["cheaper"] = "flexibility" if wins else "reinforcement"
        compared += [constraint.model_copy(update=fields) for constraint in together]
    return compared


def _yearly_volumes(
    timeline: Timeline, constraints: Sequence[Constraint], record: Record, spans: Mapping[str, Span]
) -> tuple[float, float]:
    """Return the MWh that are used, and the MW that are held times their hours.

    In each period and direction the largest need counts, since only one contingency happens.
    """
    used, held = np.zeros((2, 2, len(timeline.starts)))
    for constraint in constraints:
        way, series = int(constraint.direction == "up"), record.series(constraint.id)
        used[way, series.periods] = np.maximum(used[way, series.periods], series.mw)
        for window in constraint.windows:
            periods = spans[window.id].periods(timeline)
            held[way, periods] = held[way, periods].clip(min=window.peak_mw)
    hours = timeline.period_hours / years_of_data(timeline)
    return float(used.sum() * hours), float(held.sum() * hours)
