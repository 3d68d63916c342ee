"""A grid's day as a list of operating states, each with its flow before anything is bought."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Self, TypeVar

import numpy as np

from flexclear.contracts.flex.clearing import LEAST_EFFECT, Direction, Need
from flexclear.core.arrays import Complexes, Integers
from flexclear.core.grid.schedule import INJECTION_SIGN
from flexclear.core.grid.switching import flags_by_period
from flexclear.core.powerflow.circuit import element_powers, schedule_injections
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.flows import MANY_NODES, Flow, run_flow
from flexclear.flex.engine.network.limits import LimitList
from flexclear.flex.engine.network.states import Contingency, OperatingState
from flexclear.flex.engine.network.topology import Topology, build_topologies

SIGN: dict[Direction, int] = {"up": 1, "down": -1}
"""The sign of the injection that a move in each direction causes."""

ResultT = TypeVar("ResultT")


class Network:
    """It holds the grid, its limits and its schedule in the form that the optimiser works on.

    In a *firm* period the congestion is to be removed, and elsewhere it only must not grow. By
    default all periods are firm. Each contingency adds one more state to every period.
    """

    def __init__(
        self,
        day: GridDay,
        firm_periods: Collection[int] | None = None,
        contingencies: Sequence[Contingency] = (),
    ) -> None:
        self.day, self.period_count = day, day.horizon.period_count
        self.coming_periods = range(day.first_period, self.period_count + 1)
        self.firm_periods = {
            period
            for period in self.coming_periods
            if firm_periods is None or period in firm_periods
        }
        self.limits = LimitList(day.grid, day.limits)
        self.powers = element_powers(day.grid, day.schedule, self.period_count)
        """The scheduled MVA of each table's rows by period, whether or not they are in service."""
        planned = flags_by_period(day.switching, self.period_count)
        faulted = [[fault.on_top_of(position) for position in planned] for fault in contingencies]
        topologies, self.node_of = build_topologies(day.grid, sum(faulted, planned))
        self._buses, self._nodes = np.array(sorted(self.node_of.items())).T
        self.node_count = max(self.node_of.values()) + 1
        intact = self._day_of_states([topologies[position] for position in planned], self.limits)
        self.scheduled = {state.period: state for state in intact}
        """The state of each period as it is scheduled, on the intact grid."""
        states = list(intact)
        for fault, positions in zip(contingencies, faulted, strict=True):
            by_period = [topologies[position] for position in positions]
            states += self._day_of_states(by_period, LimitList(day.grid, fault.limits), fault.name)
        self.states = [state for state in states if state.period in self.coming_periods]
        """The states whose limits a purchase has to respect."""
        self.before = self.each(run_flow, states)
        """The flow of each state before anything is bought, or None if it diverges."""

    def with_states(self, states: Sequence[OperatingState]) -> Self:
        """Return the same grid, on which a purchase has to respect these states instead."""
        other = copy.copy(self)
        other.states, other.before = list(states), self.each(run_flow, states)
        return other

    def each(
        self, work: Callable[[OperatingState], ResultT], states: Iterable[OperatingState]
    ) -> dict[OperatingState, ResultT]:
        """Do the work for each state, on several threads if the grid is large enough for that."""
        listed = list(states)
        results = (on_all_cores if self.node_count > MANY_NODES else map)(work, listed)
        return dict(zip(listed, results, strict=True))

    @property
    def coming(self) -> list[OperatingState]:
        """The scheduled states of the periods that are not over."""
        return [self.scheduled[period] for period in self.coming_periods]

    def is_congested(self, state: OperatingState) -> bool:
        return (flow := self.before[state]) is None or len(flow.broken) > 0

    def congested_periods(self) -> set[int]:
        """Return the firm periods that are congested before anything is bought."""
        return {state.period for state in self.states if state.is_firm and self.is_congested(state)}

    def needs(
        self, state: OperatingState, flow: Flow | None, limits: Integers | None = None
    ) -> Iterator[Need]:
        """Name the buses that would relieve these limits, or by default the broken ones.

        Where the flow has diverged, any bus might help that goes against the schedule's balance.
        """
        if flow is None:
            can_help = np.isin([state.topology.circuit_nodes], state.topology.circuit.free_angles)
            relief = np.where(can_help, -1.0 if state.surplus_mw.sum() > 0 else 1.0, 0.0)
        else:
            relief = flow.relief(limits).real
        for direction, sign in SIGN.items():
            shares = np.max(sign * relief, axis=0, initial=0.0)[self._nodes]
            if (helps := shares >= LEAST_EFFECT).any():
                buses = self._buses[helps].tolist()
                by_bus = dict(zip(buses, shares[helps].round(3).tolist(), strict=True))
                yield Need(
                    period=state.period, direction=direction, buses=buses, effectiveness=by_bus
                )

    def _day_of_states(
        self, topologies: Sequence[Topology], limits: LimitList, contingency: str | None = None
    ) -> list[OperatingState]:
        """Put each period's schedule, and what earlier calls have committed, on its topology."""
        committed: Complexes = np.zeros((self.period_count, self.node_count), complex)
        for line in self.day.commitments:
            committed[line.period - 1, self.node_of[line.bus]] += complex(line.p_mw, line.q_mvar)
        states = []
        for topology in dict.fromkeys(topologies):
            rows = [row for row, used in enumerate(topologies) if used is topology]
            powers = {table: self.powers[table][rows] for table in INJECTION_SIGN}
            schedule = schedule_injections(topology.grid, topology.circuit, powers)
            states += [
                OperatingState(
                    period=row + 1,
                    topology=topology,
                    limits=limits,
                    generation=schedule.generation[place],
                    injection=schedule.injection[place] + topology.on_circuit(committed[row]),
                    is_firm=row + 1 in self.firm_periods,
                    contingency=contingency,
                )
                for place, row in enumerate(rows)
            ]
        return sorted(states, key=lambda state: state.period)
