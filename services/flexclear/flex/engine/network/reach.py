"""A quick bound on how far the aggregators' choices can move each limit from the even split.

It spares the search for worst splits where a limit has plenty of headroom. The size of a complex
gradient hardly depends on the flow, so one flow of each topology serves for all its states.
"""

from collections.abc import Callable
from threading import Lock
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.flex.engine.network.freedom import Freedom, Members
from flexclear.flex.engine.network.limits import LimitList
from flexclear.flex.engine.network.topology import Topology

_SAFETY = 1.5
"""Gradients grow by less than this factor as the voltage sags."""
_LOSSES = 0.1
"""In another flow, losses may set the members apart by this share of the largest effect."""
_CHUNK_CELLS = 500_000


class _Sizes(NamedTuple):
    """Each has a row for every branch and then every bus, in points for each MW."""

    largest: Floats
    """By portfolio, the effect of its strongest member."""
    spread: Floats
    """By portfolio, how much two members' effects may differ."""
    at_open_nodes: Floats


class Reach:
    """Threads may share it."""

    def __init__(self, members: Members, open_nodes: Integers) -> None:
        """It is given the members and the nodes with open offers of the whole day."""
        self._members, self._open_nodes = members, np.unique(open_nodes)
        self._sizes: WeakKeyDictionary[Topology, _Sizes] = WeakKeyDictionary()
        self._lock = Lock()

    def knows(self, topology: Topology) -> bool:
        return topology in self._sizes

    def learn(
        self, topology: Topology, limits: LimitList, gradients: Callable[[Integers], Complexes]
    ) -> None:
        """Take the gradients of any one flow on the topology, unless that has been done."""
        with self._lock:
            if not self.knows(topology):
                count = len(limits.branches) + len(limits.buses)
                parts = 1 + count * len(topology.circuit_nodes) // _CHUNK_CELLS
                chunks = np.array_split(np.arange(count), parts)
                sizes = [self._sizes_of(gradients(chunk)) for chunk in chunks]
                self._sizes[topology] = _Sizes(*map(np.concatenate, zip(*sizes, strict=True)))

    def points(self, topology: Topology, limits: LimitList, freedom: Freedom) -> Floats:
        """Return the bound for each limit. A tap's edges have none."""
        sizes, used = self._sizes[topology], np.flatnonzero(freedom.in_use)
        ordered, on_offer = np.abs(freedom.ordered[used]), np.abs(freedom.on_offer[used])
        points = sizes.spread[:, used] @ ordered
        points += sizes.largest[:, used] @ (_LOSSES * ordered + on_offer)
        columns = np.searchsorted(self._open_nodes, freedom.open_nodes)
        points += sizes.at_open_nodes[:, columns] @ np.abs(freedom.open_mva)
        points *= _SAFETY
        edges = np.full(limits.count - limits.first_edge, 1e9)
        return np.concatenate([points, points[len(limits.branches) :], edges])

    def _sizes_of(self, gradients: Complexes) -> _Sizes:
        idle, listed = self._members.idle, self._members.total_mw > 0
        largest, spread = np.zeros((2, len(gradients), len(listed)))
        if listed.any():
            sides, widths = [], []
            for part in (gradients.real, gradients.imag):
                at_members = part.astype(np.float32)[:, idle.node]
                high, low = (idle.by_group(at_members, end) for end in (np.maximum, np.minimum))
                sides.append(np.maximum(high, -low))
                widths.append(high - low)
            largest[:, listed], spread[:, listed] = np.hypot(*sides), np.hypot(*widths)
        return _Sizes(largest, spread, np.abs(gradients[:, self._open_nodes]))
