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
from flexclear.core.powerflow.tap_control import Settling

# In pu and radians. After a small step the Jacobian has hardly changed, so its factors are kept.
_SMALL_STEP, _LAST_STEP = 1e-3, 1e-8
_AT_A_TIME = 32  # sensitivities, so that they stay in the cache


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
        circuit, voltage, count = self.circuit, self.voltage, self.circuit.node_count
        nodes = np.arange(count) if nodes is None else nodes
        size = len(branches) + len(buses) if mix is None else mix.shape[0]
        result = np.zeros((size, len(nodes)), complex)
        if not len(circuit.free_angles) or not size:
            return result
        terms, by_taps = self._terms(branches, buses)
        terms, by_taps = (terms, by_taps) if mix is None else (mix @ terms, mix @ by_taps)
        factors = _factors(circuit, self.injection, voltage, transposed=True)
        dependence = circuit.voltage_dependence(np.abs(voltage))[nodes]
        places = circuit.jacobian.place.reshape(2, count)[:, nodes]
        scales = np.array([dependence.real, dependence.imag]) * (places >= 0)
        gradient = self._by_unknowns(terms)
        if regulation := self.regulation:
            kept = self._by_unknowns(self._terms(branches[:0], regulation.buses)[0])
            kept_adjoint = factors.solve(kept.toarray().T).T
            power = np.concatenate([regulation.power.real, regulation.power.imag])
            power = power[circuit.jacobian.unknowns]
            # The taps move so far for each injection that the kept voltages stay.
            tap_moves = np.linalg.pinv(kept_adjoint @ power, rcond=1e-9) @ kept_adjoint
        for first in range(0, size, _AT_A_TIME):
            rows = slice(first, first + _AT_A_TIME)
            adjoint = factors.solve(gradient[rows].toarray().T).T
            if regulation:
                adjoint += (by_taps[rows] - adjoint @ power) @ tap_moves
            result.real[rows], result.imag[rows] = (
                adjoint[:, place] * scale for place, scale in zip(places, scales, strict=True)
            )
        return result

    def _by_unknowns(self, terms: Any) -> Any:
        """Return how the quantities grow with the angles and magnitudes that are solved for."""
        by_magnitude = terms.real.multiply(1 / abs(self.voltage))
        return sparse.hstack([-terms.imag, by_magnitude], format="csr")[
            :, self.circuit.jacobian.unknowns
        ]

    def _terms(self, branches: Integers, buses: Integers) -> tuple[Any, Floats]:
        """Return a sparse row for each quantity |w V|, whose real parts add up to that quantity.

        With it comes how each quantity grows as the regulating taps move and the voltages do not.
        """
        circuit, voltage = self.circuit, self.voltage
        currents = circuit.end_currents @ voltage
        ends = circuit.branch_ends[branches]
        worst = ends[np.arange(len(ends)), np.abs(currents[ends]).argmax(axis=1)]
        probes = sparse.eye(circuit.node_count, format="csr")[circuit.bus_nodes[buses]]
        rows = sparse.vstack([circuit.end_currents[worst], probes], format="csr")
        along = np.exp(-1j * np.angle(rows @ voltage))
        rows.data *= np.repeat(along, np.diff(rows.indptr)) * voltage[rows.indices]
        by_taps = np.zeros((len(along), len(self.regulation.buses) if self.regulation else 0))
        if self.regulation:
            by_taps[: len(worst)] = (
                along[: len(worst), None] * self.regulation.end_currents[worst]
            ).real
        return rows, by_taps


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
    return circuit.jacobian.factors(
        circuit.admittance, voltage, by_part(injection, slope), transposed
    )
