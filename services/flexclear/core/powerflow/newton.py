"""Newton's method on a circuit, and the sensitivities of its solution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.runs import MAX_ITERATIONS
from flexclear.core.powerflow.state import GridState
from flexclear.core.powerflow.tap_control import Settling

# In pu and radians. After a small step the Jacobian has hardly changed, so its factors are kept.
_SMALL_STEP, _LAST_STEP = 1e-3, 1e-8
MOST_SMALL_NODES = 400
"""Up to so many nodes, dense matrices and Python are faster than compiled code and threads."""


@dataclass(frozen=True)
class Regulation:
    """Continuous taps keep the voltages of some buses. The taps of one bus move together."""

    buses: Integers
    power: Complexes
    """This is how the power into the branches grows as they move, by node and kept bus."""
    end_currents: Complexes
    """This is how the ends' currents grow meanwhile, by end and kept bus."""


@dataclass(frozen=True)
class OperatingPoint:
    """A solved power flow."""

    circuit: Circuit
    injection: Complexes
    voltage: Complexes
    settling: Settling | None = None
    """If controllers act, this is where the taps of `circuit` stand, and how they came there."""
    regulation: Regulation | None = None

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
        circuit, count = self.circuit, self.circuit.node_count
        nodes = np.arange(count) if nodes is None else nodes
        size = len(branches) + len(buses) if mix is None else mix.shape[0]
        if not len(circuit.free_angles) or not size:
            return np.zeros((size, len(nodes)), complex)
        gradients, by_taps = self._gradients(branches, buses)
        gradients, by_taps = (
            (gradients, by_taps) if mix is None else (mix @ gradients, mix @ by_taps)
        )
        scales = by_part(circuit.voltage_dependence(np.abs(self.voltage)), circuit.free_parts)[
            nodes
        ]
        solve = self._adjoint_solver()
        if (regulation := self.regulation) is None:
            return solve(gradients, nodes, scales)
        everywhere = np.arange(count), circuit.free_parts
        kept = solve(self._gradients(branches[:0], regulation.buses)[0], *everywhere)
        adjoint, power = solve(gradients, *everywhere), regulation.power.conj()
        # The taps move so far for each injection that the kept voltages stay.
        tap_moves = np.linalg.pinv((kept @ power).real, rcond=1e-9) @ kept
        adjoint += (by_taps - (adjoint @ power).real) @ tap_moves
        return by_part(adjoint[:, nodes], scales)

    def _adjoint_solver(self) -> Callable[[Any, Integers, Complexes], Complexes]:
        """Return what solves the transposed Jacobian for sparse rows, scaled at some nodes."""
        circuit, drift = self.circuit, _drift(self.circuit, self.injection, self.voltage)
        if circuit.node_count > MOST_SMALL_NODES:
            from flexclear.core.powerflow.adjoint import CompiledAdjoint  # numba is slow to load

            return CompiledAdjoint(circuit, self.voltage, drift).solve
        factors = circuit.jacobian.factors(circuit.admittance, self.voltage, drift, transposed=True)
        unknowns, count = circuit.jacobian.unknowns, circuit.node_count

        def solve(gradients: Any, nodes: Integers, scales: Complexes) -> Complexes:
            dense = gradients.toarray()
            parts = np.zeros((len(dense), 2 * count))
            parts[:, unknowns] = factors.solve(np.hstack([dense.real, dense.imag])[:, unknowns].T).T
            return by_part(parts[:, :count][:, nodes] + 1j * parts[:, count:][:, nodes], scales)

        return solve

    def _gradients(self, branches: Integers, buses: Integers) -> tuple[Any, Floats]:
        """Return how each quantity |w V| grows with the angles (real part) and the magnitudes.

        With those sparse rows comes how it grows as the regulating taps move and voltages do not.
        """
        circuit, voltage = self.circuit, self.voltage
        ends = circuit.branch_ends[branches]
        end_nodes = circuit.end_currents.indices.reshape(-1, 2)
        admittances = circuit.end_currents.data.reshape(-1, 2)
        currents = np.abs((admittances[ends] * voltage[end_nodes[ends]]).sum(axis=2))
        worst = ends[np.arange(len(ends)), currents.argmax(axis=1)]
        nodes = np.vstack([end_nodes[worst], np.repeat(circuit.bus_nodes[buses, None], 2, axis=1)])
        terms = np.vstack([admittances[worst], np.full((len(buses), 2), 0.5)]) * voltage[nodes]
        along = np.exp(-1j * np.angle(terms.sum(axis=1)))
        terms *= along[:, None]
        cells = by_part(
            -terms.imag + 1j * terms.real / np.abs(voltage[nodes]), circuit.free_parts[nodes]
        )
        rows = cells.ravel(), nodes.ravel() % len(voltage), 2 * np.arange(len(nodes) + 1)
        by_taps = np.zeros((len(along), len(self.regulation.buses) if self.regulation else 0))
        if self.regulation:
            by_taps[: len(worst)] = (
                along[: len(worst), None] * self.regulation.end_currents[worst]
            ).real
        return sparse.csr_matrix(rows, (len(nodes), len(voltage))), by_taps


def solve_flow(
    circuit: Circuit, generation: Floats, injection: Complexes, start: Complexes | None = None
) -> OperatingPoint | None:
    """Return the operating point with the taps as they stand, or None if the flow diverges."""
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
            factors = factors or circuit.jacobian.factors(
                circuit.admittance, voltage, _drift(circuit, injection, voltage)
            )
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


def _drift(circuit: Circuit, injection: Complexes, voltage: Complexes) -> Complexes:
    """Return how the injections grow with the voltage."""
    return by_part(injection, circuit.current_share + 2 * circuit.impedance_share * np.abs(voltage))
