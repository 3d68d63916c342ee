"""Placing payback where it leaves the most room, by iterative water-filling.

Each debt of payback in turn is taken out and poured back into its window, so that the fullest limit
that it strains is as empty as it can be. Fullness is measured in shares of a limit's *span*,
which is its headroom on an idle grid.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexclear.contracts.flex.clearing import LEAST_EFFECT
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.flex.engine.network.flows import Flow, along, run_flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState

_ROUNDS = 4
"""So often are tangents taken, and all debts poured again."""
_FULLEST_LIMITS = 16
"""So many limits get a tangent in each state, beside those that were congested."""
_LEVELS, _BISECTIONS = (-2.0, 30.0), 30
"""The bisection's bounds on the excess, in spans, are wider than any level that can matter."""
_CRUMB_MW = 1e-5
"""Less payback than this is not worth a period of its own."""
_NEGLIGIBLE_POINTS = 1e-6

ByLimit = Mapping[OperatingState, Floats]


@dataclass(frozen=True)
class Debt:
    """Payback that must land somewhere in its window."""

    node: int
    mva_per_mw: complex
    periods: Integers
    cap_mw: float
    mw: Floats
    """What lands in each of those periods at present."""


def fillings(
    network: Network,
    flows: Mapping[OperatingState, Flow],
    debts: Sequence[Debt],
    congested: Integers,
    most_excess: ByLimit | None = None,
) -> Iterator[tuple[list[Debt], dict[OperatingState, Flow]]]:
    """Yield ever more level placings, each with its AC flows. `flows` holds the debts as they are.

    The `congested` limits always count. No limit is filled beyond its `most_excess`.
    """
    if not debts:
        return
    periods = set(np.concatenate([debt.periods for debt in debts]).tolist())
    current = {state: flow for state, flow in flows.items() if state.period in periods}
    placed, tangents = (
        list(debts),
        _TangentsByPeriod(network, np.unique([debt.node for debt in debts])),
    )
    narrowest_first = np.argsort([len(debt.periods) for debt in debts], kind="stable").tolist()
    for _ in range(_ROUNDS):
        tangents.add_tangents(current, congested, most_excess)
        shift = np.zeros((network.period_count + 1, network.place_count), complex)
        for number in narrowest_first:
            debt = placed[number]
            placed[number] = replace(debt, mw=tangents.redistribute(debt))
            shift[debt.periods, debt.node] += debt.mva_per_mw * (placed[number].mw - debt.mw)
        for state, last in current.items():
            if shift[state.period].any():
                if (flow := run_flow(state, last.added + shift[state.period], last)) is None:
                    return
                current[state] = flow
        yield list(placed), dict(current)
        if np.abs(shift).max() < 1e-3 * max(debt.mw.sum() for debt in debts):
            return


class _TangentsByPeriod:
    """Tangents of the fullest limits, in arrays by period and tangent. Excess is in points.

    A period that has fewer tangents than another is padded with some that no power moves.
    """

    def __init__(self, network: Network, nodes: Integers) -> None:
        self._nodes = nodes
        self._spare_mw: Floats = np.full((len(nodes), network.period_count + 1), np.inf)
        """By place and period, the capacity that a portfolio has left. A node's has no end."""
        empty = np.zeros((network.period_count + 1, 0))
        self._excess, self._most_excess, self._span, self._best_effect = empty, empty, empty, empty
        self._gradient: Complexes = np.zeros((len(nodes), *empty.shape), complex)

    def add_tangents(
        self, flows: Mapping[OperatingState, Flow], congested: Integers, most_excess: ByLimit | None
    ) -> None:
        places, widths = {}, defaultdict[int, int](int)
        for state, flow in flows.items():
            fullest = np.argsort(-flow.excess / state.limits.span, kind="stable")[:_FULLEST_LIMITS]
            limits = np.union1d(congested, fullest)
            limits = limits[np.isfinite(flow.excess[limits])]
            first = self._excess.shape[1] + widths[state.period]
            places[state] = limits, (state.period, slice(first, first + len(limits)))
            widths[state.period] += len(limits)
        more = ((0, 0), (0, max(widths.values())))
        self._excess, self._span = np.pad(self._excess, more), np.pad(self._span, more)
        self._most_excess = np.pad(self._most_excess, more, constant_values=np.inf)
        self._best_effect = np.pad(self._best_effect, more)
        self._gradient = np.pad(self._gradient, ((0, 0), *more))
        for state, (limits, cells) in places.items():
            gradients = flows[state].gradients(limits)
            if freedom := flows[state].freedom:
                spare_mw = np.r_[
                    np.full(state.node_count, np.inf), freedom.spare_mw - freedom.held_mw
                ]
                self._spare_mw[:, state.period] = spare_mw[self._nodes]
            self._excess[cells] = flows[state].excess[limits]
            self._span[cells] = state.limits.span[limits]
            self._best_effect[cells] = np.abs(gradients.real).max(axis=1)
            self._gradient[:, *cells] = gradients[:, self._nodes].T
            if most_excess is not None:
                self._most_excess[cells] = most_excess[state][limits]

    def redistribute(self, debt: Debt) -> Floats:
        """Take a debt out and pour it back, and return its MW by period. The tangents follow."""
        window, owed = debt.periods, debt.mw.sum()
        place = np.searchsorted(self._nodes, debt.node)
        gradients, spare_mw = self._gradient[place, window], self._spare_mw[place, window] + debt.mw
        per_mw = along(gradients, debt.mva_per_mw)
        per_mw[np.abs(per_mw) * owed < _NEGLIGIBLE_POINTS] = 0.0
        without = self._excess[window] - per_mw * debt.mw[:, None]
        divisor = np.where(per_mw == 0, 1.0, per_mw)
        # A limit that the payback strains caps it, and one that it relieves may need some of it.
        mw_at_most_excess = (self._most_excess[window] - without) / divisor
        most = mw_at_most_excess.min(axis=1, where=per_mw > 0, initial=debt.cap_mw)
        most = np.minimum(most, spare_mw).clip(0)
        least = np.minimum(mw_at_most_excess.max(axis=1, where=per_mw < 0, initial=0.0), most)
        if not least.sum() < owed < most.sum():
            return debt.mw
        strains = per_mw >= LEAST_EFFECT * self._best_effect[window].clip(_NEGLIGIBLE_POINTS)
        mw_at_limit = np.where(strains, -without / divisor, np.inf)
        mw = _poured(owed, mw_at_limit, strains * self._span[window] / divisor, least, most)
        self._excess[window] = without + per_mw * mw[:, None]
        self._spare_mw[place, window] = spare_mw - mw
        return mw


def _poured(
    owed: float, mw_at_limit: Floats, mw_per_span: Floats, least: Floats, most: Floats
) -> Floats:
    """Bisect for the level at which the periods take what is owed, and return each one's MW.

    By period and tangent, `mw_at_limit` fill a limit, and `mw_per_span` more raise it by its span.
    """
    (low, high), too_little, enough = _LEVELS, least, most
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        mw = (mw_at_limit + level * mw_per_span).min(axis=1).clip(least, most)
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
