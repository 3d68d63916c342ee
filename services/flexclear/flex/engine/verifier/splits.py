"""pandapower's flow for the splits that are worst for each limit.

A *split* says what each member of a portfolio delivers, and how much of each open offer is taken.
pandapower's own gradients point to a limit's worst one, which is then run. As long as the gradients
there point to a worse one, that is run too. Excess over a limit is in points.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.grid.switching import States
from flexclear.core.powerflow.reference import Powers, ReferenceFlow, ReferenceState
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.verifier.gauge import Gauge, SplitState
from flexclear.flex.engine.verifier.sources import Added, Members, Source, sources_in

MOST_SPLITS_ON_A_LARGE_GRID = 2
_MOST_STEPS = 4
_SHARE_OF_GAIN, _SHARE_OF_SIZE = 0.2, 0.05
"""A split is run if it is within these shares of its limit: of what the gradients say that it
adds, and of what all its MW would do at the strongest members."""
_LEAST_DOUBT_POINTS = 0.05
_NOISE_POINTS = 1e-6
_WORTH_A_TURN_POINTS = 1e-3


class SplitFlow(ReferenceFlow):
    """The reference flow, for injections that need not be at a bus."""

    def __init__(self, day: GridDay) -> None:
        super().__init__(day.grid, day.schedule, day.switching)
        self.gauge, self.members = Gauge(day), Members(day)
        self.named: dict[int, list[int]] = defaultdict(list)
        """By period, limits that are looked at even on a large grid, such as those with a price."""
        self._searched: dict[object, ReferenceState | None] = {}

    def state(
        self,
        period: int,
        added_mva: Added | Mapping[int, complex],
        powers: Powers | None = None,
        start: Complexes | None = None,
        in_series: bool = False,
        fault: States = (),
        keep: bool = True,
    ) -> ReferenceState | None:
        """Return a `SplitState` if anybody has a choice, and None if any split diverges."""
        added: Added = dict(added_mva.items())
        certain = {place: mva for place, mva in added.items() if isinstance(place, int)}
        run = partial(super().state, period, powers=powers, fault=fault)
        sources = sources_in(added, self.members, period) if len(certain) < len(added) else []
        free = [source for source in sources if source.has_choice]
        fixed = [source for source in sources if not source.has_choice]
        certain = _with(certain, fixed, [source.even(0.0) for source in fixed])
        even_mva = _with(certain, free, [source.even(0.0) for source in free])
        even = run(even_mva, start=start, in_series=in_series, keep=keep)
        if even is None or even.solution is None or not free:
            return even
        if (key := (period, fault, frozenset(added.items()))) in self._searched and not powers:
            return self._searched[key]

        def run_split(split: Sequence[Floats]) -> ReferenceState | None:
            return run(_with(certain, free, split), in_series=True, keep=False)

        found = _Search(self.gauge, free, run_split, bool(fault), even).worst(self.named[period])
        if keep and not powers:
            self._searched[key] = found
        return found

    def even(self, period: int, added: Added) -> dict[int, complex]:
        """Return the MVA by bus if members deliver by their capacity, and no offer is taken."""
        certain = {place: mva for place, mva in added.items() if isinstance(place, int)}
        sources = sources_in(added, self.members, period)
        return _with(certain, sources, [source.even(0.0) for source in sources])


def _with(
    certain: Mapping[int, complex], sources: Sequence[Source], split: Iterable[Floats]
) -> dict[int, complex]:
    added = dict(certain)
    for source, mw in zip(sources, split, strict=True):
        for bus, mva in zip(source.buses.tolist(), (mw * source.mva_per_mw).tolist(), strict=True):
            added[bus] = added.get(bus, 0j) + mva
    return added


class _NoFlowError(Exception):
    """One of the splits diverges."""


class _Search:
    """A split is one array here, with the members of all sources one after the other."""

    def __init__(
        self,
        gauge: Gauge,
        sources: Sequence[Source],
        run: Callable[[Sequence[Floats]], ReferenceState | None],
        after_fault: bool,
        even: ReferenceState,
    ) -> None:
        self._gauge, self._sources, self._run, self._even = gauge, sources, run, even
        self._after_fault = after_fault
        sizes = [len(source.buses) for source in sources]
        self._ends = np.cumsum(sizes)[:-1]
        self._positions = [gauge.positions[bus] for of in sources for bus in of.buses.tolist()]
        self._mva_per_mw = np.repeat([source.mva_per_mw for source in sources], sizes)
        self._states: dict[bytes, ReferenceState] = {}

    def worst(self, named: Sequence[int]) -> SplitState | None:
        gauge, sources, even = self._gauge, self._sources, self._even
        centre = np.concatenate([source.even(0.5) for source in sources])
        is_open = any(source.least_mw < source.most_mw for source in sources)
        doubt = np.full(gauge.count, np.inf if gauge.is_large else 0.0)
        try:
            middle = self._state(centre) if is_open else even
            limits, splits, gains, margins = self._first_splits(middle, centre, named)
            doubt[limits] = gains + margins + _LEAST_DOUBT_POINTS
            for _ in range(1 if gauge.is_large else _MOST_STEPS):
                limits, splits, margins = self._step(limits, splits, margins)
        except _NoFlowError:
            return None
        return SplitState.of(even, [*self._states.values()], doubt)

    def _first_splits(
        self, middle: ReferenceState, centre: Floats, named: Sequence[int]
    ) -> tuple[Integers, Floats, Floats, Floats]:
        """Return the limits that may be reached, their splits, what these add, and a margin."""
        gauge, excess = self._gauge, self._gauge.excess(middle, self._after_fault)
        limits = np.arange(gauge.count)
        if gauge.is_large:
            nearest_named = sorted({*named}, key=lambda limit: -excess[limit])[
                : gauge.most_tangents
            ]
            limits = np.union1d(gauge.worst(excess, -np.inf), np.array(nearest_named, np.intp))
        limits = limits[np.isfinite(excess[limits])]
        harm, is_branch = self._harm(middle, limits), limits < gauge.branch_count
        loading = np.zeros(len(limits))
        loading[is_branch] = middle.loading_percent[limits[is_branch]]

        def gains_of(splits: Floats) -> Floats:
            """A branch's current is complex, and may grow in any direction."""
            moved = ((splits - centre) * harm).sum(axis=1)
            return np.asarray(np.where(is_branch, np.abs(loading + moved) - loading, moved.real))

        gains = gains_of(splits := self._worst_for(harm.real))
        for turn in (-1, 1j, -1j):
            points = gains_of(turned := self._worst_for((turn * harm).real))
            is_worse = is_branch & (points > gains + _WORTH_A_TURN_POINTS)
            splits[is_worse], gains[is_worse] = turned[is_worse], points[is_worse]
        strength = np.where(is_branch[:, None], np.abs(harm), np.abs(harm.real))
        strongest = np.maximum.reduceat(strength, np.r_[0, self._ends], axis=1)
        size = strongest @ np.array([source.most_mw for source in self._sources])
        margins = _SHARE_OF_GAIN * gains + _SHARE_OF_SIZE * size
        near = np.flatnonzero((excess[limits] + gains + margins > 0) & (size > _NOISE_POINTS))
        if gauge.is_large:
            highest_first = np.argsort(-(excess[limits] + gains)[near], kind="stable")
            near = np.sort(near[highest_first[:MOST_SPLITS_ON_A_LARGE_GRID]])
        return limits[near], splits[near], gains[near], margins[near]

    def _step(
        self, limits: Integers, splits: Floats, margins: Floats
    ) -> tuple[Integers, Floats, Floats]:
        """Run the splits. Return the limits for which the gradients there show a worse one."""
        alike, goes_on, further = defaultdict(list), np.zeros(len(limits), bool), splits.copy()
        for row, split in enumerate(splits):
            alike[_name(split)].append(row)
        for rows in map(np.array, alike.values()):
            state = self._state(split := splits[rows[0]])
            excess = self._gauge.excess(state, self._after_fault)[limits[rows]]
            if not self._gauge.is_large and len(rows := rows[excess + margins[rows] > 0]):
                harm = self._harm(state, limits[rows]).real
                further[rows] = self._worst_for(harm)
                goes_on[rows] = ((further[rows] - split) * harm).sum(axis=1) > _NOISE_POINTS
        return limits[goes_on], further[goes_on], margins[goes_on]

    def _harm(self, state: ReferenceState, limits: Integers) -> Complexes:
        by_bus = self._gauge.gradients(state, limits)
        return np.asarray(by_bus[:, self._positions] * self._mva_per_mw.conj())

    def _worst_for(self, harm: Floats) -> Floats:
        by_source = zip(self._sources, np.split(harm, self._ends, axis=1), strict=True)
        return np.hstack([source.worst(own) for source, own in by_source])

    def _state(self, split: Floats) -> ReferenceState:
        if (name := _name(split)) not in self._states:
            if (state := self._run(np.split(split, self._ends))) is None:
                raise _NoFlowError
            self._states[name] = state
        return self._states[name]


def _name(split: Floats) -> bytes:
    return (split.round(9) + 0.0).tobytes()
