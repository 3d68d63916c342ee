"""The operating states of a check, and how much of their limits' room an injection uses.

A limit's *room* reaches from its value without the resources to the most that is allowed. *Usage*
is the share of that room which an injection takes, so a usage above 1 is unsafe.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from flexclear.contracts.flex.grid_check import Breach, BrokenLimits
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.powerflow.batch import BatchFlow, worth_compiling
from flexclear.core.powerflow.circuit import DEAD
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.grid_check.answer import NOTICEABLE_PERCENT, NOTICEABLE_PU, Buses, Moment
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.network.violations import Violations

_MOST_KEPT_CELLS = 10_000_000
"""With more states times limits, the situations are solved anew for each pass over them."""


class Day:
    """One day of the check, with the node of each site."""

    def __init__(self, number: int, day: GridDay, sites: Sequence[Buses]) -> None:
        self.number, self.network = number, Network(day)
        self.violations = Violations(self.network)
        buses = [of_site[number] for of_site in sites]
        self.has_site = np.array([bus is not None for bus in buses], bool)
        node_of = self.network.node_of
        self.nodes = np.array([0 if bus is None else node_of[bus] for bus in buses], np.intp)

    def states_by_topology(self) -> Iterator[list[OperatingState]]:
        """Yield the intact grid's states first, and then those after each fault."""
        network = self.network
        for topology in dict.fromkeys(state.topology for state in network.coming):
            yield [state for state in network.coming if state.topology is topology]
        for fault in network.faults:
            yield from network.after_fault(fault, network.coming_periods)


