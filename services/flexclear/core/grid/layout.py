"""Places for the nodes of a graph that has no coordinates. Nodes are numbered from 0."""

from collections.abc import Iterable, Sequence

import numpy as np

from flexclear.core.arrays import Floats

Neighbours = list[list[int]]

_MOST_RADIAL = 1.15  # edges for each node
_PIVOTS, _MOST_RELAXED, _ROUNDS = 40, 400, 100


def neighbours_of(count: int, edges: Iterable[tuple[int, int]]) -> Neighbours:
    around: list[set[int]] = [set() for _ in range(count)]
    for node, other in edges:
        if node != other:
            around[node].add(other)
            around[other].add(node)
    return [sorted(neighbours) for neighbours in around]


def walk(graph: Neighbours, starts: Iterable[int]) -> dict[int, int | None]:
    """Search breadth first. Return each node that is reached, with the one it is reached from."""
    parents: dict[int, int | None] = dict.fromkeys(starts)
    for node in (queue := list(parents)):
        for other in graph[node]:
            if other not in parents:
                parents[other] = node
                queue.append(other)
    return parents


def layout(graph: Neighbours, roots: Sequence[int] = ()) -> Floats:
    """Give each node an x and a y. Islands stand side by side, and feeders hang from their root."""
    places, left = np.full((len(graph), 2), np.nan), 0.0
    for start in (*roots, *range(len(graph))):
        if not np.isnan(places[start, 0]):
            continue
        nodes = list(parents := walk(graph, [start]))
        is_radial = sum(len(graph[node]) for node in nodes) / 2 <= _MOST_RADIAL * len(nodes)
        island = _tree(parents) if is_radial and roots else _by_distance(graph, nodes)
        island -= island[:, 0].min() - left, island[:, 1].max()
        places[nodes], left = island, island[:, 0].max() + 1
    return places


def _tree(parents: dict[int, int | None]) -> Floats:
    """Each leaf has a column, and each node stands over the middle of its leaves."""
    widths = dict.fromkeys(parents, 0)
    for node, parent in reversed(parents.items()):
        widths[node] = widths[node] or 1
        if parent is not None:
            widths[parent] += widths[node]
    free: dict[int | None, int] = {None: 0}
    depths: dict[int | None, int] = {None: -1}
    places = []
    for node, parent in parents.items():
        free[node], depths[node] = free[parent], depths[parent] + 1
        free[parent] += widths[node]
        places.append((free[node] + widths[node] / 2, -depths[node]))
    # About half as high as wide, however long the feeders are.
    stretch = max(free[None], 4) / 2 / max(*depths.values(), 1)
    return np.array([(x, y * stretch) for x, y in places])


def _by_distance(graph: Neighbours, nodes: list[int]) -> Floats:
    """Place nodes by multidimensional scaling of their hops, in a large graph to a few pivots."""
    count = len(nodes)
    if count < 3:
        return np.array([(at, 0) for at in range(count)], float)
    if is_small := count <= _MOST_RELAXED:
        hops = [_hops(graph, node, nodes) for node in nodes]
    else:
        hops = [_hops(graph, nodes[-1], nodes)]
        while len(hops) < _PIVOTS:
            hops.append(_hops(graph, nodes[np.min(hops, axis=0).argmax()], nodes))
    squares = np.square(hops).T
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = directions[:, :2] * np.sqrt(sizes[:2])
    places *= np.max(hops) / np.ptp(places, axis=0).max()
    return _relaxed(places, np.array(hops)) if is_small else places


def _hops(graph: Neighbours, start: int, nodes: list[int]) -> Floats:
    hops: dict[int | None, int] = {None: -1}
    for node, parent in walk(graph, [start]).items():
        hops[node] = hops[parent] + 1
    return np.array([hops[node] for node in nodes], float)


def _relaxed(places: Floats, hops: Floats) -> Floats:
    """Apply stress majorisation, which parts nodes that the scaling has put in one place."""
    places = places + np.random.default_rng(0).normal(0, 0.05, places.shape)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for _ in range(_ROUNDS):
        apart = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pulls = weights * hops / apart.clip(1e-9)
        places = inverse @ (pulls.sum(1)[:, None] * places - pulls @ places)
    return places
