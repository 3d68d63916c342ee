"""Linear stand-ins for the AC limits: tangents, taken at the operating points visited so far."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.powerflow.state import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.optimiser.book import Book
from flexclear.flex.engine.optimiser.network import TOLERANCE, Flow, Network

_NOISE = 1e-7  # points
_NEGLIGIBLE = 1e-6  # points
_COLLAPSE_MARGIN = 5.0  # percent of nominal voltage
_PROGRESS = TOLERANCE / 20
_PARALLEL = 0.98  # the cosine from which two limits count as relieved by the same power


@dataclass(frozen=True)
class Cuts:
    """Each row says `constant + per_mva . injection <= excess[limit]`, in points."""

    period: Integers
    limit: Integers
    constant: Floats
    per_mva: Any
    """Sparse, row by site. The real part is per MW and the imaginary part per Mvar."""
    most_excess: Floats
    """What the schedule itself exceeds the limit by, since no violation may appear or grow."""

    def values(self, injections: Complexes) -> Floats:
        return np.asarray(self.constant + (self.per_mva.conj() @ injections).real)


@dataclass(frozen=True)
class _Tangents:
    """One period's."""

    limit: Integers
    constant: Floats
    per_mva: Complexes

    def values(self, injections: Complexes) -> Floats:
        return np.asarray(self.constant + (self.per_mva.conj() @ injections).real)

    def where(self, kept: Flags) -> "_Tangents":
        return _Tangents(self.limit[kept], self.constant[kept], self.per_mva[kept])

    def joined(self, other: "_Tangents") -> "_Tangents":
        return _Tangents(
            np.concatenate([self.limit, other.limit]),
            np.concatenate([self.constant, other.constant]),
            np.concatenate([self.per_mva, other.per_mva]),
        )


class Linearisation:
    """A limit is watched, in every period, from the first time that it is broken in any."""

    def __init__(self, network: Network, book: Book) -> None:
        self._network, self._book = network, book
        self._watched = np.zeros(network.limit_count, bool)
        self.watch_all = False
        """Set once congestion is known to remain, since every broken limit then adds to the sum."""
        self._reach = (
            abs(book.activation_mva) @ book.quantity_mw + abs(book.payback_mva) @ book.slot_cap_mw
        )
        self._tangents: dict[int, _Tangents] = {}
        self._taken_at: dict[int, Flow] = {}
        unknown = np.full(network.limit_count, np.inf)
        before = np.array([flow.excess if flow else unknown for flow in network.before])
        self.ceiling: Floats = np.maximum(before, 0.0)
        """By period and limit, the excess that must not be passed."""
        is_firm = np.isin(range(network.period_count), list(network.firm))[:, None]
        self.floor: Floats = np.where(is_firm & (self.ceiling > TOLERANCE), 0.0, self.ceiling)
        """By period and limit, excess that is left alone: too small, or not in a firm period."""

    def update(self, flows: dict[int, Flow], forget: bool) -> Cuts:
        """Add tangents at these flows. With `forget`, drop old ones that they show too tight."""
        known = self._watched.sum()
        for period, flow in sorted(flows.items(), key=lambda item: -item[1].excess.max()):
            broken = np.flatnonzero((flow.excess > self.floor[period]) & ~self._watched)
            self._watched[broken if self.watch_all else self._distinct(period, flow, broken)] = True
        for period, flow in flows.items():
            if self._taken_at.get(period) is not flow or self._watched.sum() > known:
                self._tangents[period] = self._renewed(period, flow, forget)
                self._taken_at[period] = flow
        return self._cuts()

    def fence(self, period: int, edge: Flow, anchor: Flow) -> None:
        """Keep clear of a voltage collapse just past `edge` that no limit stands before."""
        buses = self._network.undervoltages
        weakest = buses[edge.excess[buses].argmax()]
        level = max(edge.excess[weakest] - _COLLAPSE_MARGIN, anchor.excess[weakest])
        if level < self.floor[period, weakest]:
            self.floor[period, weakest] = level
            if self.ceiling[period, weakest] <= TOLERANCE:
                self.ceiling[period, weakest] = level

    def _distinct(self, period: int, flow: Flow, broken: Integers) -> Integers:
        """Of limits that the same power relieves, such as a feeder's, the one that needs most."""
        if not len(broken):
            return broken
        limits = np.flatnonzero(flow.excess > self.floor[period] + _PROGRESS)
        nodes = self._book.site_node[self._book.sites(period)]
        rows = self._network.gradients(flow, limits)[:, nodes].real
        length = np.maximum(np.linalg.norm(rows, axis=1), _NOISE)
        rows /= length[:, None]
        chosen: list[int] = []
        for at in np.argsort(-flow.excess[limits] / length, kind="stable"):
            if (rows[chosen] @ rows[at]).max(initial=0.0) < _PARALLEL:
                chosen.append(at)
        return limits[chosen]

    def _renewed(self, period: int, flow: Flow, forget: bool) -> _Tangents:
        nodes = self._book.site_node[self._book.sites(period)]
        limits, here = np.flatnonzero(self._watched), flow.added[nodes]
        per_mva = self._network.gradients(flow, limits)[:, nodes]
        # Terms that can hardly move a limit would only spoil the model's scaling.
        per_mva[np.abs(per_mva) * self._reach[self._book.sites(period)] < _NEGLIGIBLE] = 0
        fresh = _Tangents(limits, flow.excess[limits] - (per_mva.conj() @ here).real, per_mva)
        if (old := self._tangents.get(period)) is None:
            return fresh
        # A tangent that forbids buying nothing is wrong too, since that is always allowed.
        sound = old.constant <= self.ceiling[period, old.limit] + _NOISE
        if forget:
            sound &= old.values(here) < flow.excess[old.limit] - _NOISE
        return old.where(sound).joined(fresh)

    def _cuts(self) -> Cuts:
        parts = {p: tangents.where(self._can_bind(p)) for p, tangents in self._tangents.items()}
        parts = dict(sorted(parts.items()))
        period = np.repeat(list(parts), [len(part.limit) for part in parts.values()])
        limit = np.concatenate([part.limit for part in parts.values()])
        constant = np.concatenate([part.constant for part in parts.values()])
        floor = self.floor[period, limit]
        blocks = [sparse.csr_matrix(part.per_mva) for part in parts.values()]
        per_mva = sparse.block_diag(blocks, format="csr")
        return Cuts(period, limit, constant - floor, per_mva, self.ceiling[period, limit] - floor)

    def _can_bind(self, period: int) -> Flags:
        """Whether the offers, all at their worst, would reach each tangent."""
        book, tangents = self._book, self._tangents[period]
        sites, reach = book.sites(period), tangents.constant - self.floor[period, tangents.limit]
        for mva, most in (
            (book.activation_mva, book.quantity_mw),
            (book.payback_mva, book.slot_cap_mw),
        ):
            here = mva[sites]
            for part in (np.real, np.imag):
                effect, gradient = part(here), part(tangents.per_mva)
                reach += np.maximum(gradient, 0) @ (effect.maximum(0) @ most)
                reach += np.minimum(gradient, 0) @ (effect.minimum(0) @ most)
        return np.asarray(reach > 0)
