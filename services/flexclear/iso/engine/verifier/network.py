"""Balances and flows in every stage, by Kirchhoff's two laws."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flexclear.contracts.iso.clearing import Balancing, DayAhead, Stage
from flexclear.core.arrays import Flags, Floats
from flexclear.iso.engine.verifier.circuit import Circuit
from flexclear.iso.engine.verifier.runs import TOLERANCE_MW
from flexclear.iso.engine.verifier.terms import Terms

_TOLERANCE_FLOW_MW = 1e-3
"""This holds for sums over many buses, and for flows that are worked out anew."""


class Flows:
    """Arrays run over the stages, the day-ahead one first, then over rows, and then periods."""

    def __init__(
        self, terms: Terms, circuit: Circuit, schedule: DayAhead, later: Mapping[str, Balancing]
    ) -> None:
        self.terms, self.circuit, case = terms, circuit, terms.case
        self._names = ["day ahead", *later]
        self._stages: list[Stage] = [schedule, *later.values()]
        self.line_mw, self.renewables_mw = self.read("lines", "mw"), self.read("renewables", "mw")
        self.available_mw = np.array(
            [terms.available_mw(scenario) for scenario in (None, *case.scenarios)]
        )
        self.must_take_mw = np.minimum(terms.table(case.renewables, "min_mw"), self.available_mw)
        self.shed_mw = self.read("buses", "shed_mw")
        self.is_called: Flags = self.read("demand_response", "on") > 0
        self.called_mw = self.read("demand_response", "mw")
        self.recovered_mw = self.read("demand_response", "recovery_mw")
        responses = self.called_mw - self.recovered_mw
        relief_mw = _as_totals(terms.by_bus(case.contracts, responses) + self.shed_mw)
        self.served_mw: Floats = terms.load_mw.clip(0) - relief_mw
        moves = [
            terms.table(stage.units, "up_mw") - terms.table(stage.units, "down_mw")
            for stage in later.values()
        ]
        self.output_mw = _as_totals(np.array([terms.table(schedule.units, "mw"), *moves]))
        by_bus = terms.by_bus(case.units, self.output_mw) + relief_mw - terms.load_mw
        by_bus += terms.by_bus(case.renewables, self.renewables_mw)
        self._injections = np.zeros((circuit.node_count, len(self._stages) * terms.periods))
        np.add.at(self._injections, circuit.bus_nodes, np.hstack(list(by_bus)))

    def read(self, part: str, field: str) -> Floats:
        return np.array([self.terms.table(getattr(stage, part), field) for stage in self._stages])

    def resource_faults(self) -> Iterator[str]:
        terms, mw = self.terms, self.renewables_mw
        is_outside = mw < self.must_take_mw - TOLERANCE_MW
        is_outside |= mw > self.available_mw + TOLERANCE_MW
        plants = [plant.id for plant in terms.case.renewables]
        yield from self.named(is_outside, plants, "is outside its range")
        allowed = terms.load_mw.clip(0) * (terms.case.lost_load_per_mwh is not None)
        is_wrong = (self.shed_mw < -TOLERANCE_MW) | (self.served_mw < -TOLERANCE_MW)
        is_wrong |= _as_totals(self.shed_mw) > allowed + TOLERANCE_MW
        buses = [f"bus {bus}" for bus in terms.buses]
        yield from self.named(is_wrong, buses, "loses more load than it may")

    def balance_faults(self) -> Iterator[str]:
        circuit = self.circuit
        names = [f"inner node {node}" for node in range(circuit.node_count)]
        for bus, node in zip(self.terms.buses, circuit.bus_nodes.tolist(), strict=True):
            names[node] = f"bus {bus}" if self.terms.case.network else "the system"
        mismatch = self._injections - circuit.incidence.T @ np.hstack(list(self.line_mw))
        is_wrong = abs(self._by_stage(mismatch)) > _TOLERANCE_FLOW_MW
        yield from self.named(is_wrong, names, "is not in balance")
        solved_mw = self._by_stage(circuit.flows(self._injections))
        is_wrong = ~(abs(solved_mw - self.line_mw) <= _TOLERANCE_FLOW_MW)
        yield from self.named(is_wrong, circuit.line_ids, "does not carry what the angles give")

    def limit_faults(self) -> Iterator[str]:
        circuit, mw = self.circuit, self.line_mw
        room_mw = np.minimum(circuit.most_mw[:, None] - mw, mw - circuit.least_mw[:, None])
        return self.named(room_mw < -_TOLERANCE_FLOW_MW, circuit.line_ids, "is over its limit")

    def outage_faults(self) -> Iterator[str]:
        circuit = self.circuit
        for outage in np.flatnonzero(~circuit.is_bridge).tolist():
            mw = self._by_stage(circuit.flows(self._injections, outage))
            is_within = abs(mw) <= circuit.emergency_mw[:, None] + _TOLERANCE_FLOW_MW
            problem = f"is over its limit if {circuit.line_ids[outage]} fails"
            yield from self.named(~is_within, circuit.line_ids, problem)

    def named(self, is_wrong: Flags, names: Sequence[str], problem: str) -> Iterator[str]:
        for stage, row, period in np.argwhere(is_wrong):
            yield f"{self._names[stage]}: {names[row]} {problem} in period {period + 1}"

    def _by_stage(self, columns: Floats) -> Floats:
        """Undo the laying of all stages' periods side by side."""
        return columns.reshape(-1, len(self._stages), self.terms.periods).swapaxes(0, 1)


def _as_totals(mw: Floats) -> Floats:
    """Add the day-ahead stage to what the later ones give on top of it."""
    return np.concatenate([mw[:1], mw[1:] + mw[0]])
