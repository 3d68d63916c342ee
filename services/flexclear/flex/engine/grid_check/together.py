"""The share of their own safe power that sites may use when all move in one direction at once.

The method is progressive filling. The limit whose room is overdrawn most goes first, and the sites
that load it are capped at one common share. Sites elsewhere in the grid keep theirs.
"""

from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.grid_check import Breach
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.errors import EngineError
from flexclear.core.progress import Progress
from flexclear.flex.engine.grid_check.brackets import Brackets
from flexclear.flex.engine.grid_check.situations import Situation, Situations
from flexclear.flex.engine.network.flows import run_flow

_WEAK_EFFECT, _WEAK_USAGE = 0.05, 0.25
"""A limit spares the sites with less than this share of the strongest one's effect for each MW,
as long as they use no more than this share of its room between them."""
_AIMED_USAGE = 0.999
"""A cap leaves a little room, so that the caps of other limits do not undo it."""
_MOST_CAPS_PER_SITE = 50


@dataclass(frozen=True, eq=False)
class Cap:
    breach: Breach
    """This is how the limit stands with every site at its own safe power."""
    share: float


class Together:
    """`injected_mw` is by site: what its resources inject, each at its own safe power."""

    def __init__(self, situations: Situations, injected_mw: Floats, progress: Progress) -> None:
        self._injected_mw, self._progress = injected_mw, progress
        self.shares = np.ones(len(injected_mw))
        self.caps: list[Cap | None] = [None] * len(injected_mw)
        """This is the cap that sets each site's share."""
        self._cap_count, seen = 0, -1
        while injected_mw.any() and seen < self._cap_count:
            seen = self._cap_count
            for situation in situations:
                while situation.flows and self._cap_worst_limit(situation):
                    self._cap_count += 1
                    if self._cap_count > _MOST_CAPS_PER_SITE * len(injected_mw):
                        raise EngineError("no joint share was found at which the grid is safe")

    def _usage(self, situation: Situation, states: Integers, shares: Floats) -> Floats:
        return situation.usage(states, situation.all_at_once(shares * self._injected_mw))

    def _cap_worst_limit(self, situation: Situation) -> bool:
        """Lower some shares if any state is unsafe, and say whether one was."""
        self._progress("trying all resources together", 0.6)
        usage = self._usage(situation, np.arange(len(situation.flows)), self.shares)
        if usage.max() <= 1:
            return False
        worst, state = map(int, np.unravel_index(usage.argmax(), usage.shape))
        states, limit = np.array([state]), None
        capped = situation.is_live & (self.shares * self._injected_mw != 0)
        if np.isfinite(usage.max()):
            limit = worst
            capped = self._loading(situation, state, limit, self.shares, capped)
            share, _ = self._largest_share(situation, states, capped, limit)
        else:  # A flow that diverges names no limit, so look at the first unsafe one on the way.
            share, unsafe_share = self._largest_share(situation, states, capped, None)
            capped &= self.shares > share
            nearly = np.minimum(self.shares, unsafe_share)
            if np.isfinite((usage := self._usage(situation, states, nearly)).max()):
                limit = int(usage.argmax())
                capped = self._loading(situation, state, limit, nearly, capped)
        everything = situation.all_at_once(self._injected_mw)
        total_mw = np.abs(self._injected_mw).sum(keepdims=True).round(9)
        [breach] = situation.breaches(states, everything, total_mw, limit or 0)
        assert breach is not None
        cap = Cap(breach, share)
        for site in np.flatnonzero(capped & (self.shares > share)).tolist():
            self.shares[site], self.caps[site] = share, cap
        return True

    def _loading(
        self, situation: Situation, state: int, limit: int, shares: Floats, among: Flags
    ) -> Flags:
        """Select the sites that load a limit, or all if the gradients single none out."""
        before, nodes = situation.flows[state], situation.day.nodes
        injected_mw = np.where(situation.is_live, shares * self._injected_mw, 0.0)
        added = np.bincount(nodes, injected_mw, before.state.node_count).astype(complex)
        if (flow := run_flow(before.state, added, near=before)) is None:
            return among
        per_mw = flow.gradients(np.array([limit]))[0].real[nodes] * np.sign(injected_mw)
        per_mw = np.where(among, per_mw.clip(0), 0.0)
        weakest_first = np.argsort(per_mw, kind="stable")
        used = np.cumsum((per_mw * np.abs(injected_mw))[weakest_first])
        too_much = weakest_first[used > _WEAK_USAGE * situation.room[limit, state]]
        least_effect = per_mw[too_much].min(initial=_WEAK_EFFECT * per_mw.max())
        loading = among & (per_mw > 0) & (per_mw >= least_effect)
        return loading if loading.any() else among

    def _largest_share(
        self, situation: Situation, states: Integers, capped: Flags, limit: int | None
    ) -> tuple[float, float]:
        """Return a cap under which this limit holds, or else all do, and one just too high."""

        def usage(_: Integers, share: Floats) -> Floats:
            shares = np.where(capped, np.minimum(self.shares, share[0]), self.shares)
            found = self._usage(situation, states, shares)
            return np.asarray((found.max(axis=0) if limit is None else found[limit]) / _AIMED_USAGE)

        found = Brackets(usage, self.shares[capped].max(keepdims=True))
        return float(found.safe[0]), float(found.unsafe[0])
