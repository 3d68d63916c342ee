"""Narrowing the gap between a safe and an unsafe power, for many searches at once.

The method is false position on the usage, which is nearly linear in the power. Every third step is
a bisection, so that a search also ends where a tap steps or the flow diverges.
"""

from collections.abc import Callable

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.flex.engine.grid_check.answer import MW_DECIMALS

_WIDTH = 0.002
"""A search ends once the gap is this share of the power, or one watt."""
_WATT = 10.0**-MW_DECIMALS
_MOST_STEPS = 150
"""Fifty bisections take the largest power that the register knows to below a watt."""

Usage = Callable[[Integers, Floats], Floats]
"""It returns the usage of these searches at these powers."""


class Brackets:
    """Each search starts from no power, which is safe, and from a power that may be unsafe."""

    def __init__(self, usage: Usage, most: Floats, rungs: int = 1) -> None:
        """The powers are tried in `rungs` equal steps from below, up to the first unsafe one."""
        self._usage = usage
        self.safe, self.unsafe = np.zeros(len(most)), np.full(len(most), np.inf)
        self.safe_usage, self._unsafe_usage = np.zeros(len(most)), np.full(len(most), np.inf)
        self._was_safe = np.zeros(len(most), bool)
        for rung in range(1, rungs + 1):
            searches = np.flatnonzero(np.isinf(self.unsafe))
            powers = most if rung == rungs else np.minimum(_in_watts(most * rung / rungs), most)
            self.attempt(searches, powers[searches])
        for step in range(1, _MOST_STEPS + 1):
            is_wide = self.unsafe - self.safe > np.maximum(_WIDTH * self.safe, 1.5 * _WATT)
            if not len(searches := np.flatnonzero(is_wide & np.isfinite(self.unsafe))):
                break
            self.attempt(searches, self._next_powers(searches, bisects=step % 3 == 0))

    def attempt(self, searches: Integers, powers: Floats) -> None:
        """Run these powers, and let each become an end of its search's gap."""
        if not len(searches):
            return
        usage = self._usage(searches, powers)
        self._was_safe[searches] = is_safe = usage <= 1
        passed, failed = searches[is_safe], searches[~is_safe]
        self.safe[passed], self.safe_usage[passed] = powers[is_safe], usage[is_safe]
        self.unsafe[failed], self._unsafe_usage[failed] = powers[~is_safe], usage[~is_safe]

    def _next_powers(self, searches: Integers, bisects: bool) -> Floats:
        """Aim a little past the estimate, on the side that the last attempt did not reach."""
        low, high = self.safe[searches], self.unsafe[searches]
        below, above = self.safe_usage[searches], self._unsafe_usage[searches]
        estimate = low + (high - low) * (1 - below) / (above - below)
        aimed = estimate * (1 + np.where(self._was_safe[searches], _WIDTH, -_WIDTH) / 3)
        is_useful = np.isfinite(above) & (low < aimed) & (aimed < high) & (not bisects)
        powers = np.where(is_useful, aimed, (low + high) / 2)
        return _in_watts(np.clip(powers, low + 0.6 * _WATT, high - 0.6 * _WATT))


def _in_watts(mw: Floats) -> Floats:
    return np.round(mw, MW_DECIMALS)
