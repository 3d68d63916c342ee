"""Limit screening: only the limits that are *watched* go into the model.

A limit is watched, in all operating states, from the first time that a flow breaks it in any. Of
several broken limits that the same power relieves, such as those along one feeder, only the worst
is watched at first. The others usually follow it, and are watched in a later round if they do not.
The search aims for a limit's *goal*, and must never pass its *ceiling*.
"""

from collections.abc import Collection

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.solution.targets import PRECISION, Targets

MOST_GRADIENT_CELLS = 4_000_000
"""Limits times states times nodes. So many gradients take about as long as a round's solve."""
_MOST_COEFFICIENTS = 150_000
"""Limits times columns. Beyond so many, several tangents for each limit would slow the solver."""
_CLEARLY_BROKEN = PRECISION / 2
"""In points. A limit that is broken by less needs no cut of its own."""
_PARALLEL = 0.98
"""The cosine between their gradients from which the same power relieves two limits."""


class LimitScreening:
    def __init__(self, network: Network, book: Book, targets: Targets) -> None:
        self._book, self._targets = book, targets
        self._most_limits = MOST_GRADIENT_CELLS / (len(network.states) * network.node_count)
        self.watched = np.zeros(network.limits.count, bool)
        self.violation_remains = False
        """Set once the bids are known not to suffice. Every broken limit then adds to the sum."""

    @property
    def watches_few(self) -> bool:
        """Whether it is cheap to add a tangent of every watched limit in every round."""
        count, columns = self.watched.sum(), np.count_nonzero(self._book.most_mw)
        return bool(count <= self._most_limits and count * columns <= _MOST_COEFFICIENTS)

    def update(self, flows: Collection[Flow]) -> None:
        """Watch the limits that these flows break."""
        broken = self.watched.copy()
        for flow in flows if self.violation_remains else ():
            broken |= self._targets.beyond_goal(flow) > 0
        if self.violation_remains and broken.sum() <= self._most_limits:
            self.watched = broken
            return
        for flow in sorted(flows, key=lambda flow: -flow.excess.max()):
            self._watch_worst(flow, self._targets.beyond_goal(flow))
            # A limit that has passed its ceiling must not hide behind one that may stay broken.
            self._watch_worst(flow, self._targets.beyond_ceiling(flow))

    def broken_but_not_watched(self, flow: Flow) -> Integers:
        """Return the limits that add to the remaining violation, but are too many to watch."""
        is_broken = self._targets.beyond_goal(flow) > 0
        return np.flatnonzero(is_broken & ~self.watched & self.violation_remains)

    def _watch_worst(self, flow: Flow, beyond: Floats) -> None:
        limits = flow.representatives(np.flatnonzero(beyond > _CLEARLY_BROKEN))
        if not self.watched[limits].all():
            nodes = self._book.injections[flow.state].nodes
            per_mw = flow.gradients(limits).real[:, nodes]
            self.watched[limits[_worst_of_parallel(per_mw, beyond[limits])]] = True


def _worst_of_parallel(gradients: Floats, excess: Floats) -> list[int]:
    """Return the rows that need the most power, of each group that the same power relieves."""
    length = np.maximum(np.linalg.norm(gradients, axis=1), 1e-7)
    directions = gradients / length[:, None]
    cosines = directions @ directions.T
    chosen: list[int] = []
    for row in np.argsort(-excess / length, kind="stable").tolist():
        if cosines[row, chosen].max(initial=0.0) < _PARALLEL:
            chosen.append(row)
    return chosen
