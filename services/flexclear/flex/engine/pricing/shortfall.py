"""The MW that a day's congestion calls for, and the merit order of the bids that could give them.

Both are estimates on the gradients of one flow. They leave out payback and minimum quantities.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Direction
from flexclear.contracts.flex.spending import CurvePoint, Missing
from flexclear.core.arrays import Complexes, Floats
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState

_MOST_POINTS = 100
_NO_EFFECT_POINTS_PER_MW = 1e-6

Flows = Mapping[OperatingState, Flow | None]


@dataclass(frozen=True)
class _Shortfall:
    """So many MW at its best node mend one limit, after the more local ones have been mended."""

    mw: float
    direction: Direction
    relief: Complexes
    """What a MW and a Mvar at each node do for the limit, as a share of a MW at the best node."""


def missing(network: Network, after: Flows) -> Iterator[Missing]:
    for state, shortfalls in _by_period(network, after):
        mw: dict[Direction, float] = defaultdict(float)
        for shortfall in shortfalls:
            mw[shortfall.direction] += shortfall.mw
        for direction in sorted(mw, reverse=True):
            yield Missing(period=state.period, direction=direction, mw=round(mw[direction], 6))


def cost_curve(network: Network, book: Book, least_effect: float) -> list[CurvePoint]:
    """Fill each shortfall of the schedule from the offers that are left, the cheapest first."""
    periods, relief_per_mw = [], np.zeros(book.offer_count)
    for state, shortfalls in _by_period(network, network.before):
        injections = book.injections[state]
        is_offer = injections.columns < book.offer_count
        relief = np.array([shortfall.relief[injections.nodes] for shortfall in shortfalls])
        shares = (injections.per_mw[is_offer].conj() @ relief.T).real.T
        shares[shares < least_effect] = 0.0
        relief_per_mw[offers := injections.columns[is_offer]] += shares.max(axis=0)
        periods.append((offers, shares, [shortfall.mw for shortfall in shortfalls]))
    is_wanted = relief_per_mw > 0
    most_mw = book.joined(lambda offers, columns: offers.mw_for_estimate(is_wanted[columns]))
    asked = book.joined(lambda offers, columns: offers.price_for_estimate(is_wanted[columns]))
    # The blocks of a portfolio that has less capacity than they offer share it pro rata.
    most_mw = most_mw * book.of_offers(book.capacity.share_that_fits(book.as_columns(most_mw)))
    prices, reliefs = [np.zeros(0)], [np.zeros(0)]
    for offers, shares, needed_mw in periods:
        # A profile's price is shared with the relief that it gives in other periods.
        left_mw, elsewhere = most_mw[offers], relief_per_mw[offers] - shares.max(axis=0)
        for share, mw in zip(shares, needed_mw, strict=True):
            helping = np.flatnonzero(share)
            price = asked[offers[helping]] / (share + elsewhere)[helping]
            order = helping[np.argsort(price, kind="stable")]
            given = np.diff(np.minimum(np.cumsum((share * left_mw)[order]), mw), prepend=0.0)
            left_mw[order] -= given / share[order]
            prices.append(np.sort(price))
            reliefs.append(given.round(9) * network.day.horizon.period_hours)
    return _steps(np.concatenate(prices), np.concatenate(reliefs))


def _steps(price_per_mwh: Floats, mwh: Floats) -> list[CurvePoint]:
    prices, step = np.unique(price_per_mwh[mwh > 0].round(2), return_inverse=True)
    relief = np.bincount(step, mwh[mwh > 0]).cumsum()
    cost = np.bincount(step, (price_per_mwh * mwh)[mwh > 0]).cumsum()
    shown = np.linspace(0, len(prices) - 1, min(len(prices), _MOST_POINTS)).round().astype(np.intp)
    return [
        CurvePoint(
            relief_mwh=round(relief[at], 6), cost=round(cost[at], 2), price_per_mwh=prices[at]
        )
        for at in shown
    ]


def _by_period(network: Network, flows: Flows) -> Iterator[tuple[OperatingState, list[_Shortfall]]]:
    """Yield each firm period that has shortfalls, as its intact state."""
    by_period = network.states_by_period()
    found = network.each(
        lambda intact: list(_shortfalls(flows[state] for state in by_period[intact.period])),
        [state for state in network.coming if state.is_firm],
    )
    return ((state, shortfalls) for state, shortfalls in found.items() if shortfalls)


def _shortfalls(flows: Iterable[Flow | None]) -> Iterator[_Shortfall]:
    """Mend the limits in turn, first those that the fewest nodes can relieve."""
    broken = [
        (flow, flow.representatives(flow.broken)) for flow in flows if flow and len(flow.broken)
    ]
    if not broken:
        return
    excess = np.concatenate([flow.excess[limits] for flow, limits in broken])
    gradients = np.concatenate([flow.mean_gradients(limits) for flow, limits in broken])
    sizes = np.abs(gradients.real[:, : broken[0][0].state.node_count])
    best = sizes.max(axis=1)
    reach = (sizes > best[:, None] / 2).sum(axis=1)
    for row in np.lexsort((-excess / np.maximum(best, _NO_EFFECT_POINTS_PER_MW), reach)):
        if excess[row] > TOLERANCE and best[row] > _NO_EFFECT_POINTS_PER_MW:
            per_mw = gradients.real[:, sizes[row].argmax()]
            mw = -excess[row] / per_mw[row]
            excess = excess + np.minimum(per_mw * mw, 0.0)
            yield _Shortfall(
                float(abs(mw)), "up" if mw > 0 else "down", -gradients[row] / best[row]
            )