class Situation:
    """The states of one day on one topology. Periods with the same powers share one state."""

    def __init__(
        self, day: Day, states: Sequence[OperatingState], broken_limits: BrokenLimits, flows: int
    ) -> None:
        first, network = states[0], day.network
        self.day, self.contingency = day, first.contingency
        self.topology, self.limits = first.topology, first.limits
        self.circuit = circuit = first.topology.circuit
        self._batch = BatchFlow(circuit, worth_compiling(circuit, flows))
        self.site_nodes = self.topology.circuit_nodes[day.nodes]
        """The circuit's node of each site."""
        self.is_live = day.has_site & (self.site_nodes != DEAD)
        alike: dict[bytes, list[OperatingState]] = {}
        for state in states:
            powers = state.generation.tobytes() + state.injection.tobytes()
            alike.setdefault(powers, []).append(state)
        self.flows: list[Flow] = []
        self.periods: list[list[int]] = []
        """Both are by state. The flows are those without the resources."""
        self.unsolved: list[int] = []
        for same in alike.values():
            flow = run_flow(same[0]) if self.contingency else network.before[same[0]]
            if flow is None:
                self.unsolved += [state.period for state in same]
            else:
                self.flows.append(flow)
                self.periods.append([state.period for state in same])
        if self.flows:
            self._lay_out(broken_limits)

    def _lay_out(self, broken_limits: BrokenLimits) -> None:
        """Put the states side by side. Half the tolerance is left for other programs' rounding."""
        flows, limits = self.flows, self.limits
        self._generation = np.column_stack([flow.state.generation for flow in flows])
        self._injection = np.column_stack([flow.state.injection for flow in flows])
        self._start = np.column_stack([flow.point.voltage for flow in flows])
        excess = np.column_stack([flow.excess for flow in flows])
        noticeable = np.full((limits.count, 1), 100 * NOTICEABLE_PU)
        noticeable[: len(limits.branches)] = NOTICEABLE_PERCENT
        if_broken = noticeable if broken_limits == "no_worse" else np.inf
        room = np.where(excess > TOLERANCE, if_broken, np.maximum(-excess, 0.0) + TOLERANCE / 2)
        self.before: Floats = np.where(np.isfinite(excess), excess, 0.0)
        self.room: Floats = room
        """Both are in points, by limit and state. What is not energised has infinite room."""

    def moment(self, state: int) -> Moment:
        period = self.periods[state][0]
        return Moment(day=self.day.number, period=period, contingency=self.contingency)

    def chunks(self, count: int) -> Iterator[slice]:
        size = self._batch.chunk_size
        return (slice(first, first + size) for first in range(0, count, size))

    def each_alone(self, sites: Integers, injected_mw: Floats) -> Complexes:
        """Return the MVA by node and flow, for flows in each of which one live site moves."""
        added = np.zeros((self.circuit.node_count, len(sites)), complex)
        added[self.site_nodes[sites], np.arange(len(sites))] = injected_mw
        return added

    def all_at_once(self, injected_mw: Floats) -> Complexes:
        """Return the MVA by node of one flow, in which every site injects its MW."""
        nodes, live_mw = self.site_nodes[self.is_live], injected_mw[self.is_live]
        return np.bincount(nodes, live_mw, self.circuit.node_count)[:, None].astype(complex)

    def usage(self, states: Integers, added: Complexes) -> Floats:
        """Return the usage by limit and flow. A flow that diverges has infinite usage of all."""
        return self._run(states, added)[1]

    def _run(self, states: Integers, added: Complexes) -> tuple[Floats, Floats]:
        injection = self._injection[:, states] + added
        solved = self._batch.solve(self._generation[:, states], injection, self._start[:, states])
        excess = self.limits.excess_of_flows(solved, self.circuit)
        usage = (np.maximum(excess, -1e9) - self.before[:, states]) / self.room[:, states]
        usage[:, ~solved.converged] = np.inf
        return excess, usage

    def breaches(
        self, states: Integers, added: Complexes, mw: Floats, limit: int | None = None
    ) -> Iterator[Breach | None]:
        """Yield for each flow how it stands at `limit`, or else the limit that it breaks first."""
        excess, usage = self._run(states, added)
        worst = usage.argmax(axis=0).tolist() if limit is None else [limit] * len(states)
        day = self.day.network.day.horizon.day
        for flow, (state, number) in enumerate(zip(states.tolist(), worst, strict=True)):
            where = Breach(
                kind="diverged",
                day=day,
                period=self.periods[state][0],
                contingency=self.contingency,
                at_mw=float(mw[flow]),
            )
            if np.isinf(usage[number, flow]):
                yield where
            elif limit is None and usage[number, flow] <= 1:
                yield None
            else:
                figures = self._figures(number, state, float(excess[number, flow]))
                yield where.model_copy(update=figures)

    def _figures(self, limit: int, state: int, excess: float) -> dict[str, object]:
        kind, element, index = self.limits.identify(limit)
        value, bound = self.limits.value_and_bound(limit, excess)
        before = float(self.before[limit, state])
        return {
            "kind": kind,
            "element": element,
            "index": index,
            "element_name": self.day.violations.name(element, index),
            "value": round(value, 7),
            "value_before": round(self.limits.value_and_bound(limit, before)[0], 7),
            "limit": bound,
            "unit": "pu" if element == "bus" else "percent",
            "already_broken": before > TOLERANCE,
        }


class Situations:
    """All situations of a check, which can be gone through several times in the same order."""

    def __init__(
        self, days: Sequence[GridDay], sites: Sequence[Buses], broken_limits: BrokenLimits
    ) -> None:
        self.days = [Day(number, day, sites) for number, day in enumerate(days)]
        self._broken_limits: BrokenLimits = broken_limits
        networks = [day.network for day in self.days]
        self.state_count = sum(len(day.coming) * (1 + len(day.faults)) for day in networks)
        self._flow_count = self.state_count * len(sites)
        cells = self.state_count * max(day.limits.count for day in networks)
        self._kept = list(self._solved()) if cells <= _MOST_KEPT_CELLS else None

    def __iter__(self) -> Iterator[Situation]:
        return self._solved() if self._kept is None else iter(self._kept)

    def _solved(self) -> Iterator[Situation]:
        for day in self.days:
            for states in day.states_by_topology():
                yield Situation(day, states, self._broken_limits, self._flow_count)
