"""What headroom was worth at each limit, and so what flexibility was worth at each bus.

Headroom is in *points*: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import TypeAdapter

from flexclear.contracts.flex.clearing import Direction, MarginalValue, Multiplier
from flexclear.core.arrays import Floats, Integers
from flexclear.flex.engine.model.plan import TIE_BREAKER_CEILING
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.optimum import Optimum

_MARGINAL_VALUES = TypeAdapter(list[MarginalValue])
"""A large grid has hundreds of thousands, which are made faster in one go."""


class Valuation:
    def __init__(self, network: Network, optimum: Optimum) -> None:
        self._network, self._plan, self._after = network, optimum.plan, optimum.after(network)
        self.cut_prices: dict[OperatingState, Floats] = {}
        """The shadow prices that are money: not those of scarce limits, nor mere tie-breakers."""
        for state, solved in self._plan.states.items():
            prices = np.maximum(solved.saving, 0.0)
            most_per_mwh = prices * np.abs(solved.cuts.gradient).max(axis=1)
            is_scarce = np.isin(solved.cuts.limit, self.scarce_limits(state))
            is_money = ~is_scarce & (solved.cuts.limit < state.limits.first_edge)
            self.cut_prices[state] = prices * ((most_per_mwh > TIE_BREAKER_CEILING) & is_money)

    def scarce_limits(self, state: OperatingState) -> Integers:
        """Return the limits that are still broken, or that keep another from being mended."""
        solved, flow = self._plan.states.get(state), self._after[state]
        holding_back = solved.cuts.limit[solved.is_scarce] if solved else np.zeros(0, np.intp)
        holding_back = holding_back[holding_back < state.limits.first_edge]
        return np.union1d(holding_back, flow.broken) if flow and state.is_firm else holding_back

    def certificate(self) -> Iterator[Multiplier]:
        """Yield each limit that has a price in the last model, or would have an unbounded one."""
        for state, solved in self._plan.states.items():
            binding = solved.cuts.limit[solved.is_scarce | (solved.saving > 0)]
            unbounded = np.intersect1d(binding, self.scarce_limits(state)).tolist()
            prices = self._limit_prices(state)
            for limit in sorted({*prices, *unbounded}):
                kind, element, index = state.limits.identify(limit)
                yield Multiplier(
                    period=state.period,
                    kind=kind,
                    element=element,
                    index=index,
                    price_per_point_hour=float(f"{prices[limit]:.9g}") if limit in prices else None,
                    contingency=state.contingency,
                    scenario=None if state.scenario is None else state.scenario + 1,
                )

    def marginal_values(self) -> list[MarginalValue]:
        """List what one more MWh at a bus would save, or None if it would lessen a violation."""
        values = []
        for period, states in self._network.states_by_period().items():
            rows = [
                {"bus": bus, "period": period, "direction": direction, "value_per_mwh": value}
                for bus, direction, value in sorted(self._values_by_bus(states))
            ]
            values += _MARGINAL_VALUES.validate_python(rows)
        return values

    def _values_by_bus(
        self, states: Sequence[OperatingState]
    ) -> list[tuple[int, Direction, float | None]]:
        """The states are those of one period, whose values add up."""
        network = self._network
        sought = {
            (bus, need.direction)
            for state in states
            if (flow := self._after[state]) or state.is_firm
            for need in network.needs(state, flow, self.scarce_limits(state))
            for bus in need.buses
        }
        values: list[tuple[int, Direction, float | None]]
        values = [(bus, direction, None) for bus, direction in sought]
        unbounded = {bus for bus, _ in sought}
        by_node = np.sum([self._worth(state) for state in states], axis=0).round(2).tolist()
        for bus, node in network.node_of.items() if any(by_node) else ():
            if bus not in unbounded and (worth := by_node[node]):
                values.append((bus, "up" if worth > 0 else "down", abs(worth)))
        return values

    def _limit_prices(self, state: OperatingState) -> dict[int, float]:
        """Return the price of each limit that has one, which is the sum over its cuts."""
        if state not in self.cut_prices:
            return {}
        prices = np.bincount(self._plan.states[state].cuts.limit, self.cut_prices[state])
        return {limit: float(prices[limit]) for limit in np.flatnonzero(prices > 0).tolist()}

    def _worth(self, state: OperatingState) -> Floats:
        """Return what injecting a MWh at each node saves: shadow prices times gradients."""
        if not (prices := self._limit_prices(state)) or (flow := self._after[state]) is None:
            return np.zeros(self._network.node_count)
        return np.asarray(-flow.at_nodes(np.array([*prices]), [[*prices.values()]])[0].real)
