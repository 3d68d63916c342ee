"""The AC flow of each state of a tender, and how a dispatch at its window's places moves it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import LEAST_EFFECT, Direction
from flexclear.contracts.flex.tender_clearing import StateViolation
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.network.consumers import consumers_of
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.network import SIGN, Network
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.days import StatePeriod, state_days

_BISECTIONS = 8
"""Backtracking finds the edge of the solvable dispatches within 1/256 of the step."""
_START_SCALES = 2.0 ** np.arange(-8, 6)
"""A state that diverges is tried with these multiples of the window's MW at every place."""


@dataclass(frozen=True, eq=False)
class Place:
    """A place is a bus, or a portfolio whose aggregator chooses the buses."""

    portfolio: str | None
    members: Mapping[int, float]
    """These are the MW by bus. A plain bus is its own only member, with no limit."""
    offered_mw: float
    """The window's bids could deliver so much here."""


class StateGrid:
    """The grid in one state. A dispatch is the MW at each place, in the window's direction."""

    def __init__(
        self,
        network: Network,
        source: StatePeriod,
        direction: Direction,
        window_mw: float,
        places: Sequence[Place],
    ) -> None:
        self.source, self._network, self._places = source, network, places
        self._sign, self._window_mw = SIGN[direction], window_mw
        if source.fault:
            [[self._state]] = network.after_fault(source.fault, [source.period])
            self.before = run_flow(self._state)
        else:
            self._state = network.scheduled[source.period]
            self.before = network.before[self._state]
        self.limit_count = self._state.limits.count
        self._columns = np.array(
            [
                network.portfolios.place(place.portfolio, min(place.members), self._sign)
                for place in places
            ],
            np.intp,
        )

    @property
    def needs_relief(self) -> bool:
        is_congested = self.before is None or len(self.before.broken) > 0
        return is_congested and self.source.state is not None

    def flow(self, dispatch_mw: Floats) -> Flow | None:
        """Run the AC flow, with the worst split of each portfolio. None means that it diverges."""
        if not dispatch_mw.any():
            return self.before
        added = np.bincount(self._columns, self._sign * dispatch_mw, self._network.place_count)
        return run_flow(self._state, added.astype(complex))

    @cached_property
    def base_point(self) -> tuple[Floats, Flow] | None:
        """This is the first dispatch that has a flow, which is none unless the state diverges."""
        nothing = np.zeros(len(self._places))
        if self.before:
            return nothing, self.before
        offered_mw = np.array([place.offered_mw for place in self._places])
        for scale in _START_SCALES if self.needs_relief else ():
            dispatch_mw = np.minimum(offered_mw, scale * self._window_mw)
            if flow := self.flow(dispatch_mw):
                return self.backtrack((dispatch_mw, flow), nothing, until_broken=True)
        return None

    def backtrack(
        self, solved: tuple[Floats, Flow], diverging_mw: Floats, until_broken: bool = False
    ) -> tuple[Floats, Flow]:
        """Bisect towards a dispatch that diverges, and return the last one that has a flow."""
        for _ in range(_BISECTIONS):
            if until_broken and len(solved[1].broken):
                break
            middle_mw = (solved[0] + diverging_mw) / 2
            if flow := self.flow(middle_mw):
                solved = middle_mw, flow
            else:
                diverging_mw = middle_mw
        return solved

    def tangents(self, flow: Flow, limits: Integers) -> Floats:
        """Return the points of excess that a further MW adds, by limit and place."""
        return np.asarray(self._sign * flow.gradients(limits).real[:, self._columns])

    def chords(self, flow: Flow, limits: Integers) -> tuple[Floats, Floats]:
        """Return the same as a mean over all that a place offers, with its worst members first.

        With it come, by limit, the points that a MW moves at the grid's most effective bus.
        """
        by_node = self._sign * flow.at_nodes(limits).real
        chords = np.zeros((len(limits), len(self._places)))
        for column, place in enumerate(self._places):
            harm = by_node[:, [self._network.node_of[bus] for bus in place.members]]
            worst_first = np.argsort(-harm, axis=1, kind="stable")
            capacity_mw = np.array([*place.members.values()])[worst_first]
            mw = np.diff(np.minimum(capacity_mw.cumsum(axis=1), place.offered_mw), prepend=0.0)
            chords[:, column] = (mw * np.take_along_axis(harm, worst_first, 1)).sum(1) / mw.sum(1)
        return chords, np.abs(by_node).max(axis=1, initial=1e-9)

    @cached_property
    def _congestion(self) -> tuple[Floats, Floats]:
        if not self.needs_relief or self.base_point is None:
            return np.zeros((0, len(self._places))), np.zeros(0)
        flow = self.base_point[1]
        chords, best = self.chords(flow, flow.broken)
        return (-chords / best[:, None]).clip(0).round(5), flow.excess[flow.broken]

    @property
    def effectiveness(self) -> Floats:
        """This is the relief of a MW by broken limit and place, as a share of the best bus's."""
        return self._congestion[0]

    @cached_property
    def helpfulness(self) -> Floats:
        """This is by place the largest excess that it relieves, weighted by its effectiveness."""
        effectiveness, excess = self._congestion
        if self.needs_relief and not len(excess):  # Without a flow, any live place might help.
            return np.asarray(1e-9 * self.is_live)
        weighted = np.where(effectiveness >= LEAST_EFFECT, effectiveness, 0.0) * excess[:, None]
        return np.asarray(weighted.max(axis=0, initial=0.0).round(6))

    @cached_property
    def is_live(self) -> Flags:
        """This says by place whether an infeed reaches all its buses."""
        live, node_of = self._state.topology.live, self._network.node_of
        return np.array(
            [all(live[node_of[bus]] for bus in place.members) for place in self._places], bool
        )

    def violations(self, flow: Flow | None) -> list[StateViolation]:
        if flow is None:
            return [StateViolation(kind="diverged")]
        found, limits = [], self._state.limits
        for limit in flow.broken.tolist():
            kind, element, index = limits.identify(limit)
            value, bound = limits.value_and_bound(limit, float(flow.excess[limit]))
            table = self._network.day.grid.table(element)
            name = table.column("name")[table.rows.index(index)]
            violation = StateViolation(
                kind=kind,
                element=element,
                index=index,
                name=None if name is None else str(name),
                value=round(value, 7),
                limit=bound,
                size=round(abs(value - bound), 7),
                unit="pu" if element == "bus" else "percent",
            )
            found.append(violation)
        return found

    def unsupplied_mw(self) -> float:
        topology, node_of = self._state.topology, self._network.node_of
        if topology.live.all():
            return 0.0
        cut_off = (
            max(float(consumer.mw[self.source.period - 1]), 0.0)
            for consumer in consumers_of(self._network, topology)
            if not topology.live[node_of[consumer.bus]]
        )
        return round(sum(cut_off), 7)


def state_grids(
    case: TenderCase, places: Mapping[str, Sequence[Place]]
) -> dict[str, list[StateGrid]]:
    """Return each window's states in the order of their ids, given each window's places."""
    windows, found = {window.id: window for window in case.windows}, defaultdict(list)
    for day, periods in state_days(case):
        network = Network(day)
        for period in periods:
            window = windows[period.window]
            found[window.id].append(
                StateGrid(network, period, window.direction, window.quantity_mw, places[window.id])
            )
    return {
        name: sorted(grids, key=lambda grid: grid.source.state or "")
        for name, grids in found.items()
    }
