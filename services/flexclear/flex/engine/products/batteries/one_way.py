"""Keeping a battery from charging and discharging in one period.

A linear program does both at once only where that gains something: it earns a negative price, or
burns a surplus in the losses. Such an answer is *mixed*, and the first search mostly has none. A
battery that mixes is then *chosen* by a MILP if there are few, and otherwise *pinned*: in each of
its mixed periods one way is barred. Arrays are by part, as in `fleet`.
"""

import time

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.products.batteries.fleet import DOWN, OWN, UNDOING, UP, Fleet, net_mw
from flexclear.flex.engine.products.resources.timing import with_gap_to
from flexclear.flex.engine.solution.optimum import Optimum

MOST_CHOSEN_PERIODS = 200
"""A MILP gets batteries with so many open periods in all."""
_LAZY_SEARCHES = 3
"""So many searches pin only what is mixed. The next one pins every period of every battery."""


class OneWay:
    def __init__(self, fleet: Fleet, helps: Flags, gap: float, deadline: float) -> None:
        """`helps` says by way which moves relieve a congestion. A `gap` of 0 asks for a MILP."""
        self._fleet, self._helps, self._gap, self._deadline = fleet, helps, gap, deadline
        self.is_chosen: Flags = np.zeros(len(fleet.batteries), bool)
        self.is_barred: Flags = np.zeros(fleet.most_mw.shape, bool)
        self._pins = 0
        self._relaxed: Optimum | None = None
        """No moves are better than those of this last answer without pins."""

    def revise(self, optimum: Optimum, mw: Floats) -> bool:
        """Say whether to search again, because the answer with these MW is mixed."""
        if not self._pins:
            self._relaxed = optimum
        is_mixed = self._is_mixed(mw)
        if not is_mixed.any():
            return False
        chosen, is_late = self.is_chosen | is_mixed.any(axis=1), time.monotonic() > self._deadline
        are_few = self._fleet.is_open[chosen].sum() <= MOST_CHOSEN_PERIODS or not self._gap
        if are_few and (chosen > self.is_chosen).any() and not (self._pins or is_late):
            self.is_chosen = chosen
            return True
        self.is_chosen, self._pins = np.zeros_like(chosen), self._pins + 1
        is_pinned = is_mixed | is_late | (self._pins > _LAZY_SEARCHES)
        is_barred = ~self.kept_parts(mw)
        is_barred[:, :, OWN] |= self._fleet.most_mw[:, :, UNDOING] > 0
        self.is_barred |= is_barred & is_pinned[:, None, None]
        return True

    def with_gap(self, optimum: Optimum) -> Optimum:
        """Count into the gap what the pins may have cost."""
        if not self._pins or self._relaxed is None:
            return optimum
        return with_gap_to(optimum, self._relaxed, self._gap)

    def kept_parts(self, mw: Floats) -> Flags:
        """Choose one way in each period. Its own part is kept only if nothing is left to undo."""
        goes_up = self._goes_up(mw)
        kept = np.repeat(np.stack([goes_up, ~goes_up], axis=1)[:, :, None], 2, axis=2)
        kept[:, :, OWN] &= self._has_undone_all(mw)
        return kept

    def _goes_up(self, mw: Floats) -> Flags:
        """Keep the way of a plain move. Give any other period the way that relieves a congestion.

        Without one, an idle period may charge, and mixed ones take turns by sum-up rounding: each
        gets the way in which the battery has so far fallen furthest behind these MW.
        """
        up, down = np.moveaxis(mw.sum(axis=2), 1, 0)
        is_both = np.minimum(up, down) > DUST_MW
        is_plain = ~is_both & (np.maximum(up, down) > DUST_MW)
        is_needed = self._helps[:, UP] != self._helps[:, DOWN]
        goes_up = np.where(is_needed & ~is_plain, self._helps[:, UP], net_mw(mw) > DUST_MW)
        lead = np.zeros(len(mw))
        for period in np.flatnonzero(is_both.any(axis=0)):
            here, moved = is_both[:, period], up[:, period] + down[:, period]
            lead += here * up[:, period]
            takes_turns = here & ~is_needed[:, period]
            goes_up[takes_turns, period] = (lead >= moved / 2)[takes_turns]
            lead -= here * goes_up[:, period] * moved
        return goes_up

    def _is_mixed(self, mw: Floats) -> Flags:
        """Say by battery and period whether it goes both ways, or skips what it has to undo."""
        skips = (mw[:, :, OWN] > DUST_MW) & ~self._has_undone_all(mw)
        return np.asarray((mw.sum(axis=2) > DUST_MW).all(axis=1) | skips.any(axis=1))

    def _has_undone_all(self, mw: Floats) -> Flags:
        return np.asarray((mw >= self._fleet.most_mw - DUST_MW)[:, :, UNDOING])
