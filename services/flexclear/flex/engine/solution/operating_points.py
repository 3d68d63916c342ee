"""The AC flows at which the search stands, and how they move to each new plan.

Excess over a limit is in *points*: percent of a rating, or percent of nominal voltage.
"""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from flexclear.core.arrays import Complexes, Floats
from flexclear.core.powerflow.state import FAR_FROM_COLLAPSE_PU
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.targets import Targets

_FAR_OUT_POINTS = 30.0
"""A tangent that is taken further past a limit says little about the limit itself."""
_JUST_OUT_POINTS = 3.0
"""A bisection stops at a flow that is at least so far past a limit."""
_BISECTIONS, _SHORT_WAY_MVA = 12, 0.1
"""A bisection takes 12 more steps after its interval has become shorter than 0.1 MVA."""
_MOST_DIVERGENCES = 3
"""After so many plans without a flow, a state whose own schedule diverges is given up."""
_NO_MOVE_MVA = 1e-10


class UnsolvableStateError(Exception):
    """The schedule's flow diverges in this state, and no plan has changed that."""

    def __init__(self, state: OperatingState) -> None:
        self.state = state


class OperatingPoints:
    """The search starts at the `base_points`, and can always fall back on them.

    They are the flows before any purchase or, where those diverge, the first that could be solved.
    """

    def __init__(
        self,
        network: Network,
        book: Book,
        targets: Targets,
        base_points: Mapping[OperatingState, Flow],
    ) -> None:
        self._network, self._book, self._targets = network, book, targets
        self._base_points, self.flows = base_points, dict(base_points)
        self._divergences: Counter[OperatingState] = Counter()

    def move_to(self, mw: Floats) -> bool:
        """Run the flows of these MW by column, and say whether every state got there.

        A state whose flow diverges, or ends far beyond a limit, stops on the way.
        """
        destinations = {}
        for state in self.flows:
            injections = self._book.injections[state]
            destinations[state] = np.zeros(self._network.place_count, complex)
            destinations[state][injections.nodes] = injections.at_nodes(mw)
        return self._move(destinations)

    def backtrack(self) -> None:
        """Go halfway back to the base points."""
        start = self._base_points
        self._move({at: (flow.added + start[at].added) / 2 for at, flow in self.flows.items()})

    def are_safe(self, precision: float) -> bool:
        """Say whether no violation has appeared or grown by more than so many points."""
        return all(self._overshoot(flow) <= precision for flow in self.flows.values())

    def violation(self) -> float:
        """Return the points by which the flows are beyond their goals, summed over all limits."""
        beyond = map(self._targets.beyond_goal, self.flows.values())
        return float(sum(points.clip(min=0.0).sum() for points in beyond))

    def _move(self, destinations: Mapping[OperatingState, Complexes]) -> bool:
        moving = [
            state
            for state, added in destinations.items()
            if np.abs(added - self.flows[state].added).max() > _NO_MOVE_MVA
        ]
        arrivals = self._network.each(lambda state: self._run(state, destinations[state]), moving)
        have_all_arrived = True
        for state, flow in arrivals.items():
            if flow is None or self._overshoot(flow) > _FAR_OUT_POINTS:
                self._divergences[state] += flow is None
                have_all_arrived, flow = False, self._bisect(state, destinations[state])
            self.flows[state] = flow
        return have_all_arrived

    def _bisect(self, state: OperatingState, too_far: Complexes) -> Flow:
        """Find a flow on the way from the base point that converges and just breaks a limit."""
        if self._network.before[state] is None and self._divergences[state] > _MOST_DIVERGENCES:
            raise UnsolvableStateError(state)
        near = self._base_points[state]
        # A bid may be many orders of magnitude larger than the grid can take.
        halvings = math.log2(max(np.abs(too_far - near.added).sum() / _SHORT_WAY_MVA, 1.0))
        for _ in range(_BISECTIONS + math.ceil(halvings)):
            middle = (near.added + too_far) / 2
            flow = self._run(state, middle)
            if flow is None or self._overshoot(flow) > _FAR_OUT_POINTS:
                too_far = middle
            elif self._overshoot(near := flow) > _JUST_OUT_POINTS:
                return near
        self._targets.fence_off_collapse(near, self._base_points[state])
        return near

    def _run(self, state: OperatingState, added: Complexes) -> Flow | None:
        """Start from the last flow. Near a collapse that could find the wrong solution of two."""
        last, base_point = self.flows[state], self._base_points[state]
        flow = run_flow(state, added, last) if _is_far_from_collapse(last) else None
        if flow and (_is_far_from_collapse(flow) or last is base_point):
            return flow
        return run_flow(state, added, base_point)

    def _overshoot(self, flow: Flow) -> float:
        return float(self._targets.beyond_ceiling(flow).max())


def _is_far_from_collapse(flow: Flow) -> bool:
    return bool(np.abs(flow.point.voltage).min() > FAR_FROM_COLLAPSE_PU)
