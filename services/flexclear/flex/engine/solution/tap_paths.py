"""Buying on a grid whose tap controllers act.

A tap's step makes the flow jump, which tangents cannot foresee. So each search has the taps
*pinned* to one *path*, the steps that they take in each state. Along a path the flow is smooth, and
its *edges*, the voltages at which a tap would step otherwise, are limits like any other. The first
search keeps the schedule's paths. Further ones try those that the same money could lead to.

States that get the same injections form a *group*: a period with its contingencies.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexclear.core.arrays import Complexes, Floats
from flexclear.core.errors import EngineError
from flexclear.core.powerflow.tap_control import Path
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.limits import EDGE_POINTS_PER_PU, TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.optimum import Optimum

_MOST_TRIALS = 4
"""So many other paths are tried in each group. All groups try theirs in the same searches."""
_MOST_EDGES = 3
"""In each state, the edges are probed that are the cheapest to reach."""
_PAST_THE_EDGE = 1.1
_STEP_POINTS = 0.0125 * EDGE_POINTS_PER_PU
"""A usual tap moves the voltage by so much, and so its next edge lies as far beyond."""
_AT_AN_EDGE_POINTS = 0.01
_LEAST_GAIN = 1e-4

Paths = dict[OperatingState, Path | None]
"""A state without a path has its controllers free."""
Group = tuple[OperatingState, ...]
Score = tuple[float, float]
"""The points of violation, and then the cost."""


@dataclass(frozen=True)
class _Trial:
    optimum: Optimum
    """Its flows are those of free controllers."""
    at_an_edge: set[OperatingState]


def best_over_tap_paths(
    network: Network, book: Book, solve: Callable[[Network], Optimum]
) -> Optimum:
    return _PathSearch(network, book, solve).run()


class _PathSearch:
    def __init__(self, network: Network, book: Book, solve: Callable[[Network], Optimum]) -> None:
        self._network, self._book, self._solve = network, book, solve
        groups = defaultdict(list)
        for state in book.states_in_reach():
            if network.before[state]:
                groups[state.period, book.injections[state].columns.tobytes()].append(state)
        self._groups: list[Group] = [tuple(states) for states in groups.values()]
        self._rounds = self._search_count = 0

    def run(self) -> Optimum:
        before = self._network.before
        best = self._try(
            _paths_of({state: before[state] for group in self._groups for state in group})
        )
        if not self._is_safe(best, self._network.states):
            raise EngineError("no purchase was found that the tap controllers bear out")
        if (paths := self._better_paths(best)) is not None:
            best = self._better_of(best, paths)
        has_met_an_edge = bool(best.at_an_edge)
        if has_met_an_edge:  # A step may do no harm at all, as where it only follows payback.
            freed = _paths_of(best.optimum.flows) | dict.fromkeys(best.at_an_edge)
            if (found := self._better_of(best, freed)) is not best:
                best = self._better_of(found, _paths_of(found.optimum.flows), on_a_tie=True)
                has_met_an_edge = best is found or bool(best.at_an_edge)
        # Among whole bids, a choice across a step may be better than any that was tried.
        has_met_an_edge |= self._book.needs_whole_numbers and self._search_count > 1
        gap = 1.0 if has_met_an_edge else best.optimum.gap
        return replace(best.optimum, rounds=self._rounds, gap=gap)

    def _better_paths(self, first: _Trial) -> Paths | None:
        """Try other paths, and return each group's best if any group has found a better one."""
        present = _paths_of(first.optimum.flows)
        others = {group: list(self._other_paths(first, group)) for group in self._groups}
        scores = {group: self._score(first, group) for group in self._groups}
        chosen: Paths = {}
        for number in range(min(max(map(len, others.values()), default=0), _MOST_TRIALS)):
            turn = {group: paths[number] for group, paths in others.items() if number < len(paths)}
            try:
                trial = self._try(
                    present | {at: to for paths in turn.values() for at, to in paths.items()}
                )
            except EngineError:
                continue
            for group in turn:
                score = self._score(trial, group)
                if self._is_safe(trial, group) and _is_better(score, scores[group]):
                    scores[group] = score
                    chosen |= _paths_of({state: trial.optimum.flows[state] for state in group})
        return present | chosen if chosen else None

    def _other_paths(self, trial: _Trial, group: Group) -> Iterator[Paths]:
        """Yield the paths that a congested group's money reaches, if it is spent on moving taps."""
        network = self._network
        if not any(state.is_firm and network.is_congested(state) for state in group):
            return
        if any(state not in trial.optimum.flows for state in group):
            return
        violation, cost = self._score(trial, group)
        money = np.inf if violation else max(cost, 0.0)
        seen = [_paths_of({state: network.before[state] for state in group})]
        for state in sorted(group, key=lambda state: -self._before(state).excess.max())[
            :_MOST_EDGES
        ]:
            for added in self._probes(state, money):
                paths = _paths_of(
                    {other: run_flow(other, added, self._before(other)) for other in group}
                )
                if len(paths) == len(group) and paths not in seen:
                    seen.append(paths)
                    yield paths
                if len(seen) > _MOST_TRIALS:
                    return

    def _probes(self, state: OperatingState, money: float) -> Iterator[Complexes]:
        """Yield injections that pass an edge, with the offers that move it most cheaply."""
        book, before = self._book, self._before(state)
        injections, first_edge = book.injections[state], state.limits.first_edge
        if (pinned := run_flow(state, near=before, path=before.path)) is None:
            return
        edges = first_edge + np.flatnonzero(np.isfinite(pinned.excess[first_edge:]))
        rows = np.flatnonzero(
            (injections.columns < book.offer_count) & (book.most_mw[injections.columns] > 0)
        )
        offers, per_mw = injections.columns[rows], injections.per_mw[rows]
        effects = (per_mw.conj() @ pinned.gradients(edges)[:, injections.nodes].T).real.T
        prices, quantities = book.price_per_mwh[offers].clip(1e-9), book.quantity_mw[offers]
        stacks = []
        for room, effect in zip(-pinned.excess[edges], effects, strict=True):
            order = np.flatnonzero(effect > 0)
            order = order[np.argsort(prices[order] / effect[order], kind="stable")]
            affordable = _first_part(quantities[order], prices[order], money)
            if (reach := affordable @ effect[order]) > room:
                stacks.append((room / reach, room, order, affordable, effect[order]))
        stacks = sorted(stacks, key=lambda stack: stack[0])[:_MOST_EDGES]
        for steps in range(_MOST_TRIALS):
            for _, room, order, affordable, effect in stacks:
                points = _PAST_THE_EDGE * max(room, 0.0) + TOLERANCE + steps * _STEP_POINTS
                added = np.zeros(self._network.place_count, complex)
                added[injections.nodes] = _first_part(affordable, effect, points) @ per_mw[order]
                yield added

    def _better_of(self, best: _Trial, paths: Paths, on_a_tie: bool = False) -> _Trial:
        try:
            trial = self._try(paths)
        except EngineError:
            return best
        new, old = trial.optimum.sort_key(), best.optimum.sort_key()
        wins = not _is_better(old, new) if on_a_tie else _is_better(new, old)
        return trial if wins and self._is_safe(trial, self._network.states) else best

    def _try(self, paths: Paths) -> _Trial:
        network = self._network
        before = network.before | network.each(
            lambda state: (
                run_flow(state, near=network.before[state], path=paths[state])
                or network.before[state]
            ),
            [state for state, path in paths.items() if path and network.before[state]],
        )
        found = self._solve(network.with_flows(before, network.states))
        self._rounds, self._search_count = self._rounds + found.rounds, self._search_count + 1
        free = network.each(
            lambda state: run_flow(
                state, found.flows[state].added, replace(found.flows[state], is_pinned=False)
            ),
            found.flows,
        )
        if not all(free.values()):
            raise EngineError("the tap controllers do not settle on the purchase that was found")
        at_an_edge = {state for state in found.flows if self._has_met_an_edge(found, state)}
        flows = {state: flow for state, flow in free.items() if flow}
        return _Trial(replace(found, flows=flows), at_an_edge)

    def _has_met_an_edge(self, found: Optimum, state: OperatingState) -> bool:
        """An edge can bar a whole bid, or call for one, without being reached in the end."""
        first_edge, solved = state.limits.first_edge, found.plan.states.get(state)
        if solved is None or not (solved.cuts.limit >= first_edge).any():
            return False
        is_reached = found.flows[state].excess[first_edge:].max() > -_AT_AN_EDGE_POINTS
        return bool(is_reached or self._book.needs_whole_numbers)

    def _before(self, state: OperatingState) -> Flow:
        flow = self._network.before[state]
        assert flow is not None
        return flow

    def _is_safe(self, trial: _Trial, states: Sequence[OperatingState]) -> bool:
        """Say whether no violation has appeared or grown in these states."""
        pairs = ((self._network.before[state], trial.optimum.flows.get(state)) for state in states)
        return all(
            (after.excess <= np.maximum(before.excess, 0.0) + TOLERANCE).all()
            for before, after in pairs
            if before and after
        )

    def _score(self, trial: _Trial, group: Group) -> Score:
        book, flows = self._book, trial.optimum.flows
        after = [flows.get(state) or self._before(state) for state in group]
        offers = np.unique(book.moves_of_offers(group[0])[0])
        mw = trial.optimum.plan.mw[offers]
        cost = book.price_per_mwh[offers] @ mw + book.fee[offers] @ (mw > DUST_MW)
        return round(sum(flow.excess[flow.broken].sum() for flow in after), 3), float(cost)


def _paths_of(flows: Mapping[OperatingState, Flow | None]) -> Paths:
    return {state: flow.path for state, flow in flows.items() if flow}


def _is_better(score: Score, other: Score) -> bool:
    if abs(score[0] - other[0]) > TOLERANCE + _LEAST_GAIN * other[0]:
        return score[0] < other[0]
    return score[1] < other[1] - _LEAST_GAIN * abs(other[1]) - 1e-9


def _first_part(quantities: Floats, weights: Floats, total: float) -> Floats:
    """Take the quantities in turn, until their weighted sum reaches the total."""
    earlier = np.cumsum(quantities * weights) - quantities * weights
    return np.asarray(np.clip((total - earlier) / weights, 0.0, quantities))
