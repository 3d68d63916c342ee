"""Which limits get tangents, at which of the operating points visited so far."""

from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.optimiser.book import Book
from flexclear.flex.engine.optimiser.cuts import Cuts, Tangents, reach
from flexclear.flex.engine.optimiser.model import Plan, Region
from flexclear.flex.engine.optimiser.network import TOLERANCE, Flow, Network

# All in points.
PRECISION = TOLERANCE / 10
PROGRESS = TOLERANCE / 20
NOISE = 1e-7
_NEGLIGIBLE = 1e-6
_COLLAPSE_MARGIN = 5.0

_PARALLEL = 0.98  # the cosine from which two limits count as relieved by the same power


class Linearisation:
    """A limit is watched, in every period, from the first time that it is broken in any."""

    gradient_type: type = np.complex128
    precision = PRECISION
    """How far a flow may be beyond what a plan expects."""

    def __init__(self, network: Network, book: Book, least_effect: float) -> None:
        """`least_effect` is the share of the best bus's effect from which relief is credited."""
        self.network, self.book, self.least_effect = network, book, least_effect
        self.watched = np.zeros(network.limit_count, bool)
        self.uses_secants = False
        """Set once the tangents have allowed no plan. Secants always do, but settle more slowly."""
        self.is_fenced = False
        """Set once a limit was moved inwards, so that a better plan may lie beyond it."""
        self.falls_short = False
        """Set once congestion is known to remain, since every broken limit then adds to the sum."""
        most, least = book.extreme_injections(book.quantity_mw, book.slot_cap_mw)
        self._range_mva = np.abs(most - least)
        self.tangents: dict[int, Tangents] = {}
        self._taken_at: dict[int, tuple[Flow, int]] = {}
        unknown = np.full(network.limit_count, np.inf)
        before = np.array([flow.excess if flow else unknown for flow in network.before])
        self.ceiling: Floats = np.maximum(before, 0.0)
        """By period and limit, the excess that must not be passed."""
        is_firm = np.isin(range(network.period_count), list(network.firm))[:, None]
        self.floor: Floats = np.where(is_firm & (self.ceiling > TOLERANCE), 0.0, self.ceiling)
        """By period and limit, excess that is left alone: too small, or not in a firm period."""

    def update(self, flows: dict[int, Flow], forget: bool) -> None:
        """Add tangents at these flows. With `forget`, drop old ones that they show too tight."""
        for period, flow in sorted(flows.items(), key=lambda item: -item[1].excess.max()):
            self.watched[self.to_watch(period, flow)] = True
        count = int(self.watched.sum())

        def renew(period: int) -> None:
            then, known = self._taken_at.get(period, (None, 0))
            if then is not flows[period] or known < count:
                self.tangents[period] = self.renewed(period, flows[period], forget)
                self._taken_at[period] = flows[period], count
            if self.uses_secants:
                self.tangents[period] = self._as_secants(period, flows[period])

        self.network.each(renew, flows)

    def cuts(self, region: Region) -> Cuts:
        """The tangents that a plan in the region could reach."""
        extremes = self.book.extreme_injections(region.activation_mw[1], region.payback_mw[1])
        parts = {
            period: self.tangents[period].where(self._can_bind(period, *extremes))
            for period in sorted(self.tangents)
        }
        period = np.repeat(list(parts), [len(part.limit) for part in parts.values()])
        limit = np.concatenate([part.limit for part in parts.values()])
        constant = np.concatenate([part.constant for part in parts.values()])
        floor = self.floor[period, limit]
        per_mva = {p: part.per_mva for p, part in parts.items() if len(part.limit)}
        least_relief = self.least_effect * np.concatenate([p.best_effect for p in parts.values()])
        most_excess = self.ceiling[period, limit] - floor
        return Cuts(period, limit, constant - floor, per_mva, most_excess, least_relief)

    def raise_excess_price(self) -> bool:
        """True if that changed the model. Here excess has no price: it comes before any cost."""
        return False

    def fence(self, period: int, edge: Flow, anchor: Flow) -> None:
        """Keep clear of a voltage collapse just past `edge` that no limit stands before."""
        buses = self.network.undervoltages
        weakest = buses[edge.excess[buses].argmax()]
        level = max(edge.excess[weakest] - _COLLAPSE_MARGIN, anchor.excess[weakest])
        if level < self.floor[period, weakest]:
            self.floor[period, weakest], self.is_fenced = level, True
            if self.ceiling[period, weakest] <= TOLERANCE:
                self.ceiling[period, weakest] = level

    def strayed(self, period: int, flow: Flow) -> float:
        """The most points by which the flow is past a ceiling."""
        return float((flow.excess - self.ceiling[period]).max())

    def is_borne_out(self, plan: Plan, period: int, flow: Flow) -> bool:
        return not self.surprises(plan, period, flow).any()

    def surprises(self, plan: Plan, period: int, flow: Flow) -> Flags:
        """By limit, whether the flow breaks it by more than the plan expects."""
        expected, rows = self.floor[period] + self.precision, plan.cuts.rows(period)
        expected[plan.cuts.limit[rows]] += plan.excess[rows]
        return np.asarray(flow.excess > expected)

    def to_watch(self, period: int, flow: Flow) -> Integers:
        broken = np.flatnonzero((flow.excess > self.floor[period]) & ~self.watched)
        if self.falls_short or not len(broken):
            return broken
        limits = np.flatnonzero(flow.excess > self.floor[period] + PROGRESS)
        rows = self.network.gradients(flow, limits, self.nodes(period))
        return limits[distinct(rows.real, flow.excess[limits])]

    def renewed(self, period: int, flow: Flow, forget: bool) -> Tangents:
        fresh = self.taken(period, flow, np.flatnonzero(self.watched))
        if (old := self.tangents.get(period)) is None:
            return fresh
        # A tangent that forbids buying nothing is wrong too, since that is always allowed.
        sound = old.constant <= self.ceiling[period, old.limit] + NOISE
        if forget:
            sound &= old.values(flow.added[self.nodes(period)]) < flow.excess[old.limit] - NOISE
        return old.where(sound).joined(fresh)

    def taken(self, period: int, flow: Flow, limits: Integers) -> Tangents:
        nodes = self.nodes(period)
        everywhere = self.network.gradients(flow, limits)
        per_mva: Complexes = everywhere[:, nodes].astype(self.gradient_type)
        # Terms that can hardly move a limit would only spoil the model's scaling.
        per_mva[np.abs(per_mva) * self._range_mva[self.book.sites(period)] < _NEGLIGIBLE] = 0
        constant = flow.excess[limits] - (per_mva @ flow.added[nodes].conj()).real
        return Tangents(limits, constant, per_mva, np.abs(everywhere.real).max(axis=1))

    def nodes(self, period: int) -> Integers:
        return self.book.site_node[self.book.sites(period)]

    def _as_secants(self, period: int, flow: Flow) -> Tangents:
        """Turn each tangent that forbids buying nothing into a secant, by Broyden's update.

        Buying nothing worsens no limit. But where a limit curves the wrong way, its tangent says
        that it does, and then the model may have no solution at all.
        """
        tangents, added = self.tangents[period], flow.added[self.nodes(period)]
        too_high = np.maximum(tangents.constant - self.ceiling[period, tangents.limit], 0.0)
        if not too_high.any() or not added.any():
            return tangents
        # What is only noise would turn a tangent wildly, where next to nothing has been added.
        real = too_high * (too_high > _NEGLIGIBLE)
        turn: Complexes = np.outer(real, added / np.vdot(added, added).real)
        per_mva = tangents.per_mva + turn.astype(self.gradient_type)
        return replace(tangents, constant=tangents.constant - too_high, per_mva=per_mva)

    def _can_bind(self, period: int, most: Complexes, least: Complexes) -> Flags:
        sites, tangents = self.book.sites(period), self.tangents[period]
        highest = tangents.constant + reach(tangents.per_mva, most[sites], least[sites])
        return np.asarray(highest > self.floor[period, tangents.limit])


def distinct(gradients: Floats, excess: Floats) -> list[int]:
    """Of limits that the same power relieves, such as a feeder's, the one that needs most."""
    length = np.maximum(np.linalg.norm(gradients, axis=1), NOISE)
    directions = gradients / length[:, None]
    cosines = directions @ directions.T
    chosen: list[int] = []
    for at in np.argsort(-excess / length, kind="stable").tolist():
        if cosines[at, chosen].max(initial=0.0) < _PARALLEL:
            chosen.append(at)
    return chosen
