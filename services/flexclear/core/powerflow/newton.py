"""Newton's method on a circuit, and the sensitivities of its solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.net import MAX_ITERATIONS
from flexclear.core.powerflow.state import Complexes, Floats, GridState, Integers

_STEP_TOLERANCE = 1e-8  # pu and radians; the error left after such a step is about its square


@dataclass(frozen=True)
class OperatingPoint:
    """A solved power flow."""

    circuit: Circuit
    injection: Complexes
    voltage: Complexes

    @cached_property
    def state(self) -> GridState:
        return self.circuit.state(self.voltage)

    def sensitivities(self, branches: Integers, buses: Integers) -> Complexes:
        """How each branch's loading, then each bus's voltage, moves with each node's injection.

        The real part is per MW and the imaginary part per Mvar. Both lists hold positions.
        """
        circuit, voltage = self.circuit, self.voltage
        angles, magnitudes = circuit.free_angles, circuit.free_magnitudes
        result = np.zeros((len(branches) + len(buses), circuit.node_count), complex)
        if not len(angles) or not len(result):
            return result
        currents = circuit.end_currents @ voltage
        ends = circuit.branch_ends[branches]
        worst = ends[np.arange(len(ends)), np.abs(currents[ends]).argmax(axis=1)]
        probes = sparse.eye(circuit.node_count, format="csr")[circuit.bus_nodes[buses]]
        # Both kinds of quantity are |w V| for a row w.
        rows = sparse.vstack([circuit.end_currents[worst], probes]).tocsr()
        along = np.exp(-1j * np.angle(rows @ voltage))
        terms = (sparse.diags(along) @ rows @ sparse.diags(voltage)).toarray()
        gradient = np.hstack([-terms.imag[:, angles], (terms.real / abs(voltage))[:, magnitudes]])
        adjoint = splu(_jacobian(circuit, self.injection, voltage)).solve(gradient.T, trans="T").T
        result.real[:, angles] = adjoint[:, : len(angles)]
        result.imag[:, magnitudes] = adjoint[:, len(angles) :]
        return by_part(result, circuit.voltage_dependence(np.abs(voltage)))


def solve_flow(
    circuit: Circuit, generation: Floats, injection: Complexes, start: Complexes | None = None
) -> OperatingPoint | None:
    """The operating point, or None if the flow diverges."""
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
    angles, magnitudes = circuit.free_angles, circuit.free_magnitudes
    if not len(angles):
        return voltage
    angle, magnitude = np.angle(voltage), np.abs(voltage)
    for _ in range(MAX_ITERATIONS):
        supplied = generation + by_part(injection, circuit.voltage_dependence(magnitude))
        mismatch = voltage * np.conj(circuit.admittance @ voltage) - supplied
        try:
            factors = splu(_jacobian(circuit, injection, voltage))
        except RuntimeError:  # singular
            return None
        step = factors.solve(np.concatenate([mismatch.real[angles], mismatch.imag[magnitudes]]))
        angle[angles] -= step[: len(angles)]
        magnitude[magnitudes] -= step[len(angles) :]
        if not ((magnitude > 0) & (magnitude < 100)).all():
            return None
        voltage = magnitude * np.exp(1j * angle)
        if np.abs(step).max() < _STEP_TOLERANCE:
            return np.asarray(voltage)
    return None


def by_part(left: Complexes, right: Complexes) -> Complexes:
    return np.asarray(left.real * right.real + 1j * left.imag * right.imag)


def _jacobian(circuit: Circuit, injection: Complexes, voltage: Complexes) -> Any:
    """Of the P and Q mismatches, by free angles and then free magnitudes."""
    admittance, count = circuit.admittance, circuit.node_count
    nodes, magnitude = np.arange(count), np.abs(voltage)
    rows, columns = np.repeat(nodes, np.diff(admittance.indptr)), admittance.indices
    terms = voltage[rows] * np.conj(admittance.data * voltage[columns])
    power = voltage * np.conj(admittance @ voltage)
    drift = by_part(injection, circuit.current_share + 2 * circuit.impedance_share * magnitude)
    by_angle = np.concatenate([-1j * terms, 1j * power])
    by_magnitude = np.concatenate([terms / magnitude[columns], power / magnitude - drift])
    rows, columns = np.concatenate([rows, nodes]), np.concatenate([columns, nodes])

    free = np.concatenate([circuit.free_angles, count + circuit.free_magnitudes])
    place = np.full(2 * count, -1)
    place[free] = np.arange(len(free))
    rows = place[np.concatenate([rows, rows, count + rows, count + rows])]
    columns = place[np.concatenate([columns, count + columns, columns, count + columns])]
    values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
    kept = (rows >= 0) & (columns >= 0)
    return sparse.csc_matrix((values[kept], (rows[kept], columns[kept])), (len(free), len(free)))
