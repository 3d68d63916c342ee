"""Thin cuts, in which only strong effects are variables. The weak ones are those of the last plan.

Every bid moves every voltage of its medium-voltage feeder a little, which makes the model dense.
Without those terms it nearly falls apart into its low-voltage grids, and is solved far faster.
"""

from collections import defaultdict

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.model.cuts import Cuts, Effects
from flexclear.flex.engine.network.states import OperatingState

_MOST_NEW_FULL_CUTS = 3
"""In each state and round. One such cut usually protects all limits on its feeder."""


class Thinning:
    def __init__(self) -> None:
        self._full: dict[OperatingState, list[int]] = defaultdict(list)
        """These limits keep all harm as variables, since weak harm alone has made them worse."""

    def of(self, cuts: Cuts, effects: Effects, last_mw: Floats) -> tuple[Flags, Floats]:
        """Return which effects are constants, and each cut's constant with them."""
        per_mw, mw = effects.per_mw, last_mw[effects.columns]
        is_weak = np.abs(per_mw) < cuts.least_relief_per_mw
        beyond = cuts.constant + mw @ (per_mw * is_weak) - cuts.most_excess
        full = self._full[cuts.state]
        beyond[np.isin(cuts.limit, full)] = 0.0
        worst = np.argsort(-beyond, kind="stable")[:_MOST_NEW_FULL_CUTS]
        full += cuts.limit[worst[beyond[worst] > 0]].tolist()
        is_full = np.isin(cuts.limit, full) & np.isfinite(cuts.most_excess)
        is_constant = np.where(is_full, effects.is_trace, is_weak)
        # Buying nothing must stay possible, whatever the last plan did.
        return is_constant, np.minimum(
            cuts.constant + mw @ (per_mw * is_constant), cuts.most_excess
        )
