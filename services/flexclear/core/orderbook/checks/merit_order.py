"""Steps and slopes that fill as the price rises, evaluated order by order."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Flags, Floats

_FLAT_PER_MWH = 1e-7
"""A slope that rises by less is a step."""


@dataclass(frozen=True)
class MeritOrder:
    """Each entry offers `mw`, at a price that rises from `start` to `end`.

    A bid fits in too: it counts as filled, and then offers to give its MW up again.
    """

    start: Floats
    end: Floats
    mw: Floats

    def only(self, is_kept: Flags) -> "MeritOrder":
        return MeritOrder(self.start[is_kept], self.end[is_kept], self.mw[is_kept])

    @cached_property
    def total_mw(self) -> float:
        return float(self.mw.sum())

    @cached_property
    def noise_mw(self) -> float:
        """Sums of MW that differ by less are equal."""
        return 5e-11 + 1e-14 * self.total_mw

    def fills_at(self, price: float, with_steps: bool) -> Floats:
        """Return each entry's MW, with or without the steps that lie at just this price."""
        share = (self.start <= price if with_steps else self.start < price).astype(float)
        np.divide(price - self.start, self._rise, out=share, where=self._rise > 0)
        return np.asarray(self.mw * share.clip(0, 1))

    def fills_for(self, mw: float) -> Floats:
        """Return the cheapest fills that add up to `mw`. Steps at the margin share pro rata."""
        if not len(self.mw):
            return self.mw
        fewer, more = self._margin(mw)
        spread = float((more - fewer).sum())
        share = min(max((mw - fewer.sum()) / spread, 0.0), 1.0) if spread > 0 else 0.0
        return np.asarray(fewer + share * (more - fewer))

    def cost_of(self, fills: Floats) -> float:
        return float(fills @ (self.start + self.last_prices(fills)) / 2)

    def last_prices(self, fills: Floats) -> Floats:
        """Return the price of each entry's last MW."""
        return np.asarray(self.start + self._rise * fills / self.mw)

    def price_limits(self, fills: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and highest price at which each entry asks for just its fill."""
        prices = self.last_prices(fills)
        return (
            np.where(fills > self.noise_mw, prices, -np.inf),
            np.where(fills < self.mw - self.noise_mw, prices, np.inf),
        )

    def price_range(self, fills: Floats) -> tuple[float, float]:
        """Return the lowest and highest price at which all entries ask for these fills."""
        lowest, highest = self.price_limits(fills)
        return float(lowest.max(initial=-np.inf)), float(highest.min(initial=np.inf))

    @cached_property
    def _rise(self) -> Floats:
        return np.where(self.end - self.start > _FLAT_PER_MWH, self.end - self.start, 0.0)

    @cached_property
    def _breakpoints(self) -> list[float]:
        prices: list[float] = np.unique(np.append(self.start, self.start + self._rise)).tolist()
        return prices

    def _margin(self, mw: float) -> tuple[Floats, Floats]:
        """Find by bisection two sets of fills around `mw`, between which all change linearly."""
        prices = self._breakpoints
        at = bisect_left(
            prices, mw, hi=len(prices) - 1, key=lambda price: self.fills_at(price, True).sum()
        )
        before_steps = self.fills_at(prices[at], False)
        if at and before_steps.sum() > mw:
            return self.fills_at(prices[at - 1], True), before_steps
        return before_steps, self.fills_at(prices[at], True)
