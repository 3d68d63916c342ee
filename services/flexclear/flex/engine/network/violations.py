"""Broken limits and consumers without supply, under the names of the grid's elements."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from flexclear.contracts.flex.security import WorstCase
from flexclear.core.arrays import Floats
from flexclear.core.grid.limits import Violation
from flexclear.flex.engine.network.consumers import consumers_of
from flexclear.flex.engine.network.faults import Screening
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.limits import TOLERANCE, LimitList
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

    def of(
        self, flows: Mapping[OperatingState, Flow | None], faults: Screening | None = None
    ) -> list[Violation]:
        """List the violations of the periods to come. After faults, each limit has its worst."""
        found = list(self.unsupplied)
        for state in self._network.coming:
            if (flow := flows[state]) is None:
                found.append(Violation(period=state.period, kind="diverged"))
            else:
                excess = flow.excess[flow.broken].tolist()
                found += map(
                    partial(self._broken, state.limits, state.period), flow.broken.tolist(), excess
                )
            if faults and self._network.faults:
                found += self._after_faults(faults, state.period)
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
        for consumer in consumers_of(network, topology):
            if consumer.bus in dead:
                yield consumer.element, consumer.index, consumer.mw

    def worst_cases(self, faults: Screening) -> Iterator[WorstCase]:
        network, limits = self._network, self._network.limits_after_a_fault
        for limit in np.flatnonzero(np.isfinite(faults.peak)).tolist():
            (fault, period), excess = faults.peak_at[:, limit].tolist(), float(faults.peak[limit])
            found = self._broken(limits, period, limit, excess, network.faults[fault].name)
            yield WorstCase(**found.model_dump(exclude={"size"}), is_broken=excess > TOLERANCE)

    def _after_faults(self, faults: Screening, period: int) -> Iterator[Violation]:
        network, excess = self._network, faults.worst_excess[period]
        for limit in np.flatnonzero(excess > TOLERANCE).tolist():
            name = network.faults[faults.worst_fault[period, limit]].name
            yield self._broken(
                network.limits_after_a_fault, period, limit, float(excess[limit]), name
            )
        for fault in np.flatnonzero(np.isinf(faults.severity[:, period])).tolist():
            yield Violation(period=period, kind="diverged", contingency=network.faults[fault].name)

    def _broken(
        self, limits: LimitList, period: int, limit: int, excess: float, fault: str | None = None
    ) -> Violation:
        kind, element, index = limits.identify(limit)
        value, bound = limits.value_and_bound(limit, excess)
        return Violation(
            period=period,
            kind=kind,
            element=element,
            index=index,
            name=self.name(element, index),
            value=round(value, 7),
            limit=bound,
            size=round(abs(value - bound), 7),
            unit="pu" if element == "bus" else "percent",
            contingency=fault,
        )
