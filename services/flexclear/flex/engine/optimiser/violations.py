"""Broken limits, under the names of the grid's elements."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.grid.demand import fixed_demand
from flexclear.core.grid.limits import Violation
from flexclear.flex.engine.optimiser.network import Flow, Network
from flexclear.flex.engine.optimiser.topology import Topology


class Violations:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._names = {
            name: dict(zip(table.rows, table.column("name"), strict=True))
            for name, table in network.day.grid.tables.items()
        }

    def of(self, flows: Sequence[Flow | None]) -> list[Violation]:
        """In the periods that are still to come."""
        found = list(self.unsupplied)
        for period in self._network.coming:
            if (flow := flows[period]) is None:
                found.append(Violation(period=period + 1, kind="diverged"))
            else:
                found += [self._broken(period + 1, flow, limit) for limit in flow.broken.tolist()]
        return sorted(found, key=lambda violation: violation.period)

    def name(self, element: str, index: int) -> str | None:
        name = self._names[element][index]
        return None if name is None else str(name)

    @cached_property
    def unsupplied(self) -> list[Violation]:
        network = self._network
        topologies = {setting.topology for setting in network.settings}
        demand = {topology: list(self._cut_off(topology)) for topology in topologies}
        return [
            Violation(
                period=period + 1,
                kind="unsupplied",
                element=name,
                index=index,
                name=self.name(name, index),
                size=round(mw[period], 7),
                unit="mw",
            )
            for period in network.coming
            for name, index, mw in demand[network.settings[period].topology]
            if mw[period] > 0
        ]

    def _cut_off(self, topology: Topology) -> Iterator[tuple[str, int, Floats]]:
        """The table, index and MW by period of each consumer that no infeed reaches."""
        network = self._network
        if not (dark := {bus for bus, node in network.node_of.items() if not topology.live[node]}):
            return
        for name, index, bus, mw in fixed_demand(topology.grid):
            if bus in dark:
                yield name, index, np.full(network.period_count, mw)
        for name in ("load", "storage"):
            table = topology.grid.table(name)
            rows = zip(table.rows, table.column("bus"), table.column("in_service"), strict=True)
            for at, (index, bus, in_service) in enumerate(rows):
                if in_service and bus in dark:
                    yield name, index, network.powers[name][:, at].real

    def _broken(self, period: int, flow: Flow, limit: int) -> Violation:
        network, state = self._network, flow.point.state
        limits, (kind, element, index) = network.day.limits, network.identify(limit)
        if kind == "overload":
            value, bound = state.loading_percent[limit], limits.max_loading_percent
        else:
            bus = (limit - len(network.branches)) % len(network.buses)
            bounds = network.most_pu if kind == "overvoltage" else network.least_pu
            value, bound = state.vm_pu[bus], float(bounds[bus])
        return Violation(
            period=period,
            kind=kind,
            element=element,
            index=index,
            name=self.name(element, index),
            value=round(float(value), 7),
            limit=bound,
            size=round(abs(float(value) - bound), 7),
            unit="pu" if element == "bus" else "percent",
        )
