"""How much excess over each limit the search aims for, and how much it must never pass.

Excess is in *points*: percent of a rating, or percent of nominal voltage.
"""

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState

PRECISION = TOLERANCE / 10
"""The points by which an AC flow may be beyond what its plan expects."""
_COLLAPSE_MARGIN = 5.0
"""The points of voltage that are kept between a purchase and a voltage collapse."""


class Targets:
    """Both targets are in points, by operating state and limit."""

    def __init__(self, network: Network) -> None:
        self.ceiling: dict[OperatingState, Floats] = {}
        """The excess that the schedule has by itself, since no violation may appear or grow."""
        self.goal: dict[OperatingState, Floats] = {}
        """Zero where a congestion is to be removed. Any other excess is left alone."""
        self.has_tightened_a_limit = False
        """Whether a limit was moved inwards, so that a better purchase may lie beyond it."""
        no_excess = np.zeros(network.limits.count)  # Most states share it, to save memory.
        for state in network.states:
            flow = network.before[state]
            ceiling = np.maximum(flow.excess, 0.0) if flow else np.full(state.limits.count, np.inf)
            self.ceiling[state] = ceiling
            goal = np.where(state.is_firm & (ceiling > TOLERANCE), 0.0, ceiling)
            self.goal[state] = goal if goal.any() else no_excess

    def beyond_goal(self, flow: Flow) -> Floats:
        return flow.excess - self.goal[flow.state]

    def beyond_ceiling(self, flow: Flow) -> Floats:
        return flow.excess - self.ceiling[flow.state]

    def fence_off_collapse(self, edge: Flow, base_point: Flow) -> None:
        """Tighten the weakest bus's voltage limit, because the flow collapses just past `edge`.

        That is needed only where the grid's own limits are too wide to stop a purchase before.
        """
        goal = self.goal[edge.state] = self.goal[edge.state].copy()
        ceiling = self.ceiling[edge.state]
        undervoltages = edge.state.limits.undervoltages
        weakest = undervoltages[edge.excess[undervoltages].argmax()]
        level = max(edge.excess[weakest] - _COLLAPSE_MARGIN, base_point.excess[weakest])
        if level < goal[weakest]:
            goal[weakest], self.has_tightened_a_limit = level, True
            if ceiling[weakest] <= TOLERANCE:
                ceiling[weakest] = level
