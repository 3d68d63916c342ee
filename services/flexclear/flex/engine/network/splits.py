"""Finding the split that is worst for each limit, among all that the aggregators could choose.

The gradients at the middle of all splits point to one for each limit, and its AC flow is run if it
may come near that limit. The gradients there may point to a worse one, and so on, which is the
Frank-Wolfe method. Where the splits have few vertices, all of these are run as well.

Excess over a limit is in *points*: percent of a rating, or percent of nominal voltage.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.powerflow.batch import Sites
from flexclear.core.powerflow.newton import MOST_SMALL_NODES, OperatingPoint
from flexclear.flex.engine.network.choice import Choice
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.states import OperatingState

_SHARE_OF_GAIN, _SHARE_OF_SIZE = 0.3, 0.1
"""Gradients may miss a split's excess by these shares: of what they say that it adds, and of what
all its MW would do at the strongest members."""
_MOST_STEPS = 4
_MOST_VERTEX_CELLS = 60_000
"""Vertices times nodes. The batch flow runs so many in a few hundredths of a second."""
_TURNS = (-1, 1j, -1j)
"""A split may also reverse a branch's current, or add to it at a right angle."""
_WILD_POINTS = 10.0
"""A split whose estimate is in so much doubt may have no flow at all."""
_NOISE_POINTS = 1e-7
_NEAR_POINTS = 1.0
"""A limit with less headroom takes its gradients from whichever split was the worst for it."""


class Solved(Protocol):
    """The AC flow of one split."""

    @property
    def point(self) -> OperatingPoint: ...

    @property
    def excess(self) -> Floats: ...

    def at_nodes(self, limits: Integers) -> Complexes: ...

    def representatives(self, limits: Integers, excess: Floats | None = None) -> Integers: ...


class DivergedError(Exception):
    """One of the splits has no power flow."""


