"""Limit screening: only the limits that are *watched* go into the model.

A limit is watched in all periods from the first time that a flow breaks it in any. The intact grid
and each contingency have a list of their own. Of several broken limits that the same power
relieves, such as those along one feeder, only the worst is watched at first. The others usually
follow it, and are watched in a later round if they do not.
The search aims for a limit's *goal*, and must never pass its *ceiling*.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.powerflow.newton import MOST_SMALL_NODES
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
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
        self._most_tangents = MOST_GRADIENT_CELLS / network.node_count
        self._is_large = network.node_count > MOST_SMALL_NODES
        self._state_counts = Counter(state.contingency for state in network.states)
        self._lists = {name: np.zeros(network.limits.count, bool) for name in self._state_counts}
        self.watches_few = True
        """Whether it is cheap to add a tangent of every watched limit in every round."""
        self.violation_remains = False
        """Set once the bids are known not to suffice. Every broken limit then adds to the sum."""

    def watched(self, state: OperatingState) -> Flags:
        return self._lists[state.contingency]

    def update(self, flows: Collection[Flow]) -> None:
        """Watch the limits that these flows break."""
        broken = {name: watched.copy() for name, watched in self._lists.items()}
        for flow in flows if self.violation_remains else ():
            broken[flow.state.contingency] |= self._targets.beyond_goal(flow) > 0
        if self.violation_remains and self._tangent_count(broken) <= self._most_tangents:
            self._lists = broken
        else:
            # A limit that has passed its ceiling must not hide behind one that may stay broken.
            targets = self._targets.beyond_goal, self._targets.beyond_ceiling
            measures = [self._worst_of_period(flows, target) for target in targets]
            for flow in sorted(flows, key=lambda flow: -flow.excess.max()):
                for beyond in measures:
                    self._watch_worst(flow, beyond(flow))
        tangents, columns = self._tangent_count(self._lists), np.count_nonzero(self._book.most_mw)
        rows_by_column = tangents / max(self._state_counts.values())
        self.watches_few = bool(
            tangents <= self._most_tangents and rows_by_column * columns <= _MOST_COEFFICIENTS
        )

    def broken_but_not_watched(self, flow: Flow) -> Integers:
        """Return the limits that add to the remaining violation, but are too many to watch."""
        is_broken = self._targets.beyond_goal(flow) > 0
        return np.flatnonzero(is_broken & ~self.watched(flow.state) & self.violation_remains)

    def _tangent_count(self, lists: Mapping[str | None, Flags]) -> int:
        return sum(int(watched.sum()) * self._state_counts[name] for name, watched in lists.items())

    def _worst_of_period(
        self, flows: Collection[Flow], beyond: Callable[[Flow], Floats]
    ) -> Callable[[Flow], Floats]:
        """On a large grid, a limit counts after a fault only if no state has it clearly worse."""
        if not self._is_large or len(self._lists) == 1:
            return beyond
        worst: dict[int, Floats] = {}
        holder: dict[int, Integers] = {}
        numbers = {flow.state: number for number, flow in enumerate(flows)}
        for flow in flows:
            period, points = flow.state.period, beyond(flow)
            is_worse = points > worst.get(period, -np.inf) + _CLEARLY_BROKEN
            worst[period] = np.where(is_worse, points, worst.get(period, -np.inf))
            holder[period] = np.where(is_worse, numbers[flow.state], holder.get(period, -1))

        def where_worst(flow: Flow) -> Floats:
            counts = (holder[flow.state.period] == numbers[flow.state]) | (
                not flow.state.contingency
            )
            return np.where(counts, beyond(flow), 0.0)

        return where_worst

    def _watch_worst(self, flow: Flow, beyond: Floats) -> None:
        limits = flow.representatives(np.flatnonzero(beyond > _CLEARLY_BROKEN))
        if not (watched := self.watched(flow.state))[limits].all():
            nodes = self._book.injections[flow.state].nodes
            per_mw = flow.gradients(limits).real[:, nodes]
            watched[limits[_worst_of_parallel(per_mw, beyond[limits])]] = True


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
