"""A grid's day as a list of operating states, each with its flow before anything is bought."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self, TypeVar

import numpy as np

from flexclear.contracts.flex.clearing import LEAST_EFFECT, Commitment, Direction, Need
from flexclear.core.arrays import Floats, Integers
from flexclear.core.grid.contingencies import Contingency
from flexclear.core.grid.schedule import INJECTION_SIGN
from flexclear.core.grid.switching import States, flags_by_period
from flexclear.core.powerflow.circuit import element_powers, schedule_injections
from flexclear.core.powerflow.newton import MOST_SMALL_NODES
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.limits import LimitList
from flexclear.flex.engine.network.portfolios import Portfolios
from flexclear.flex.engine.network.reach import Reach
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.network.topology import Topologies, Topology

SIGN: dict[Direction, int] = {"up": 1, "down": -1}
"""The sign of the injection that a move in each direction causes."""

ResultT = TypeVar("ResultT")


class Network:
    """It holds the grid, its limits and its schedule in the form that the optimiser works on.

    In a *firm* period the congestion is to be removed, and elsewhere it only must not grow. At
    first all periods are firm. A state after a fault is added only once it is seen to matter.
    """

    def __init__(self, day: GridDay) -> None:
        self.day, self.period_count = day, day.horizon.period_count
        self.coming_periods = day.coming_periods
        self.firm_periods = set(self.coming_periods)
        self.faults, self.limits = day.faults(), LimitList(day.grid, day.limits)
        self.limits_after_a_fault = (
            LimitList(day.grid, day.limits, day.limits_after_a_fault)
            if self.faults
            else self.limits
        )
        self.powers = element_powers(day.grid, day.schedule, self.period_count)
        """The scheduled MVA of each table's rows by period, whether or not they are in service."""
        self._planned = dict(enumerate(flags_by_period(day.switching, self.period_count), start=1))
        positions = [fault.switch_position for fault in self.faults]
        self.topologies = Topologies(day.grid, self._planned.values(), positions)
        self.node_of = self.topologies.node_of
        self._buses, self._nodes = np.array(sorted(self.node_of.items())).T
        self.node_count = max(self.node_of.values()) + 1
        self.portfolios = portfolios = Portfolios(day, self.node_of)
        self.place_count = self.node_count + portfolios.count
        """A bid injects at a *place*: a node, or a portfolio in one direction."""
        lines: dict[int, list[Commitment]] = {period: [] for period in self._planned}
        for line in day.commitments:
            lines[line.period].append(line)
        self._committed = {period: portfolios.committed(period, lines[period]) for period in lines}
        open_nodes = [freedom.open_nodes for _, freedom in self._committed.values() if freedom]
        self._reach = (
            Reach(portfolios.all_members(), np.concatenate(open_nodes)) if open_nodes else None
        )
        intact = [
            state
            for position, periods in self._by_position(self._planned).items()
            for state in self._states_on(self.topologies.of(position), periods)
        ]
        self.scheduled = {
            state.period: state for state in sorted(intact, key=lambda state: state.period)
        }
        """The state of each period as it is scheduled, on the intact grid."""
        self.states = self.coming
        """The states whose limits a purchase has to respect."""
        self.before = self.each(run_flow, self.scheduled.values())
        """The flow of each state before anything is bought, or None if it diverges."""

    def with_firm_periods(self, periods: Collection[int]) -> Self:
        """Return the same schedule, with the congestion of these periods to be removed."""
        other = copy.copy(self)
        other.firm_periods = {*periods} & {*self.coming_periods}
        other.scheduled, other.before = {}, {}
        for period, state in self.scheduled.items():
            other.scheduled[period] = marked = replace(state, is_firm=period in other.firm_periods)
            flow = self.before[state]
            other.before[marked] = flow and replace(flow, state=marked)
        other.states = other.coming
        return other

    def with_states(self, states: Sequence[OperatingState]) -> Self:
        """Return the same grid, on which a purchase has to respect these states instead."""
        return self.with_flows(self.each(run_flow, states), states)

    def with_further_states(self, states: Sequence[OperatingState]) -> Self:
        return self.with_flows(self.before | self.each(run_flow, states), [*self.states, *states])

    def with_flows(
        self, before: Mapping[OperatingState, Flow | None], states: Sequence[OperatingState]
    ) -> Self:
        other = copy.copy(self)
        other.states, other.before = list(states), dict(before)
        return other

    def after_fault(
        self, fault: Contingency, periods: Iterable[int]
    ) -> Iterator[list[OperatingState]]:
        """Yield the states of these periods after the fault, those of one topology at a time."""
        terms = {"limits": self.limits_after_a_fault, "contingency": fault.name}
        for position, alike in self._by_position(periods).items():
            topology = self.topologies.of(position, fault.switch_position)
            if self.topologies.shares_nodes(fault.switch_position):
                states = [self.scheduled[period] for period in alike]
            else:
                states = self._states_on(topology, alike)
            yield [replace(state, topology=topology, **terms) for state in states]  # type: ignore[arg-type]

    def each(
        self, work: Callable[[OperatingState], ResultT], states: Iterable[OperatingState]
    ) -> dict[OperatingState, ResultT]:
        """Do the work for each state, on several threads if the grid is large enough for that."""
        listed = list(states)
        results = (on_all_cores if self.node_count > MOST_SMALL_NODES else map)(work, listed)
        return dict(zip(listed, results, strict=True))

    @property
    def coming(self) -> list[OperatingState]:
        """The scheduled states of the periods that are not over."""
        return [self.scheduled[period] for period in self.coming_periods]

    def states_by_period(self) -> dict[int, list[OperatingState]]:
        by_period = defaultdict(list)
        for state in self.states:
            by_period[state.period].append(state)
        return dict(by_period)

    def is_congested(self, state: OperatingState) -> bool:
        return (flow := self.before[state]) is None or len(flow.broken) > 0

    def congested_periods(self) -> set[int]:
        """Return the firm periods whose schedule is congested before anything is bought."""
        scheduled = (state for state in self.states if state.scenario is None)
        return {state.period for state in scheduled if state.is_firm and self.is_congested(state)}

    def needs(
        self, state: OperatingState, flow: Flow | None, limits: Integers | None = None
    ) -> Iterator[Need]:
        """Name the buses that would relieve these limits, or by default the broken ones."""
        return self._needs_of(state.period, [self._relief(state, flow, limits)])

    def joint_needs(
        self, period: int, flows: Iterable[tuple[OperatingState, Flow | None]]
    ) -> Iterator[Need]:
        """Name the buses that would relieve a broken limit in any of these states of one period."""
        return self._needs_of(period, [self._relief(state, flow, None) for state, flow in flows])

    def _relief(self, state: OperatingState, flow: Flow | None, limits: Integers | None) -> Floats:
        """Return the most relief of a MW at each node, in each direction.

        Where the flow has diverged, any bus might help that goes against the schedule's balance.
        """
        if flow is None:
            can_help = np.isin([state.topology.circuit_nodes], state.topology.circuit.free_angles)
            relief = np.where(can_help, -1.0 if state.surplus_mw.sum() > 0 else 1.0, 0.0)
        else:
            relief = flow.relief(limits).real[:, : self.node_count]
        return np.array([np.max(sign * relief, axis=0, initial=0.0) for sign in SIGN.values()])

    def _needs_of(self, period: int, reliefs: Sequence[Floats]) -> Iterator[Need]:
        for direction, by_node in zip(SIGN, np.max(reliefs, axis=0), strict=True):
            if (helps := (shares := by_node[self._nodes]) >= LEAST_EFFECT).any():
                buses = self._buses[helps].tolist()
                by_bus = dict(zip(buses, shares[helps].round(3).tolist(), strict=True))
                yield Need(period=period, direction=direction, buses=buses, effectiveness=by_bus)

    def _by_position(self, periods: Iterable[int]) -> dict[States, list[int]]:
        by_position = defaultdict(list)
        for period in periods:
            by_position[self._planned[period]].append(period)
        return by_position

    def _states_on(self, topology: Topology, periods: Sequence[int]) -> list[OperatingState]:
        """Put each period's schedule, and what earlier calls have committed, on the topology."""
        powers = {table: self.powers[table][np.array(periods) - 1] for table in INJECTION_SIGN}
        schedule = schedule_injections(topology.grid, topology.circuit, powers)
        return [
            OperatingState(
                period=period,
                topology=topology,
                limits=self.limits,
                generation=schedule.generation[place],
                injection=schedule.injection[place] + topology.on_circuit(certain),
                is_firm=period in self.firm_periods,
                freedom=freedom,
                reach=self._reach,
            )
            for place, period in enumerate(periods)
            for certain, freedom in [self._committed[period]]
        ]