class SplitSearch:
    """`solve` runs the state with the MVA by node of one split."""

    def __init__(
        self, state: OperatingState, choice: Choice, solve: Callable[[Complexes], Solved | None]
    ) -> None:
        self._state, self._choice, self._solve = state, choice, solve
        self._flows: dict[bytes, Solved] = {}
        self.excess: Floats = np.full(state.limits.count, -np.inf)
        """The largest excess over each limit. It is exact only for those that come near."""
        self.points: dict[int, OperatingPoint] = {}
        """These flows give the gradients of the limits that come near."""
        self.splits: dict[int, Floats] = {}
        """The worst split of each of those limits."""

    def run(self, even: Solved, may_batch: bool) -> None:
        """Search from the flow of the even split. With `may_batch`, no tap is pinned."""
        choice, state = self._choice, self._state
        self.excess, self._start = even.excess.copy(), even.point.voltage
        has_open_offers = (choice.least_mw < choice.most_mw).any()
        middle = self._flow(choice.even(0.5)) if has_open_offers else even
        if len(state.limits.buses) > MOST_SMALL_NODES:
            self._on_a_large_grid(middle, may_batch)
            return
        limits = np.flatnonzero(np.isfinite(middle.excess))
        limits, splits, doubt, _ = self._first_splits(middle, limits)
        self._climb(limits, splits, doubt)
        if len(limits) and may_batch and not state.topology.circuit.has_controls:
            vertices = choice.vertices(_MOST_VERTEX_CELLS // state.topology.circuit.node_count)
            if vertices is not None:
                excess = self._batch(vertices)[limits]
                is_worse = excess.max(axis=1) > self.excess[limits] + _NOISE_POINTS
                worst = vertices[excess.argmax(axis=1)[is_worse]]
                self._climb(limits[is_worse], worst, doubt[is_worse])

    def _on_a_large_grid(self, middle: Solved, may_batch: bool) -> None:
        """Each limit gets one split. Of neighbouring voltages, only the worst is looked at."""
        state = self._state
        assert state.freedom is not None
        assert state.reach is not None
        state.reach.learn(state.topology, state.limits, middle.at_nodes)
        reach = state.reach.points(state.topology, state.limits, state.freedom)
        wanted, seen = np.flatnonzero(self.excess + reach > 0), np.zeros(0, np.intp)
        for _ in range(2):  # The splits may show another of the neighbours to be the worst.
            new = np.setdiff1d(middle.representatives(wanted, self.excess), seen)
            if not len(new):
                return
            seen = np.append(seen, new)
            limits, splits, doubt, is_turned = self._first_splits(middle, new)
            is_single = is_turned | (not may_batch)
            if doubt.max(initial=0.0) > _WILD_POINTS:  # A batch is slow to find that many diverge.
                self._flow(splits[np.where(limits < len(state.limits.branches), 0, doubt).argmax()])
            for limit, split in zip(limits[is_single].tolist(), splits[is_single], strict=True):
                self.points[limit] = self._flow(split).point
            if not is_single.all():
                self.excess = np.maximum(self.excess, self._batch(splits[~is_single]).max(axis=1))
            self.splits.update(zip(limits.tolist(), splits, strict=True))
            wanted = np.flatnonzero(self.excess > -TOLERANCE)

    def _first_splits(
        self, middle: Solved, limits: Integers
    ) -> tuple[Integers, Floats, Floats, Flags]:
        """Return the limits that may come near, and for each its split by the gradients.

        With them come the points by which that estimate may be off, and whether the split turns
        a branch's current away from the way that it flows in the middle.
        """
        choice, listed = self._choice, self._state.limits
        harm, centre = choice.harm(middle.at_nodes(limits)), choice.even(0.5)
        splits = choice.worst(harm.real)
        gain = ((splits - centre) * harm.real).sum(axis=1)
        is_branch, is_turned = limits < len(listed.branches), np.zeros(len(limits), bool)
        strength = np.where(is_branch[:, None], np.abs(harm), np.abs(harm.real))
        size = choice.by_group(strength, np.maximum) @ choice.most_mw
        rows = np.flatnonzero(is_branch & (middle.excess[limits] + 2 * size > 0))
        loading = middle.excess[limits[rows]] + listed.most_percent[limits[rows]]

        def growth(of_rows: Floats) -> Floats:
            return np.asarray(np.abs(loading + ((of_rows - centre) * harm[rows]).sum(1)) - loading)

        gain[rows] = growth(splits[rows])
        for turn in _TURNS if len(rows) else ():
            turned = choice.worst((turn * harm[rows]).real)
            is_worse = (points := growth(turned)) > gain[rows] + TOLERANCE
            worse = rows[is_worse]
            splits[worse], gain[worse], is_turned[worse] = turned[is_worse], points[is_worse], True
        doubt = _SHARE_OF_GAIN * gain + _SHARE_OF_SIZE * size
        is_near = (middle.excess[limits] + gain + doubt > 0) & (size > _NOISE_POINTS)
        return limits[is_near], splits[is_near], doubt[is_near], is_turned[is_near]

    def _climb(self, limits: Integers, splits: Floats, doubt: Floats) -> None:
        """Run each limit's split, and go on to a worse one while the gradients show any."""
        for _ in range(_MOST_STEPS):
            going_on = list(self._step(limits, splits, doubt))
            if not going_on:
                return
            rows = np.array([row for row, _ in going_on])
            limits, splits, doubt = limits[rows], np.array([to for _, to in going_on]), doubt[rows]

    def _step(
        self, limits: Integers, splits: Floats, doubt: Floats
    ) -> Iterator[tuple[int, Floats]]:
        alike = defaultdict(list)
        for row in np.argsort(limits).tolist():
            alike[_key(splits[row])].append(row)
        for rows in map(np.array, alike.values()):
            flow = self._flow(split := splits[rows[0]])
            for limit in limits[rows].tolist():
                self.points.setdefault(limit, flow.point)
                self.splits.setdefault(limit, split)
            if len(rows := rows[flow.excess[limits[rows]] + doubt[rows] > 0]):
                harm = self._choice.harm(flow.at_nodes(limits[rows])).real
                further = self._choice.worst(harm)
                gains = ((further - split) * harm).sum(axis=1) > _NOISE_POINTS
                yield from zip(rows[gains].tolist(), further[gains], strict=True)

    def _flow(self, split: Floats) -> Solved:
        if (key := _key(split)) not in self._flows:
            node_count = len(self._state.topology.circuit_nodes)
            if (flow := self._solve(self._choice.injected(split, node_count))) is None:
                raise DivergedError
            self._flows[key] = flow
            is_worse = (flow.excess > self.excess + _NOISE_POINTS) & (flow.excess > -_NEAR_POINTS)
            for limit in np.flatnonzero(is_worse).tolist():
                self.points[limit], self.splits[limit] = flow.point, split
            self.excess = np.maximum(self.excess, flow.excess)
        return self._flows[key]

    def _batch(self, splits: Floats) -> Floats:
        """Return the excess by limit and split."""
        state, choice = self._state, self._choice
        topology = state.topology
        per_mw = topology.sites(choice.node, choice.mva_per_mw[choice.group])
        solved = topology.many_flows.solve(
            state.generation, state.injection, self._start, Sites(per_mw, splits.T)
        )
        if not solved.converged.all():
            raise DivergedError
        return state.limits.excess_of_flows(solved, topology.circuit)


def _key(split: Floats) -> bytes:
    return (split.round(9) + 0.0).tobytes()
