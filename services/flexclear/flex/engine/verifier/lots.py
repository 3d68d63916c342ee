"""What a change to a purchase is made of, and what it does to the grid.

A *state* is a period, or a scenario that options were sized for. A *row* is one limit in one state,
of those whose gradient is known.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Floats, Integers
from flexclear.flex.engine.verifier.probes import FLOW_NOISE_POINTS, VISIBLE, Probe
from flexclear.flex.engine.verifier.sources import Place

_OVERSHOOT = 1.5
"""The next change keeps free so many times the points by which the last one missed a limit."""
_NO_EFFECT_POINTS = 1e-8


class Injection(NamedTuple):
    state: int
    bus: int
    mva_per_mw: complex


@dataclass(frozen=True)
class Lot:
    """A part of a bid that is bought, or on offer. Its size is zero, or from its least to all."""

    bid: str
    injections: Sequence[Injection]
    """The first is in the state that the lot is bid for."""
    mw: float
    least_mw: float
    cost_per_mw: float
    fee: float = 0.0
    stands_alone: bool = False
    """Whether it may exclude other lots, and so is never taken up together with them."""
    complete: Callable[[], "Lot | None"] | None = None
    """Adds injections that are slow to work out, such as payback. It gives None if none fit."""

    def completed(self) -> "Lot | None":
        return self.complete() if self.complete else self

    def cost(self, mw: float) -> float:
        return mw * self.cost_per_mw + (self.fee if mw > 0 else 0.0)

    def at_most(self, mw: float) -> float:
        """Return the largest size that it may have within so many MW."""
        return min(mw, self.mw) if mw >= self.least_mw else 0.0

    @property
    def served_states(self) -> set[int]:
        """The states in which it goes the same way as in its first, and so does not pay back."""
        way = self.injections[0].mva_per_mw.real
        return {state for state, _, mva_per_mw in self.injections if mva_per_mw.real * way > 0}


@dataclass(frozen=True)
class Change:
    lots: list[tuple[Lot, float]]
    """Each lot stands with the MW that it gains or loses."""
    saving: float = 0.0
    given_back: float = 0.0
    """The money that the lots which shrink no longer cost."""

    def __str__(self) -> str:
        parts = [
            f"{abs(mw):.6g} MW {'more' if mw > 0 else 'less'} of {lot.bid}" for lot, mw in self.lots
        ]
        rest = f" and {len(parts) - 4} more changes" if len(parts) > 4 else ""
        return ", ".join(parts[:4]) + rest


class Rows:
    """The states as they are after clearing. A change that fails on the AC flow adds rows."""

    def __init__(self, probes: Mapping[int, Probe]) -> None:
        self._probes = probes
        self._kept_free: dict[tuple[int, int], float] = defaultdict(float)

    def room(self) -> Floats:
        """Return by row the points by which a change may raise it."""

        def of_state(state: int, probe: Probe) -> Floats:
            kept_free = [
                self._kept_free.get((state, limit), 0.0) for limit in probe.limits.tolist()
            ]
            return np.asarray(np.maximum(-probe.excess[probe.limits] - VISIBLE, 0.0) - kept_free)

        return self._by_row(of_state)

    def broken(self, states: set[int], moved: Mapping[int, Probe] | None = None) -> Floats:
        """Return by row the points by which it is broken in these states, once `moved`."""

        def of_state(state: int, probe: Probe) -> Floats:
            excess = (moved or {}).get(state, probe).excess[probe.limits]
            return np.where(
                (excess > VISIBLE) & probe.stands_out() & (state in states), excess, 0.0
            )

        return self._by_row(of_state)

    def violation(self, states: set[int]) -> float:
        """Return the points by which all limits of these states are broken, rows or not."""
        probes = (probe for state, probe in self._probes.items() if state in states)
        return sum(float(probe.excess.clip(0).sum()) for probe in probes)

    def effects(
        self, lots: Sequence[Lot], credit_share: float | None = None, least_points: float = VISIBLE
    ) -> Any:
        """Return the points per MW as a sparse matrix, by row and lot. Relief is negative.

        With a share, relief is left out unless it is that much of the best bus's, and the whole lot
        gives at least so many points.
        """
        by_state: dict[int, list[tuple[int, int, complex]]] = defaultdict(list)
        for column, lot in enumerate(lots):
            for state, bus, mva_per_mw in lot.injections:
                by_state[state].append((column, bus, mva_per_mw))
        sizes, first_row = np.array([lot.mw for lot in lots]), 0
        cells, rows, columns = [np.zeros(0)], [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        for state, probe in self._probes.items():
            if len(probe.limits) and state in by_state:
                owners, buses, mva = zip(*by_state[state], strict=True)
                positions = np.array([probe.gauge.positions[bus] for bus in buses])
                effects = probe.effects(positions, np.array(mva))
                present, firsts = np.unique(owners, return_index=True)
                per_mw = np.add.reduceat(effects.per_mw, firsts, axis=1)
                if credit_share is not None:
                    is_strong = np.add.reduceat(effects.share, firsts, axis=1) >= credit_share
                    has_credit = is_strong & (-per_mw * sizes[present] >= least_points)
                    per_mw[(per_mw < 0) & ~has_credit] = 0
                row, place = np.nonzero(np.abs(per_mw) * sizes[present] > _NO_EFFECT_POINTS)
                cells.append(per_mw[row, place])
                rows.append(first_row + row)
                columns.append(present[place])
            first_row += len(probe.limits)
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csc_matrix((np.concatenate(cells), places), (first_row, len(lots)))

    def tried(self, change: Change) -> dict[int, Probe] | None:
        """Run the AC flows of the states that the change moves. None means a limit gets worse."""
        found = {}
        for state, moved in self.flows(change):
            if moved is None:
                return None
            if len(worse := self.worse(state, moved)):
                probe = self._probes[state]
                missed = moved.excess - np.maximum(probe.excess, 0.0)
                for limit in np.intersect1d(worse, probe.limits).tolist():
                    self._kept_free[state, limit] += _OVERSHOOT * missed[limit]
                probe.follow(probe.gauge.worst(missed, FLOW_NOISE_POINTS))
                return None
            found[state] = moved
        injected = _injected(change).items()
        return found if all(self._probes[at].holds_elsewhere(mva) for at, mva in injected) else None

    @property
    def are_complete(self) -> bool:
        return all(probe.is_complete for probe in self._probes.values())

    def flows(self, change: Change) -> Iterator[tuple[int, Probe | None]]:
        """Yield each state that the change moves, or None where its flow diverges."""
        added = _injected(change)
        return ((state, self._probes[state].moved_by(mva)) for state, mva in added.items())

    def worse(self, state: int, moved: Probe) -> Integers:
        """Return the limits that are broken in the moved state, and by more than before."""
        allowed = np.maximum(self._probes[state].excess, 0.0) + FLOW_NOISE_POINTS
        return np.flatnonzero(moved.excess > allowed)

    def _by_row(self, values: Callable[[int, Probe], Floats]) -> Floats:
        return np.concatenate([np.zeros(0), *(values(*item) for item in self._probes.items())])


def _injected(change: Change) -> dict[int, dict[Place, complex]]:
    """Return the MVA by state and bus."""
    added: dict[int, dict[Place, complex]] = defaultdict(lambda: defaultdict(complex))
    for lot, mw in change.lots:
        for state, bus, mva_per_mw in lot.injections:
            added[state][bus] += mw * mva_per_mw
    return added
