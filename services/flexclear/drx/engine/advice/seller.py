"""The offer that earns a seller most against the demand that its rivals leave.

As in the paper, an offer has the slope of the seller's marginal cost, and only its first price b is
chosen. While every seller is between its bounds, the best b is the paper's (8).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.drx.advice import Cost
from flexclear.core.arrays import Floats
from flexclear.core.orderbook.curves import Curves

_TICK = 0.01  # per MWh: what an offer rises by at least, so that it can undercut a step


@dataclass(frozen=True)
class Residual:
    """Residual demand is the MW left for one more seller, as the corners of a falling line."""

    prices: Floats
    mw: Floats

    @classmethod
    def of(cls, supply: Floats, demand: Floats, prices: Floats, required_mw: float) -> "Residual":
        """Subtract supply from demand at the same corners, the last of which is at the cap."""
        if 0 < (kink := int((-demand).searchsorted(-required_mw))) < len(demand):
            share = (demand[kink - 1] - required_mw) / (demand[kink - 1] - demand[kink])
            supply, demand, prices = (
                np.insert(line, kink, line[kink - 1] + share * (line[kink] - line[kink - 1]))
                for line in (supply, demand, prices)
            )
        mw = np.minimum.accumulate(np.maximum(demand, required_mw) - supply)
        return cls(np.append(prices, prices[-1]), np.append(mw, min(mw[-1], 0.0)))

    @classmethod
    def left_by(cls, rivals: Curves, required_mw: float) -> "Residual":
        return cls.of(rivals.supply, rivals.demand, rivals.prices.repeat(2), required_mw)


class Prospect:
    """This is what a seller earns per hour with each b, on average over equally likely markets."""

    def __init__(self, cost: Cost, residuals: Sequence[Residual]) -> None:
        self._cost, self.slope = cost, offer_slope(cost)
        self._lines = [
            (residual.prices - self.slope * residual.mw, residual.mw) for residual in residuals
        ]
        # Between these two, the seller's own offer is at the margin.
        self._ranges = [np.interp([-cost.capacity_mw, 0.0], -mw, b) for b, mw in self._lines]
        self._floor, self._cap = float(residuals[0].prices[0]), float(residuals[0].prices[-1])

    def outcome(self, b: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean price, MW and profit for each first price b."""
        cost, outcomes = self._cost, []
        for (knots, residual), (full, none) in zip(self._lines, self._ranges, strict=True):
            marginal = b.clip(full, none)
            mw = np.interp(marginal, knots, residual).clip(0, cost.capacity_mw)
            price = marginal + self.slope * mw
            outcomes.append((price, mw, mw * (price - cost.bm - cost.a * mw / 2)))
        price, mw, profit = np.mean(outcomes, axis=0)
        return price, mw, profit

    def best(self) -> float:
        """Return the lowest b with the most profit, which is a parabola between any two knots."""
        least = min(max(self._cost.bm, self._floor), self._cap)
        knots = np.concatenate([[least], *(b for b, _ in self._lines), *self._ranges])
        knots = np.unique(knots.clip(least, max(least, *(none for _, none in self._ranges))))
        at_knots, half = self.outcome(knots)[2], np.diff(knots) / 2
        between = self.outcome(knots[:-1] + half)[2]
        bend = np.maximum(2 * between - at_knots[:-1] - at_knots[1:], 1e-200)
        peaks = knots[:-1] + half * (1 + (np.diff(at_knots) / (2 * bend)).clip(-1, 1))
        candidates = np.sort(np.append(knots, peaks))
        profits = self.outcome(candidates)[2]
        return float(candidates[np.argmax(profits >= profits.max() - 1e-12 * abs(profits.max()))])


def offer_slope(cost: Cost) -> float:
    return max(cost.a, _TICK / cost.capacity_mw)


def offer_mw(cost: Cost, b: float, cap: float) -> float:
    """Return as much of the capacity as can be offered within the cap."""
    return min(cost.capacity_mw, (cap - b) / offer_slope(cost))
