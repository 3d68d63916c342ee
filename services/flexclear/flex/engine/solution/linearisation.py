"""Keeping tangents of the limits that screening watches, and turning them into the model's cuts.

Excess over a limit is in *points*: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Complexes, Integers
from flexclear.core.powerflow.tap_control import Path
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.cuts import Cuts
from flexclear.flex.engine.model.plan import Plan, Region
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.limit_screening import LimitScreening
from flexclear.flex.engine.solution.tangents import NEGLIGIBLE_POINTS, Tangents
from flexclear.flex.engine.solution.targets import PRECISION, Targets

_NOISE_POINTS = 1e-7
_PRECISION_AMONG_MANY = 8 * PRECISION
"""Of hundreds of limits one is always a little off. This is still within the tolerance."""
_SUM_AGREES = 1e-3
"""The share by which the excess over all unwatched limits may be beyond what a plan expects."""

# Where many limits are watched, these shares of a limit's span say which gradients can be spared.
_NEAR = 0.15
"""A limit with more headroom needs no tangent yet."""
_BINDING = 0.02
"""A limit with more headroom does not need an exact one."""


class Linearisation:
    """It holds the tangents of every operating state from one round to the next.

    A bid's relief is a reason for buying from `least_effect`, a share of the best bus's effect.
    """

    def __init__(
        self, network: Network, book: Book, targets: Targets, least_effect: float, in_pieces: bool
    ) -> None:
        """With `in_pieces`, a MILP will order portfolios in pieces, and needs their members."""
        self._in_pieces = in_pieces
        self.takes_chords = bool(book.split_count) and not in_pieces
        """While it is set, a portfolio has the mean effect of all its bids, which is hopeful."""
        self._network, self._book, self._targets = network, book, targets
        self._least_effect = least_effect
        self.screening = LimitScreening(network, book, targets)
        self.uses_secants = False
        """Set once the tangents have allowed no plan. Secants always do, but settle more slowly."""
        self._latest: dict[OperatingState, Tangents] = {}
        """At most one tangent for each limit, which touches it at the present flow."""
        self._earlier: dict[OperatingState, Tangents] = {}
        """Tangents from former flows, which keep a plan from going back to them."""
        self._with_chords: set[OperatingState] = set()
        self._sums: dict[OperatingState, Tangents] = {}
        self._paths: dict[OperatingState, Path | None] = {}
        self._taken_at: dict[OperatingState, tuple[Flow, int, bool, bool]] = {}

    @property
    def precision(self) -> float:
        """The points by which an AC flow may be beyond what its plan expects."""
        return PRECISION if self.screening.watches_few else _PRECISION_AMONG_MANY

    def update(self, flows: Mapping[OperatingState, Flow], forget: bool = True) -> None:
        """Add tangents at these flows. With `forget`, drop old ones that they show too tight."""
        screening = self.screening
        screening.update(flows.values())

        def renew(state: OperatingState) -> None:
            flow = flows[state]
            watched_count = int(screening.watched(state).sum())
            cache_key = flow, watched_count, screening.violation_remains, self.takes_chords
            if self._taken_at.get(state) != cache_key:
                self._taken_at[state] = cache_key
                self._renew(flow, forget)
            for kept in (self._latest, self._earlier) if self.uses_secants else ():
                ceiling = self._targets.ceiling[state][kept[state].limit]
                kept[state] = kept[state].as_secants(self._injected(flow), ceiling)

        self._network.each(renew, flows)

    def cuts(self, region: Region) -> list[Cuts]:
        """Return the cuts of each state that has any which a plan in the region could reach."""
        found = []
        for state in self._network.states:
            if state not in self._latest or not len(self._latest[state].limit):
                continue
            tangents = self._earlier[state].joined(self._latest[state])
            goal, ceiling = self._targets.goal[state], self._targets.ceiling[state]
            extremes = self._book.injections[state].extremes(region.most_mw)
            tangents = tangents.where(tangents.highest_excess(*extremes) > goal[tangents.limit])
            most_excess = ceiling[tangents.limit] - goal[tangents.limit]
            tangents = tangents.joined(summed := self._sums[state])
            if len(tangents.limit):
                cuts = Cuts(
                    state=state,
                    limit=tangents.limit,
                    constant=tangents.constant - goal[tangents.limit],
                    gradient=tangents.gradient,
                    most_excess=np.append(most_excess, np.full(len(summed.limit), np.inf)),
                    least_relief_per_mw=self._least_effect * tangents.best_effect,
                    at_members=tangents.at_members,
                )
                found.append(cuts)
        return found

    def is_borne_out(self, plan: Plan, flow: Flow) -> bool:
        """Say whether the flow breaks no limit by more than the plan expects."""
        beyond, expected = self._targets.beyond_goal(flow), np.zeros(len(flow.excess))
        if solved := plan.states.get(flow.state):
            expected[solved.cuts.limit] = solved.excess
        is_surprise, is_watched = (
            beyond > expected + self.precision,
            self.screening.watched(flow.state),
        )
        if not (expected_sum := expected[~is_watched].sum()):
            return not is_surprise.any()
        actual_sum = beyond[~is_watched].clip(0).sum()
        sum_agrees = actual_sum <= (1 + _SUM_AGREES) * expected_sum + PRECISION
        return bool(sum_agrees and not is_surprise[is_watched].any())

    def _renew(self, flow: Flow, forget: bool) -> None:
        state, ceiling = flow.state, self._targets.ceiling[flow.state]
        # Tangents from before a tap's step say nothing of the flows after it.
        if state not in self._latest or self._paths[state] != flow.path:
            self._paths[state] = flow.path
            self._latest[state] = self._earlier[state] = self._taken(flow, np.zeros(0, np.intp))
        replaced = self._latest[state]
        if state in self._with_chords and not self.takes_chords:
            replaced = replaced.where(np.zeros(len(replaced.limit), bool))  # They touch nowhere.
            self._with_chords.remove(state)
        elif self.takes_chords:
            self._with_chords.add(state)
        if self.screening.watches_few:
            self._latest[state] = self._taken(flow, np.flatnonzero(self.screening.watched(state)))
        else:  # Only a limit that the plan has overshot is worth a second tangent.
            self._latest[state] = self._patched(flow, replaced)
            replaced = replaced.where((flow.excess > ceiling + PRECISION)[replaced.limit])
        earlier = self._earlier[state].joined(replaced)
        # A tangent that forbids buying nothing is wrong, since that is always allowed.
        holds = earlier.constant <= ceiling[earlier.limit] + _NOISE_POINTS
        if forget:
            expected = earlier.excess_at(self._injected(flow))
            holds &= expected < flow.excess[earlier.limit] - _NOISE_POINTS
        self._earlier[state], self._sums[state] = earlier.where(holds), self._sum_of_unwatched(flow)

    def _patched(self, flow: Flow, old: Tangents) -> Tangents:
        """Take new tangents only of near limits, and only where the old ones will not do.

        An old tangent that foresaw this flow, or has headroom to spare, is just shifted onto it.
        """
        span = flow.state.limits.span
        headroom = (np.minimum(self._targets.goal[flow.state], 0.0) - flow.excess) / span
        is_wanted = self.screening.watched(flow.state) & (headroom < _NEAR)
        error = flow.excess[old.limit] - old.excess_at(self._injected(flow))
        least_headroom = headroom[old.limit] + np.minimum(error, 0.0) / span[old.limit]
        will_do = (np.abs(error) < self.precision / 2) | (least_headroom > _BINDING)
        shifted = replace(old, constant=old.constant + error).where(will_do)
        is_wanted[old.limit] = True
        is_wanted[shifted.limit] = False
        return shifted.joined(self._taken(flow, np.flatnonzero(is_wanted)))

    def _sum_of_unwatched(self, flow: Flow) -> Tangents:
        """Return one tangent for the sum of all limits that stay broken and are not watched.

        It goes by the name of the worst of them. Relief of a sum is never a reason for buying, so
        a bid has to earn its credit on one of the watched limits that stand for these.
        """
        if not len(limits := self.screening.broken_but_not_watched(flow)):
            return self._taken(flow, limits)
        beyond = self._targets.beyond_goal(flow)[limits]
        worst = limits[[beyond.argmax()]]
        gradient = self._at_book_nodes(flow, flow.gradients(limits, [np.ones(len(limits))]))
        excess = self._targets.goal[flow.state][worst] + beyond.sum()
        constant = excess - (gradient @ self._injected(flow).conj()).real
        at_members = self._at_members(flow, np.zeros((1, flow.state.node_count), complex))
        return Tangents(worst, constant, gradient, np.array([np.inf]), at_members)

    def _taken(self, flow: Flow, limits: Integers) -> Tangents:
        by_node = flow.at_nodes(limits)
        gradient = self._at_book_nodes(flow, self._by_place(flow, limits, by_node))
        constant = flow.excess[limits] - (gradient @ self._injected(flow).conj()).real
        best_effect = np.abs(by_node.real).max(axis=1)
        return Tangents(limits, constant, gradient, best_effect, self._at_members(flow, by_node))

    def _by_place(self, flow: Flow, limits: Integers, by_node: Complexes) -> Complexes:
        """Add the portfolios' slopes to the gradients at the nodes.

        Once a portfolio's harmful members are full, its tangent is flat and shows no way back.
        So a limit that a plan has pushed past its ceiling gets the chord, if it needs that.
        """
        if (freedom := flow.freedom) is None or flow.state not in self._book.capacity.rows:
            return by_node
        if self.takes_chords:
            in_full = freedom.plus(self._book.of_portfolios(flow.state, self._book.most_mw))
            return np.hstack([by_node, in_full.worst_gradients(by_node, as_chord=True)])
        gradients = np.hstack([by_node, freedom.worst_gradients(by_node)])
        beyond = self._targets.beyond_ceiling(flow)[limits]
        is_stuck = (beyond > PRECISION) & (beyond > (gradients @ flow.added.conj()).real)
        if is_stuck.any():
            chords = freedom.worst_gradients(by_node[is_stuck], as_chord=True)
            gradients[is_stuck, flow.state.node_count :] = chords
        return gradients

    def _at_members(self, flow: Flow, by_node: Complexes) -> Complexes:
        freedom = flow.state.freedom
        nodes = freedom.members.node if freedom and self._in_pieces else np.zeros(0, np.intp)
        return np.asarray(by_node[:, nodes], np.complex64)

    def _at_book_nodes(self, flow: Flow, gradients: Complexes) -> Complexes:
        """Keep the nodes that have bids, in single precision, which halves the memory."""
        injections = self._book.injections[flow.state]
        kept: Complexes = gradients[:, injections.nodes].astype(np.complex64)
        if len(kept):  # Terms that can hardly move a limit would only spoil the model's scaling.
            most, least = injections.extremes(self._book.most_mw)
            kept[np.abs(kept) * np.abs(most - least) < NEGLIGIBLE_POINTS] = 0
        return kept

    def _injected(self, flow: Flow) -> Complexes:
        return flow.added[self._book.injections[flow.state].nodes]
