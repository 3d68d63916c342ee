"""Valid inequalities that a block must meet to break even, for a model that has no prices.

Take a choice at which a block loses. For a period's price to move, other blocks must move the
curves by some MW, and the curves' welfare then drops below its tangent at that choice. Along the
curves, `price_move - slope * moved_mw - weight * welfare_drop` has a maximum (a Lagrangian bound).
So the MW and the welfare, which the model has, bound the move of the price, which it lacks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.orderbook.crossing import Crossing
from flexclear.drx.engine.model.market import Choice, Market

_WEIGHTS = np.geomspace(0.05, 50, 7)  # multipliers to try, times the best one for straight curves
_NEAR_BLOCKS = 2.0  # the slope is taken over so many typical blocks' MW, which smooths steps


@dataclass(frozen=True)
class BreakEven:
    """A cut whose terms add up to at least `if_accepted` with the block, or else `if_rejected`."""

    block: int
    periods: Integers
    per_mw_sold: Floats
    """This factor applies to the MW that blocks sell, net of those that they buy."""
    per_welfare: Floats
    if_accepted: float
    if_rejected: float


class _PricePath:
    """How the price, the MW and the welfare change along the part of a curve that blocks reach."""

    def __init__(self, market: Market, period: int, crossing: Crossing, price: float) -> None:
        curves, self.price = crossing.curves, price
        self.sold_mw = crossing.block_sell_mw - crossing.block_buy_mw
        self.welfare = crossing.welfare(market.least_value)
        most_sold, most_bought = (mw[period] for mw in market.block_depth)
        first = max(int(curves.excess.searchsorted(-most_sold - curves.noise_mw)) - 1, 0)
        last = int(curves.excess.searchsorted(most_bought + curves.noise_mw, "right"))
        vertices = np.arange(first, min(last + 1, len(curves.excess)))
        self.price_move = curves.prices[vertices // 2] - price
        self.moved_mw = curves.excess[vertices] + self.sold_mw
        self.rise, self.run = np.diff(self.price_move), np.diff(self.moved_mw)
        areas = np.append(0.0, (self.run * (self.price_move[:-1] + self.rise / 2)).cumsum())
        self.welfare_drop = areas - self._best_points(areas, 0.0, 0.0, np.ones(1))[1].min()
        near = _NEAR_BLOCKS * market.typical_block_mw[period]
        self.slope = float(np.ptp(np.interp([-near, near], self.moved_mw, self.price_move))) / (
            2 * near
        )
        self.depth = most_sold, most_bought

    def most(self, per_price: float, per_mw: float, weights: Floats) -> Floats:
        """Maximise `per_price * price_move + per_mw * moved_mw - weight * welfare_drop`."""
        linear, welfare_drop = self._best_points(self.welfare_drop, per_price, per_mw, weights)
        return np.asarray((linear - weights[:, None] * welfare_drop).max(axis=1))

    def _best_points(
        self, welfare_drop: Floats, per_price: float, per_mw: float, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return the linear terms and the welfare drop at each piece's best point."""
        price_move = self.price_move[:-1]
        moved_mw = self.moved_mw[:-1]
        rise = self.rise
        run = self.run
        gain = per_price * rise + per_mw * run - weights[:, None] * run * price_move
        share = (gain / np.maximum(weights[:, None] * run * rise, 1e-200)).clip(0, 1)
        linear = per_price * (price_move + share * rise) + per_mw * (moved_mw + share * run)
        return linear, welfare_drop[:-1] + share * run * (price_move + share * rise / 2)


class BreakEvenCuts:
    """The break-even cuts that can be derived around one choice that balances."""

    def __init__(self, choice: Choice) -> None:
        self._choice, self._blocks = choice, choice.market.blocks
        self._paths: dict[int, _PricePath] = {}

    @cached_property
    def _losses(self) -> Floats:
        return -self._blocks.margins(self._choice.aims)

    def necessary(self, block: int) -> Iterator[BreakEven]:
        """Yield cuts that hold for every choice in which the block does not lose."""
        periods, shares, paths = self._terms(block)
        if any(self._choice.market.may_be_short[periods]):
            return
        sign, loss = self._blocks.sign[block], self._losses[block]
        slopes = np.array([path.slope for path in paths])
        weights = _WEIGHTS * max(shares**2 @ slopes, 1e-9) / loss
        for slope in (slopes, 0 * slopes):
            terms = list(zip(shares, paths, sign * slope, strict=True))
            needed = loss - sum(
                share * path.most(sign, -tilt, weights / share) for share, path, tilt in terms
            )
            if needed[best := (needed / weights).argmax()] > 0:
                weight = weights[best : best + 1]
                least = -sum(
                    share * path.most(0.0, -tilt, weight / share)[0] for share, path, tilt in terms
                )
                yield self._cut(block, sign * shares * slope, weight[0], needed[best], least)

    def likely(self, block: int, caution: float) -> BreakEven:
        """Guess, as if the curves were straight, what makes the block gain `caution` per MWh."""
        _, shares, paths = self._terms(block)
        per_mw = self._blocks.sign[block] * shares * [path.slope for path in paths]
        extremes = np.array(
            [(path.sold_mw - path.depth[0], path.sold_mw + path.depth[1]) for path in paths]
        )
        least = (per_mw[:, None] * extremes).min(axis=1).sum()
        return self._cut(block, per_mw, 0.0, self._losses[block] + caution, least)

    def _cut(
        self, block: int, per_mw: Floats, weight: float, needed: float, least: float
    ) -> BreakEven:
        periods, _, paths = self._terms(block)
        price, sold, welfare = np.array(
            [(path.price, path.sold_mw, path.welfare) for path in paths]
        ).T
        constant = float(per_mw @ sold + weight * (welfare - price * sold).sum())
        per_welfare = np.full(len(paths), -weight)
        return BreakEven(
            block,
            periods,
            weight * price - per_mw,
            per_welfare,
            needed - constant,
            least - constant,
        )

    def _terms(self, block: int) -> tuple[Integers, Floats, list[_PricePath]]:
        choice, mw = self._choice, self._blocks.mw[block]
        periods = np.flatnonzero(mw)
        for period in set(periods.tolist()) - self._paths.keys():
            self._paths[period] = _PricePath(
                choice.market, period, choice.balanced[period], choice.aims[period]
            )
        return periods, mw[periods] / mw.sum(), [self._paths[period] for period in periods.tolist()]
