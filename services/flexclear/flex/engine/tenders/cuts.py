"""The AC limits of one state as cutting planes in its dispatch.

Excess over a limit is in points: percent of a rating, or percent of nominal voltage. A *cut* is the
tangent of one limit's excess at a dispatch whose AC flow was run.
"""

import numpy as np

from flexclear.contracts.flex.clearing import LEAST_EFFECT
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.tenders.states import StateGrid

AGREEMENT_POINTS = TOLERANCE / 10
"""The cuts bear a dispatch out if they miss its AC flow by no more than this."""
_WALL_SHARE = 0.95
"""A wall stands this far towards the last solvable dispatch, since a flow there is fragile."""
_WIDE_MISS_POINTS = 0.01
_MOST_CORRECTIONS = 10
"""Once cuts have overstated so widely so often, all are kept. That ends a stepping tap's cycle."""


class Cuts:
    """Cut i says that the excess over `limit[i]` is `intercept[i] + slope[i] @ dispatch`."""

    def __init__(self, state: StateGrid, place_count: int) -> None:
        self.state = state
        self.limit, self.intercept = np.zeros(0, np.intp), np.zeros(0)
        self.slope = np.zeros((0, place_count))
        before = state.before.excess.clip(0) if state.before else np.full(state.limit_count, np.inf)
        self.most_excess: Floats = before
        """By limit, more excess than this is harm."""
        self.wanted_excess: Floats = (
            np.where(before > TOLERANCE, 0.0, before) if state.needs_relief else before
        )
        """By limit, the purchase is to leave no more excess than this."""
        self.walls: list[tuple[Floats, float]] = []
        """A dispatch may go only so many MW in each of these directions, or it has no flow."""
        self._corrections = 0
        self._is_unmet = np.zeros(state.limit_count, bool)
        if state.needs_relief and state.base_point:
            self._add(*state.base_point)

    @property
    def is_cautious(self) -> bool:
        """This says whether cuts are kept that may rule out safe dispatches."""
        return self._corrections >= _MOST_CORRECTIONS or bool(self.walls)

    def is_harmed(self, flow: Flow | None) -> bool:
        if flow is None:
            return self.state.before is not None
        return bool((flow.excess > self.most_excess + TOLERANCE).any())

    def learn(self, dispatch_mw: Floats, flow: Flow | None) -> bool:
        """Add the cuts of this flow, and say whether the earlier ones had already foretold it.

        Cuts that overstate the excess here are dropped, since a limit that is
        not convex has tangents that rule out safe dispatches.
        """
        if flow is None:
            return self._learn_from_divergence(dispatch_mw)
        foretold, wanted = self._foretold(dispatch_mw), self.wanted_excess
        is_understated = flow.excess > np.maximum(foretold, wanted) + AGREEMENT_POINTS
        is_overstated = (foretold > flow.excess + AGREEMENT_POINTS) & (
            foretold > wanted - AGREEMENT_POINTS
        )
        is_newly_unmet = self._leaves_excess(dispatch_mw) & ~self._is_unmet
        self._is_unmet |= is_newly_unmet
        if may_forget := self._corrections < _MOST_CORRECTIONS:
            self._corrections += bool(
                (foretold[is_overstated] - flow.excess[is_overstated]).max(initial=0)
                > _WIDE_MISS_POINTS
            )
            by_cut = self.intercept + self.slope @ dispatch_mw
            is_true = by_cut <= flow.excess[self.limit] + AGREEMENT_POINTS / 10
            self._add(dispatch_mw, flow, keep=is_true & ~is_newly_unmet[self.limit])
        else:
            self._add(dispatch_mw, flow)
        needs_forgetting = may_forget and (is_overstated.any() or is_newly_unmet.any())
        return not (is_understated.any() or needs_forgetting)

    def _learn_from_divergence(self, dispatch_mw: Floats) -> bool:
        """Add the cuts of the last flow on the way, and a wall if they would allow the dispatch."""
        if self.state.base_point is None:
            return True
        solved_mw, flow = self.state.backtrack(self.state.base_point, dispatch_mw)
        self._add(solved_mw, flow)
        if self.state.before is None:  # Too little was bought to change that.
            return bool(self._leaves_excess(dispatch_mw).any())
        if not (self._foretold(dispatch_mw) > self.most_excess + TOLERANCE).any():
            direction = dispatch_mw / np.linalg.norm(dispatch_mw)
            self.walls.append((direction, _WALL_SHARE * float(direction @ solved_mw)))
        return False

    def _foretold(self, dispatch_mw: Floats) -> Floats:
        excess = np.full(self.state.limit_count, -np.inf)
        np.maximum.at(excess, self.limit, self.intercept + self.slope @ dispatch_mw)
        return excess

    def _leaves_excess(self, dispatch_mw: Floats) -> Flags:
        return np.asarray(self._foretold(dispatch_mw) > self.wanted_excess + TOLERANCE)

    def _add(self, dispatch_mw: Floats, flow: Flow, keep: Flags | slice = slice(None)) -> None:
        """Add a cut for each limit that has had one, or that this flow passes."""
        limits = np.union1d(self.limit, np.flatnonzero(flow.excess > self.wanted_excess))
        limits = limits[np.isfinite(flow.excess[limits])]
        slope, (chords, best) = self.state.tangents(flow, limits), self.state.chords(flow, limits)
        is_trace = slope > -LEAST_EFFECT * best[:, None]
        # A portfolio's first MW may come from a member that does not help, while its later ones do.
        is_broken = flow.excess[limits] > self.wanted_excess[limits] + TOLERANCE
        helps_later = is_trace & (chords <= -LEAST_EFFECT * best[:, None]) & is_broken[:, None]
        slope = np.where(helps_later, chords, slope)
        # A limit that cannot be met would otherwise have a trace of relief bought at any price.
        is_ignored = self._is_unmet[limits, None] & is_trace & ~helps_later & (slope < 0)
        slope = np.where(is_ignored | (np.abs(slope) < 1e-9 * best[:, None]), 0.0, slope)
        slope += self._towards_secant(dispatch_mw, flow, limits, slope)
        self.limit = np.append(self.limit[keep], limits)
        self.slope = np.vstack([self.slope[keep], slope])
        self.intercept = np.append(self.intercept[keep], flow.excess[limits] - slope @ dispatch_mw)

    def _towards_secant(
        self, dispatch_mw: Floats, flow: Flow, limits: Integers, slope: Floats
    ) -> Floats:
        """Return what to add to the slopes, so that the cut of a harm allows dispatching nothing.

        Behind a tap that has moved, a tangent can be flat and say that no dispatch avoids the harm.
        """
        excess, most = flow.excess[limits], self.most_excess[limits]
        unexplained = np.where(excess > most, (excess - slope @ dispatch_mw - most).clip(0), 0.0)
        return np.outer(unexplained, dispatch_mw / max(float(dispatch_mw @ dispatch_mw), 1e-18))
