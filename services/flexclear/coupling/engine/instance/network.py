"""The links as arrays, and pushing power through them in one period."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.coupling.engine.case import CouplingCase

NOISE_MW = 1e-9

Room = dict[int, dict[int, float]]
"""This residual graph says how much more can go from each zone to each neighbour."""


class Network:
    def __init__(self, case: CouplingCase) -> None:
        places = case.places()
        self.pairs = [(places[link.from_zone], places[link.to_zone]) for link in case.links]
        self.starts, self.ends = np.array(self.pairs, np.intp).reshape(-1, 2).T
        self.zone_count, self.capacity = len(places), case.capacities()

    def exports(self, flows: Floats) -> Floats:
        """Return the net exports by zone and period."""
        net = np.zeros((self.zone_count, flows.shape[1]))
        np.add.at(net, self.starts, flows)
        np.subtract.at(net, self.ends, flows)
        return net

    def room(self, period: int, most_mw: float) -> Room:
        """Return a period's capacities, cut to `most_mw`, since more would only cost precision."""
        room: Room = {zone: {} for zone in range(self.zone_count)}
        capacities = self.capacity[:, period].clip(max=most_mw).tolist()
        for (start, end), mw in zip(self.pairs, capacities, strict=True):
            room[start][end] = mw
            room[end].setdefault(start, 0.0)
        return room


def within(room: Room, zones: Iterable[int]) -> Room:
    """Copy the part of a residual graph that lies between these zones."""
    kept = dict.fromkeys(zones)
    return {zone: {to: mw for to, mw in room[zone].items() if to in kept} for zone in kept}


def push(room: Room, surplus: list[float], noise_mw: float = NOISE_MW) -> set[int]:
    """Send each surplus to the nearest deficits by augmenting paths, changing both arguments.

    Return the zones in which some is stuck, and all that they reach. Links out of those are full.
    """
    stuck: set[int] = set()
    for source in room:
        while surplus[source] > noise_mw and source not in stuck:
            came_from, sink = _nearest_deficit(room, surplus, source, stuck, noise_mw)
            if sink is None:
                stuck.update(came_from)
                break
            path, zone = [], sink
            while zone != source:
                path.append((came_from[zone], zone))
                zone = came_from[zone]
            mw = min(surplus[source], -surplus[sink], *(room[start][end] for start, end in path))
            for start, end in path:
                room[start][end] -= mw
                room[end][start] += mw
            surplus[source] -= mw
            surplus[sink] += mw
    return stuck


def _nearest_deficit(
    room: Room, surplus: list[float], source: int, stuck: set[int], noise_mw: float
) -> tuple[dict[int, int], int | None]:
    came_from, queue = {source: source}, deque([source])
    while queue:
        for zone, mw in room[last := queue.popleft()].items():
            if mw > noise_mw and zone not in came_from and zone not in stuck:
                came_from[zone] = last
                if surplus[zone] < -noise_mw:
                    return came_from, zone
                queue.append(zone)
    return came_from, None
