"""Newton's method on a circuit, and the sensitivities of its solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.runs import MAX_ITERATIONS
from flexclear.core.powerflow.state import GridState

# In pu and radians. After a small step the Jacobian has hardly changed, so its factors are kept.
_SMALL_STEP, _LAST_STEP = 1e-3, 1e-8
_AT_A_TIME = 32  # sensitivities, so that they stay in the cache


@dataclass(frozen=True)
class OperatingPoint:
    """A solved power flow."""

    circuit: Circuit
    injection: Complexes
    voltage: Complexes

    @cached_property
    def state(self) -> GridState:
        return self.circuit.state(self.voltage)

    def sensitivities(
        self, branches: Integers, buses: Integers, mix: Any = None, nodes: Integers | None = None
    ) -> Complexes:
        """Return how these branches' loadings, then these buses' voltages, move with injections.

        The real part is per MW and the imaginary part per Mvar. Both lists hold positions. With
        `mix`, a sparse matrix, each row of the answer is a weighted sum of these quantities.
        """
        circuit, voltage, count = self.circuit, self.voltage, self.circuit.node_count
        nodes = np.arange(count) if nodes is None else nodes
        size = len(branches) + len(buses) if mix is None else mix.shape[0]
        result = np.zeros((size, len(nodes)), complex)
        if not len(circuit.free_angles) or not size:
            return result
        terms = self._terms(branches, buses) if mix is None else mix @ self._terms(branches, buses)
        gradient = sparse.hstack([-terms.imag, terms.real.multiply(1 / abs(voltage))], format="csr")
        factors = _factors(circuit, self.injection, voltage, transposed=True)
        dependence = circuit.voltage_dependence(np.abs(voltage))[nodes]
        places = circuit.jacobian.place.reshape(2, count)[:, nodes]
        scales = np.array([dependence.real, dependence.imag]) * (places >= 0)
        gradient = gradient[:, circuit.jacobian.unknowns]
        for first in range(0, size, _AT_A_TIME):
            rows = slice(first, first + _AT_A_TIME)
            adjoint = factors.solve(gradient[rows].toarray().T).T
            result.real[rows], result.imag[rows] = (
                adjoint[:, place] * scale for place, scale in zip(places, scales, strict=True)
            )
        return result

    def _terms(self, branches: Integers, buses: Integers) -> Any:
        """Return a sparse row for each quantity |w V|, whose real parts add up to that quantity."""
        circuit, voltage = self.circuit, self.voltage
        currents = circuit.end_currents @ voltage
        ends = circuit.branch_ends[branches]
        worst = ends[np.arange(len(ends)), np.abs(currents[ends]).argmax(axis=1)]
        probes = sparse.eye(circuit.node_count, format="csr")[circuit.bus_nodes[buses]]
        rows = sparse.vstack([circuit.end_currents[worst], probes], format="csr")
        along = np.exp(-1j * np.angle(rows @ voltage))
        rows.data *= np.repeat(along, np.diff(rows.indptr)) * voltage[rows.indices]
        return rows


def solve_flow(
    circuit: Circuit, generation: Floats, injection: Complexes, start: Complexes | None = None
) -> OperatingPoint | None:
    """Return the operating point, or None if the flow diverges."""
    voltage = _iterate(circuit, generation, injection, start)
    if voltage is None:  # approach it from a lighter loading
        for share in (0.25, 0.5, 0.75, 1.0):
            voltage = _iterate(circuit, share * generation, share * injection, voltage)
            if voltage is None:
                return None
    assert voltage is not None
    return OperatingPoint(circuit, injection, voltage)


def _iterate(
    circuit: Circuit, generation: Floats, injection: Complexes, start: Complexes | None
) -> Complexes | None:
    voltage = circuit.start_voltage if start is None else start
    if not len(circuit.free_angles):
        return voltage
    unknowns, polar = circuit.jacobian.unknowns, np.array([np.angle(voltage), np.abs(voltage)])
    (angle, magnitude), factors, last = polar, None, np.inf
    for _ in range(MAX_ITERATIONS):
        supplied = generation + by_part(injection, circuit.voltage_dependence(magnitude))
        mismatch = voltage * np.conj(circuit.admittance @ voltage) - supplied
        try:
            factors = factors or _factors(circuit, injection, voltage)
        except RuntimeError:  # singular
            return None
        step = factors.solve(np.concatenate([mismatch.real, mismatch.imag])[unknowns])
        polar.ravel()[unknowns] -= step
        if not ((magnitude > 0) & (magnitude < 100)).all():
            return None
        voltage, size = magnitude * np.exp(1j * angle), np.abs(step).max()
        if size < _LAST_STEP:
            return np.asarray(voltage)
        factors, last = factors if size < min(_SMALL_STEP, last / 10) else None, size
    return None


def by_part(left: Complexes, right: Complexes) -> Complexes:
    return np.asarray(left.real * right.real + 1j * left.imag * right.imag)


def _factors(
    circuit: Circuit, injection: Complexes, voltage: Complexes, transposed: bool = False
) -> Any:
    slope = circuit.current_share + 2 * circuit.impedance_share * np.abs(voltage)
    return circuit.jacobian.factors(voltage, by_part(injection, slope), transposed)
