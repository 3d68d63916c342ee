"""Placing payback where it leaves the most room, by iterative water-filling.

Each payback in turn is taken out and poured back into its window, so that the fullest limit that it
strains is as empty as it can be. How full a limit is, is measured in shares of its span.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexclear.contracts.flex.clearing import LEAST_EFFECT
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.flex.engine.optimiser.book import DUST_MW, unit_injection
from flexclear.flex.engine.optimiser.model import TIE_BREAKERS
from flexclear.flex.engine.optimiser.network import Flow, Network
from flexclear.flex.engine.optimiser.search import Optimum

_ROUNDS = 4  # of taking tangents and filling
_MOST_DEBTS = 5000  # the largest; the others stay in the roomy periods that a shortlist chose
_FULLEST_LIMITS = 16  # that get a tangent in each period, beside those that were congested
_BISECTIONS = 30
_CRUMB_MW = 1e-5  # which is not worth a period of its own
_LEVELS = (-2.0, 30.0)  # in spans past a limit: emptier and fuller than any limit that matters

# In points.
_MARGIN = 0.05  # short of a limit, where moved payback stops, since tangents are not exact
_NEGLIGIBLE = 1e-6
_FLOW_NOISE = 2e-5


@dataclass(frozen=True)
class Debt:
    """Payback that must land somewhere in its window."""

    node: int
    mva_per_mw: complex
    periods: Integers
    cap_mw: float
    mw: Floats
    """By period of the window: where it is at present."""


def with_level_payback(network: Network, optimum: Optimum) -> Optimum:
    """The same purchase, with its payback moved as far as the AC flow shows that to be safe."""
    book, plan = optimum.book, optimum.plan
    owed = book.payback_factor * plan.activation_mw * (plan.activation_mw > DUST_MW)
    owing = np.sort(np.argsort(-owed, kind="stable")[: min(np.count_nonzero(owed), _MOST_DEBTS)])
    # Payback that moves a limit which has a price cannot move at equal cost.
    charges = plan.cuts.charges(book, plan.shadow_price)
    is_free = np.abs(charges.by_slot + charges.traces_by_slot) <= TIE_BREAKERS
    slots = {}
    for offer, first, end in zip(
        owing, *np.searchsorted(book.slot_offer, [owing, owing + 1]), strict=True
    ):
        window = first + np.flatnonzero(is_free[first:end])
        if len(window) > 1 and plan.payback_mw[window].sum() > DUST_MW:
            slots[offer] = window
    debts = [
        Debt(
            node=network.node_of[book.members[offer][0].bus],
            mva_per_mw=-unit_injection(book.members[offer][0]),
            periods=book.slot_period[window],
            cap_mw=book.slot_cap_mw[window[0]],
            mw=plan.payback_mw[window],
        )
        for offer, window in slots.items()
    ]
    allowed = {period: np.maximum(flow.excess, -_MARGIN) for period, flow in optimum.flows.items()}
    best = optimum
    for placed, flows in fillings(network, optimum.flows, debts, plan.cuts.limit, allowed):
        if all(
            (flow.excess <= np.maximum(allowed[period] + _FLOW_NOISE, 0.0)).all()
            for period, flow in flows.items()
        ):
            payback = plan.payback_mw.copy()
            for window, debt in zip(slots.values(), placed, strict=True):
                payback[window] = debt.mw
            best = replace(
                optimum, plan=replace(plan, payback_mw=payback), flows=optimum.flows | flows
            )
    return best


def fillings(
    network: Network,
    flows: Mapping[int, Flow],
    debts: Sequence[Debt],
    congested: Integers,
    allowed: Mapping[int, Floats] | None = None,
) -> Iterator[tuple[list[Debt], dict[int, Flow]]]:
    """Ever more level placings, each with its AC flows. `flows` holds the debts as they are.

    `allowed` is, by period and limit, the excess that must not be passed.
    """
    if not debts:
        return
    periods = np.unique(np.concatenate([debt.periods for debt in debts])).tolist()
    current, placed = {period: flows[period] for period in periods}, list(debts)
    nodes = np.unique([debt.node for debt in debts])
    room = _Room(network, nodes, allowed)
    for _ in range(_ROUNDS):
        room.add_tangents(current, np.unique(congested))
        shift = np.zeros((network.period_count, network.node_count), complex)
        for at in np.argsort([len(debt.periods) for debt in debts], kind="stable").tolist():
            debt = placed[at]
            placed[at] = replace(debt, mw=room.refill(debt))
            shift[debt.periods, debt.node] += debt.mva_per_mw * (placed[at].mw - debt.mw)
        for period in np.flatnonzero(shift.any(axis=1)).tolist():
            flow = network.flow(period, current[period].added + shift[period], current[period])
            if flow is None:
                return
            current[period] = flow
        yield list(placed), dict(current)
        if np.abs(shift).max() < 1e-3 * max(debt.mw.sum() for debt in debts):
            return


class _Room:
    """Tangents of the fullest limits, in arrays by period and tangent. Excess is in points."""

    def __init__(
        self, network: Network, nodes: Integers, allowed: Mapping[int, Floats] | None
    ) -> None:
        self._network, self._nodes, self._allowed_by_limit = network, nodes, allowed
        none = (network.period_count, 0)
        self._excess, self._allowed, self._span, self._best = (np.zeros(none) for _ in range(4))
        self._per_mva: Complexes = np.zeros((len(nodes), *none), complex)

    def add_tangents(self, flows: Mapping[int, Flow], congested: Integers) -> None:
        network, chosen = self._network, {}
        for period, flow in flows.items():
            fullest = np.argsort(-flow.excess / network.span, kind="stable")[:_FULLEST_LIMITS]
            limits = np.union1d(congested, fullest)
            chosen[period] = limits[np.isfinite(flow.excess[limits])]
        shape = network.period_count, max(map(len, chosen.values()))
        excess, span, best = np.zeros(shape), np.ones(shape), np.ones(shape)
        allowed, per_mva = np.full(shape, np.inf), np.zeros((len(self._nodes), *shape), complex)
        for period, limits in chosen.items():
            rows, gradients = slice(len(limits)), network.gradients(flows[period], limits)
            excess[period, rows], span[period, rows] = (
                flows[period].excess[limits],
                network.span[limits],
            )
            best[period, rows] = np.abs(gradients.real).max(axis=1)
            per_mva[:, period, rows] = gradients[:, self._nodes].T
            if self._allowed_by_limit is not None:
                allowed[period, rows] = self._allowed_by_limit[period][limits]
        self._excess, self._allowed = np.c_[self._excess, excess], np.c_[self._allowed, allowed]
        self._span, self._best = np.c_[self._span, span], np.c_[self._best, best]
        self._per_mva = np.concatenate([self._per_mva, per_mva], axis=2)

    def refill(self, debt: Debt) -> Floats:
        """The debt's MW by period once it is poured back. The tangents follow it."""
        window, owed = debt.periods, debt.mw.sum()
        gradients = self._per_mva[np.searchsorted(self._nodes, debt.node), window]
        per_mw = (gradients * np.conj(debt.mva_per_mw)).real
        per_mw[np.abs(per_mw) * owed < _NEGLIGIBLE] = 0.0
        without = self._excess[window] - per_mw * debt.mw[:, None]
        divisor = np.where(per_mw == 0, 1.0, per_mw)
        at_allowed = (self._allowed[window] - without) / divisor
        most = at_allowed.min(axis=1, where=per_mw > 0, initial=debt.cap_mw).clip(0)
        least = np.minimum(at_allowed.max(axis=1, where=per_mw < 0, initial=0.0), most)
        if not least.sum() < owed < most.sum():
            return debt.mw
        strains = per_mw >= LEAST_EFFECT * self._best[window].clip(_NEGLIGIBLE)
        at_limit = np.where(strains, -without / divisor, np.inf)
        mw = _poured(owed, at_limit, strains * self._span[window] / divisor, least, most)
        self._excess[window] = without + per_mw * mw[:, None]
        return mw


def _poured(owed: float, at_limit: Floats, per_span: Floats, least: Floats, most: Floats) -> Floats:
    """Bisect for the level at which the periods take what is owed between them.

    By period and tangent, `at_limit` MW fill a limit, and `per_span` more raise it by its span.
    """
    (low, high), too_little, enough = _LEVELS, least, most
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        mw = (at_limit + level * per_span).min(axis=1).clip(least, most)
        if mw.sum() < owed:
            low, too_little = level, mw
        else:
            high, enough = level, mw
    share = (owed - too_little.sum()) / (enough.sum() - too_little.sum())
    mw = too_little + share * (enough - too_little)
    is_crumb, spare = mw < _CRUMB_MW, np.where(mw < _CRUMB_MW, 0.0, most - mw)
    if (crumbs := mw[is_crumb].sum()) < spare.max():
        mw[is_crumb] = 0.0
        mw[spare.argmax()] += crumbs
    return np.asarray(mw)
