"""Whether the portfolios can deliver their awards, and the grid holds however they do.

Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from flexclear.contracts.flex.clearing import Purchase
from flexclear.core.arrays import Floats
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, Violation, points_of
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.verifier.flows import AGREEMENT, MW, Day, Injections, added_power
from flexclear.flex.engine.verifier.gauge import Gauge, SplitState
from flexclear.flex.engine.verifier.sources import Members, OfPortfolio

_SURELY_BROKEN = LOADING_TOLERANCE_PERCENT + AGREEMENT["percent"]


def has_splits(day: GridDay) -> bool:
    return bool(day.portfolios) or not all(line.is_firm for line in day.commitments)


def names_a_portfolio(case: FlexCase) -> bool:
    return any(bid.portfolio for bid in case.blocks) or any(bid.portfolio for bid in case.profiles)


def capacity_faults(case: FlexCase, outcome: Purchase, added: Injections) -> Iterator[str]:
    """Awards, payback and new options must fit beside commitments and the options that are held."""
    committed, members = added_power(case), Members(case)
    blocks = {block.id: block for block in case.blocks}
    earlier, new = (defaultdict[tuple[int, OfPortfolio], float](float) for _ in range(2))
    for period, by_place in added.items():
        for place, mva in by_place.items():
            if isinstance(place, OfPortfolio):
                before_mw = abs(committed[period].get(place, 0j).real)
                earlier[period, place._replace(is_firm=True)] += before_mw
                new[period, place] += abs(mva.real) - before_mw
    for option in case.held_options:
        if option.portfolio:
            place = OfPortfolio(option.portfolio, option.direction)
            earlier[option.period, place] += option.quantity_mw
    for reserved in outcome.reservations:
        if portfolio := blocks[reserved.block].portfolio:
            new[reserved.period, OfPortfolio(portfolio, reserved.direction)] += reserved.mw
    for (period, place), mw in new.items():
        capacity_mw = sum(members.of(place.name, place.direction, period).values())
        if mw > max(capacity_mw - earlier[period, place], 0.0) + MW * max(mw, 10):
            yield (
                f"{place.name} is to deliver {mw + earlier[period, place]:.6g} MW "
                f"{place.direction} in period {period}, and its members have {capacity_mw:.6g}"
            )


def listing_faults(
    day: GridDay, gauge: Gauge, listed: Sequence[Violation], found: Day
) -> Iterator[str]:
    """Each limit must be listed with the excess of its worst split, if that breaks it."""
    stated = _points_by_period(gauge, listed)
    for period in day.coming_periods:
        if isinstance(state := found.states[period - 1], SplitState):
            excess, points = gauge.excess(state), stated[period]
            allowed = points + np.where(points > 0, state.understatement, 0.0) + _SURELY_BROKEN
            for limit in np.flatnonzero(excess > allowed).tolist():
                yield (
                    f"a split gives {gauge.describe(limit)} in period {period} "
                    f"({excess[limit]:.5g} points), beyond what is reported"
                )
            is_overstated = points > state.highest_possible(excess) + AGREEMENT["percent"]
            for limit in np.flatnonzero((points > 0) & is_overstated).tolist():
                yield f"no split gives the {gauge.describe(limit)} that period {period} reports"


def worsening_faults(
    case: FlexCase, gauge: Gauge, congestions: Sequence[Violation], before: Day, after: Day
) -> Iterator[str]:
    stated = _points_by_period(gauge, congestions)
    for period in case.coming_periods:
        then, now = before.states[period - 1], after.states[period - 1]
        if then and now and SplitState in (type(then), type(now)):
            allowed = np.maximum(gauge.excess(then), stated[period]) + _SURELY_BROKEN
            for limit in np.flatnonzero(gauge.excess(now) > allowed).tolist():
                yield f"a split causes or worsens {gauge.describe(limit)} in period {period}"


def _points_by_period(gauge: Gauge, listed: Sequence[Violation]) -> dict[int, Floats]:
    points: dict[int, Floats] = defaultdict(lambda: np.zeros(gauge.count))
    for found in listed:
        limit = gauge.numbers.get((found.kind, found.element or "", found.index or 0))
        if found.contingency is None and limit is not None:
            points[found.period][limit] = points_of([found])
    return points
