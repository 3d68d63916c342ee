"""The MW that bring one limit back, found by the secant method on AC power flows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.powerflow.batch import States
from flexclear.flex.engine.needs.flows import YearFlows
from flexclear.flex.engine.needs.limits import TOLERANCE, YearLimits

MW_DECIMALS = 7

_EXACT_SHARE, _ROUGH_SHARE = 2e-4, 5e-3
"""A search ends inside the limit, with at most this share of the first excess to spare."""
_LEAST_SPARE_POINTS = TOLERANCE / 5
_NEAR_SHARE, _SAME_SLOPE_SHARE = 0.05, 0.1
"""If a flow leaves this share of the excess, and its secant is as steep as the tangent to within
that share, one more secant step is right to about 1 %."""
_MOST_ROUNDS, _SECANT_ROUNDS, _MOST_SETBACKS = 40, 4, 4
_MOST_GROWTH = 3.0
"""Until the limit is reached, a round multiplies the MW by no more than this."""


@dataclass(frozen=True)
class Sized:
    mw: Floats
    """This is NaN where no power in this direction removes the violation."""
    is_wrong_way: Flags
    """Here the first MW made it worse."""


@dataclass(frozen=True)
class Relief:
    """Power is injected at some nodes, or withdrawn there, to relieve one limit."""

    flows: YearFlows
    limits: YearLimits
    limit: int
    sign: int
    """This is 1 for an injection, which lowers net load, and -1 for a withdrawal."""
    nodes: Integers
    sites: Any
    """This is what `YearFlows.with_places` gives for the nodes."""
    points_per_mw: Floats
    """This is the effect of the first MW at each of the nodes, in the worst period."""
    chosen: int = 0
    """The power goes to the node at this position, unless a call names others."""

    def at(self, position: int) -> "Relief":
        return replace(self, chosen=position)

    def solve(self, values: Floats, mw: Floats, places: Integers) -> States:
        added = np.zeros((len(self.nodes), len(mw)))
        added[places, np.arange(len(mw))] = self.sign * mw
        return self.flows.solve(np.vstack([values, added]), self.sites)

    def size(
        self,
        periods: Integers,
        excess: Floats,
        guess_mw: Floats,
        is_exact: bool,
        is_patient: bool = False,
        places: Integers | None = None,
    ) -> Sized:
        """Size each period. An exact answer has had its own flow, and so has any with controls.

        A patient search goes on after a step that did harm, as one does that moves a tap.
        """
        places = np.full(len(periods), self.chosen) if places is None else places
        sized = Sized(np.empty(len(periods)), np.empty(len(periods), bool))
        for first in range(0, len(periods), self.flows.chunk_size):
            part = slice(first, first + self.flows.chunk_size)
            values = self.flows.values(periods[part])
            may_skip = not (is_exact or self.flows.circuit.has_controls)
            share = _EXACT_SHARE if is_exact else _ROUGH_SHARE
            tangent = self.points_per_mw[places[part]] * may_skip
            search = _Search(excess[part], guess_mw[part], share, tangent, is_patient)
            while len(searched := search.unfinished):
                solved = self.solve(
                    values[:, searched], search.mw[searched], places[part][searched]
                )
                search.take(self.limits.excess(self.limit, solved, periods[part][searched]))
            sized.mw[part] = np.where(np.isfinite(search.enough), search.enough, np.nan)
            sized.is_wrong_way[part] = search.is_wrong_way
        return sized


class _Search:
    """This is the secant method for many periods at once, with bisection as its safeguard."""

    def __init__(
        self, excess: Floats, guess_mw: Floats, share: float, tangent: Floats, is_patient: bool
    ) -> None:
        """Where the `tangent` in points per MW is zero, the answer must have had its own flow."""
        count = len(excess)
        self._first, self._share, self._tangent = excess, share, tangent
        self._spare = np.maximum(share * excess, _LEAST_SPARE_POINTS)
        self._setbacks_left = np.full(count, _MOST_SETBACKS * is_patient)
        self._last_mw, self._last = np.zeros(count), excess.copy()
        self._too_little, self.enough = np.zeros(count), np.full(count, np.inf)
        self.mw, self.unfinished = rounded_up(guess_mw * (1 + share / 2)), np.arange(count)
        self.is_wrong_way, self._round = np.zeros(count, bool), 0

    def take(self, excess: Floats) -> None:
        """Learn what the MW of the unfinished periods have left, and choose their next MW."""
        at, self._round = self.unfinished, self._round + 1
        mw, last_mw, last, spare = self.mw[at], self._last_mw[at], self._last[at], self._spare[at]
        is_enough = excess <= 0
        low = self._too_little[at] = np.where(is_enough, self._too_little[at], mw)
        high = self.enough[at] = np.where(is_enough, mw, self.enough[at])
        has_bracket = np.isfinite(high)
        is_setback = ~has_bracket & ~(excess < last)
        self._setbacks_left[at] -= is_setback
        self.is_wrong_way[at] |= is_setback & (self._round == 1)
        has_failed = (self._setbacks_left[at] < 0) | np.isnan(excess)
        with np.errstate(all="ignore"):
            bend = np.abs((self._first[at] - excess) / mw / self._tangent[at] - 1)
            is_near = (bend <= _SAME_SLOPE_SHARE) & (abs(excess) <= _NEAR_SHARE * self._first[at])
            aim = np.where(is_near, 0.0, -spare / 2)
            secant = mw + (aim - excess) * (mw - last_mw) / (excess - last)
            is_tight = high - low <= np.maximum(self._share * low, 1.5 * 10.0**-MW_DECIMALS)
        is_inside = (low < secant) & (secant < high)
        is_done = has_failed | is_tight | (is_enough & (excess >= -spare))
        skips = is_near & is_inside
        self.enough[at[skips]] = rounded_up(secant[skips])
        trusts_secant = is_inside & (self._round <= _SECANT_ROUNDS)
        farther = np.minimum(np.where(is_inside, secant, np.inf), _MOST_GROWTH * mw)
        following = np.where(
            has_bracket, np.where(trusts_secant, secant, (low + high) / 2), farther
        )
        self._last_mw[at], self._last[at], self.mw[at] = mw, excess, rounded_up(following)
        self.unfinished = at[~(is_done | skips) & (self._round < _MOST_ROUNDS)]


def rounded_up(mw: Floats) -> Floats:
    return np.asarray(np.ceil(mw * 10**MW_DECIMALS) / 10**MW_DECIMALS)
