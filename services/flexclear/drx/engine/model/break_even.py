"""Linear conditions for a block to break even, for a model that has no prices.

Take a choice at which a block loses. To move a period's price by x, the blocks must move the curves
by some m MW, and then the curves' welfare falls some d below its tangent at that choice. Along the
curves, `x - slope * m - weight * d` has a maximum. So m and d, which the model has, bound x.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.orderbook.crossing import Crossing
from flexclear.drx.engine.model.market import Choice, Market

_WEIGHTS = np.geomspace(0.05, 50, 7)  # times the one that suits straight curves
_NEAR_MW = 2.0  # times a typical block's: the stretch over which a slope is taken


@dataclass(frozen=True)
class BreakEven:
    """The terms by period add up to at least `if_accepted`, or else `if_rejected`."""

    block: int
    periods: Integers
    per_mw_sold: Floats
    """Net of the MW bought."""
    per_welfare: Floats
    if_accepted: float
    if_rejected: float


class _Path:
    """x, m and d at the vertices of one period that blocks can reach."""

    def __init__(self, market: Market, period: int, crossing: Crossing, price: float) -> None:
        curves, self.price = crossing.curves, price
        self.sold_mw = crossing.block_sell_mw - crossing.block_buy_mw
        self.welfare = crossing.tangent(market.least_value).at(
            crossing.block_sell_mw, crossing.block_buy_mw
        )
        most_sold, most_bought = (mw[period] for mw in market.block_depth)
        first = max(int(curves.excess.searchsorted(-most_sold - curves.noise_mw)) - 1, 0)
        last = int(curves.excess.searchsorted(most_bought + curves.noise_mw, "right"))
        vertices = np.arange(first, min(last + 1, len(curves.excess)))
        self.x, self.m = (
            curves.prices[vertices // 2] - price,
            curves.excess[vertices] + self.sold_mw,
        )
        self.rise, self.run = np.diff(self.x), np.diff(self.m)
        areas = np.append(0.0, (self.run * (self.x[:-1] + self.rise / 2)).cumsum())
        self.d = areas - self._along(areas, 0.0, 0.0, np.ones(1))[1].min()
        near = _NEAR_MW * market.typical_block_mw[period]
        self.slope = float(np.ptp(np.interp([-near, near], self.m, self.x))) / (2 * near)
        self.depth = most_sold, most_bought

    def most(self, per_x: float, per_m: float, weights: Floats) -> Floats:
        """For each weight, the maximum of `per_x * x + per_m * m - weight * d`."""
        linear, d = self._along(self.d, per_x, per_m, weights)
        return np.asarray((linear - weights[:, None] * d).max(axis=1))

    def _along(
        self, d: Floats, per_x: float, per_m: float, weights: Floats
    ) -> tuple[Floats, Floats]:
        """At the best point of each piece between two vertices, by weight and piece."""
        x, m, rise, run = self.x[:-1], self.m[:-1], self.rise, self.run
        gain = per_x * rise + per_m * run - weights[:, None] * run * x
        share = (gain / np.maximum(weights[:, None] * run * rise, 1e-200)).clip(0, 1)
        linear = per_x * (x + share * rise) + per_m * (m + share * run)
        return linear, d[:-1] + share * run * (x + share * rise / 2)


class Conditions:
    """Around one choice that balances."""

    def __init__(self, choice: Choice) -> None:
        self._choice, self._blocks = choice, choice.market.blocks
        self._paths: dict[int, _Path] = {}

    @cached_property
    def _losses(self) -> Floats:
        return -self._blocks.margins(self._choice.aims)

    def necessary(self, block: int) -> Iterator[BreakEven]:
        """Conditions that hold for every choice in which the block does not lose."""
        periods, shares, paths = self._terms(block)
        if any(self._choice.market.may_be_short[periods]):
            return
        sign, loss = self._blocks.sign[block], self._losses[block]
        slopes = np.array([path.slope for path in paths])
        weights = _WEIGHTS * max(shares**2 @ slopes, 1e-9) / loss
        for slope in (slopes, 0 * slopes):
            terms = list(zip(shares, paths, sign * slope, strict=True))
            needed = loss - sum(q * path.most(sign, -s, weights / q) for q, path, s in terms)
            if needed[best := (needed / weights).argmax()] > 0:
                weight = weights[best : best + 1]
                least = -sum(q * path.most(0.0, -s, weight / q)[0] for q, path, s in terms)
                yield self._condition(block, sign * shares * slope, weight[0], needed[best], least)

    def likely(self, block: int, caution: float) -> BreakEven:
        """A guess, on straight curves, that the block gains `caution` per MWh."""
        _, shares, paths = self._terms(block)
        per_m = self._blocks.sign[block] * shares * [path.slope for path in paths]
        extremes = np.array([(p.sold_mw - p.depth[0], p.sold_mw + p.depth[1]) for p in paths])
        least = (per_m[:, None] * extremes).min(axis=1).sum()
        return self._condition(block, per_m, 0.0, self._losses[block] + caution, least)

    def _condition(
        self, block: int, per_m: Floats, weight: float, needed: float, least: float
    ) -> BreakEven:
        periods, _, paths = self._terms(block)
        price, sold, welfare = np.array([(p.price, p.sold_mw, p.welfare) for p in paths]).T
        constant = float(per_m @ sold + weight * (welfare - price * sold).sum())
        per_welfare = np.full(len(paths), -weight)
        return BreakEven(
            block, periods, weight * price - per_m, per_welfare, needed - constant, least - constant
        )

    def _terms(self, block: int) -> tuple[Integers, Floats, list[_Path]]:
        choice, mw = self._choice, self._blocks.mw[block]
        periods = np.flatnonzero(mw)
        for period in set(periods.tolist()) - self._paths.keys():
            self._paths[period] = _Path(
                choice.market, period, choice.balanced[period], choice.aims[period]
            )
        return periods, mw[periods] / mw.sum(), [self._paths[period] for period in periods.tolist()]
