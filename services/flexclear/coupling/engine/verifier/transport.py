"""What the links can still carry, and what that means for flows and for prices."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.coupling.engine.verifier.terms import Terms

Residual = dict[int, dict[int, float]]
"""A residual graph: by zone and neighbour, the MW more that can go there in one period."""


class Borders:
    """Each pair of linked zones, once in either direction. Arrays run over these and periods."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        ahead = terms.starts * terms.zones + terms.ends
        back = terms.ends * terms.zones + terms.starts
        keys, places = np.unique(np.append(ahead, back), return_inverse=True)
        self.starts, self.ends = np.divmod(keys, terms.zones)
        self._ahead, self._back = places.reshape(2, -1)
        self.capacity_mw = self.room_mw([np.zeros(terms.capacity_mw.shape)])

    def room_mw(self, stages: Sequence[Floats]) -> Floats:
        """Return how much more can cross each border under all of these flows by link."""
        least = np.full((len(self.starts), self._terms.periods), np.inf)
        for flows in stages:
            room = np.zeros(least.shape)
            room[self._ahead] += self._terms.capacity_mw - flows
            room[self._back] += flows
            np.minimum(least, room, out=least)
        return least.clip(0)

    def residual(self, room_mw: Floats) -> Residual:
        """Turn one period's room into a graph."""
        graph: Residual = {zone: {} for zone in range(self._terms.zones)}
        columns = self.starts.tolist(), self.ends.tolist(), room_mw.tolist()
        for start, end, mw in zip(*columns, strict=True):
            graph[start][end] = mw
        return graph

    def open_cells(self, room_mw: Floats, noise_mw: Floats | float) -> tuple[Integers, Integers]:
        """Return the flat index of the zone and period at either end of each border with room."""
        border, period = np.nonzero(room_mw > noise_mw)
        periods = self._terms.periods
        return self.starts[border] * periods + period, self.ends[border] * periods + period


def send(
    graph: Residual, surplus: list[float], zones: Collection[int], noise_mw: float
) -> set[int]:
    """Move surpluses to deficits within these zones, by Edmonds and Karp's maximum flow.

    It changes the graph and the surpluses, and returns the zones that what is left can reach.
    """
    while True:
        frontier = [zone for zone in zones if surplus[zone] > noise_mw]
        previous = {zone: zone for zone in frontier}
        for zone in frontier:
            if surplus[zone] < -noise_mw:
                break
            for neighbour, room_mw in graph[zone].items():
                if room_mw > noise_mw and neighbour not in previous and neighbour in zones:
                    previous[neighbour] = zone
                    frontier.append(neighbour)
        else:
            return set(previous)
        path = [zone]
        while previous[path[0]] != path[0]:
            path.insert(0, previous[path[0]])
        mw = min(
            surplus[path[0]], -surplus[zone], *(graph[start][end] for start, end in pairwise(path))
        )
        surplus[path[0]] -= mw
        surplus[zone] += mw
        for start, end in pairwise(path):
            graph[start][end] -= mw
            graph[end][start] += mw


def raise_upstream(prices: Floats, exporters: Integers, importers: Integers) -> Floats:
    """Return the least prices, from these up, at which no zone that could export more is cheaper
    than the zone that would import it."""
    raised = prices.flatten()
    while len(short := np.flatnonzero(raised[exporters] < raised[importers])):
        np.maximum.at(raised, exporters[short], raised[importers[short]])
    return raised.reshape(prices.shape)


def lower_downstream(prices: Floats, exporters: Integers, importers: Integers) -> Floats:
    """Return the highest prices, from these down, that keep the same order."""
    return -raise_upstream(-prices, importers, exporters)
