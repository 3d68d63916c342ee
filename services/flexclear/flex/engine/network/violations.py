"""Broken limits and consumers without supply, under the names of the grid's elements."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.grid.demand import fixed_demand
from flexclear.core.grid.limits import Violation
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.network.topology import Topology


class Violations:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._names = {
            element: dict(zip(table.rows, table.column("name"), strict=True))
            for element, table in network.day.grid.tables.items()
        }

    def of(self, flows: Mapping[OperatingState, Flow | None]) -> list[Violation]:
        """List the violations that these flows have in the periods that are still to come."""
        found = list(self.unsupplied)
        for state in self._network.coming:
            if (flow := flows[state]) is None:
                found.append(Violation(period=state.period, kind="diverged"))
            else:
                found += [self._broken(flow, limit) for limit in flow.broken.tolist()]
        return sorted(found, key=lambda violation: violation.period)

    def name(self, element: str, index: int) -> str | None:
        name = self._names[element][index]
        return None if name is None else str(name)

    @cached_property
    def unsupplied(self) -> list[Violation]:
        """The consumers that no infeed reaches, which no purchase can change."""
        states = self._network.coming
        topologies = {state.topology for state in states}
        demand = {topology: list(self._cut_off(topology)) for topology in topologies}
        return [
            Violation(
                period=state.period,
                kind="unsupplied",
                element=element,
                index=index,
                name=self.name(element, index),
                size=round(mw[state.period - 1], 7),
                unit="mw",
            )
            for state in states
            for element, index, mw in demand[state.topology]
            if mw[state.period - 1] > 0
        ]

    def _cut_off(self, topology: Topology) -> Iterator[tuple[str, int, Floats]]:
        """Yield the table, the index and the MW by period of each consumer at a dead bus."""
        network = self._network
        if not (dead := {bus for bus, node in network.node_of.items() if not topology.live[node]}):
            return
        for element, index, bus, mw in fixed_demand(topology.grid):
            if bus in dead:
                yield element, index, np.full(network.period_count, mw)
        for element in ("load", "storage"):
            table = topology.grid.table(element)
            rows = zip(table.rows, table.column("bus"), table.column("in_service"), strict=True)
            for position, (index, bus, in_service) in enumerate(rows):
                if in_service and bus in dead:
                    yield element, index, network.powers[element][:, position].real

    def _broken(self, flow: Flow, limit: int) -> Violation:
        limits, solved = flow.state.limits, flow.point.state
        kind, element, index = limits.identify(limit)
        if kind == "overload":
            value, bound = solved.loading_percent[limit], limits.stated.max_loading_percent
        else:
            bus = (limit - len(limits.branches)) % len(limits.buses)
            bounds = limits.most_pu if kind == "overvoltage" else limits.least_pu
            value, bound = solved.vm_pu[bus], float(bounds[bus])
        return Violation(
            period=flow.state.period,
            kind=kind,
            element=element,
            index=index,
            name=self.name(element, index),
            value=round(float(value), 7),
            limit=bound,
            size=round(abs(float(value) - bound), 7),
            unit="pu" if element == "bus" else "percent",
        )
