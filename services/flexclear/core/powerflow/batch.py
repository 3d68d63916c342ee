"""Many power flows on one circuit.

With the infeeds' voltages known, the others satisfy `V = inverse(Y) conj(S / V) + V_no_load`. That
is iterated for many flows at a time on one factorisation of Y. A generator that holds its voltage
adjusts its reactive power at each step. A flow that does not settle goes to Newton's method, so
only one that has no solution counts as diverged.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from flexclear.core.arrays import Complexes, Flags, Floats
from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.newton import by_part, solve_flow

TOLERANCE = 1e-7  # pu, between one step and the next
MAX_STEPS = 50

_MOST_DENSE_NODES = 400
_MOST_DENSE_WORK = 1.5e9  # nodes squared times flows: about as long as compiling takes
_CHUNK_CELLS = 2**16
_LEAST_CHUNK = 32


@dataclass(frozen=True)
class States:
    """The arrays are by node or branch, and then by flow. A flow that diverged has NaN."""

    vm_pu: Floats
    loading_percent: Floats
    converged: Flags


def worth_compiling(circuit: Circuit, flows: int) -> bool:
    nodes = circuit.node_count
    return nodes > _MOST_DENSE_NODES or nodes**2 * flows > _MOST_DENSE_WORK


class BatchFlow:
    """The solver is dense on a small grid and sparse on a large one. Threads may share it."""

    def __init__(self, circuit: Circuit, compiled: bool) -> None:
        self.circuit = circuit
        chunks = _CHUNK_CELLS // circuit.node_count // _LEAST_CHUNK
        self.chunk_size = max(chunks, 1) * _LEAST_CHUNK
        """So many flows at a time stay in the processor's cache."""
        self.free = free = circuit.free_angles
        self.held = np.flatnonzero(~np.isin(free, circuit.free_magnitudes))
        """These are the positions in `free` of the nodes that hold their voltage."""
        self._kernel: Any = None
        if not len(free):
            return
        known = circuit.start_voltage.copy()
        known[free] = 0
        # In this order a radial grid's factors have no more entries than the matrix.
        self.factors = splu(
            circuit.admittance[free][:, free].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        self._solve = self.factors.solve
        self.no_load: Complexes = -self.factors.solve((circuit.admittance @ known)[free])
        self.set_points: Floats = np.abs(circuit.start_voltage[free][self.held])
        self.mvar_per_pu = self._voltage_control()
        if compiled:
            from flexclear.core.powerflow.kernel import Kernel  # numba is slow to import

            control = free[self.held], self.set_points, self.mvar_per_pu
            stopping = TOLERANCE, MAX_STEPS
            self._kernel = Kernel(circuit, self.factors, self.no_load, control, stopping)
        elif len(free) <= _MOST_DENSE_NODES:
            self._solve = self.factors.solve(np.eye(len(free), dtype=complex)).__matmul__

    def solve(
        self, generation: Floats, injection: Complexes, start: Complexes | None = None
    ) -> States:
        """`injection` is by node and flow. `generation` and the `start` voltage are by node."""
        circuit = self.circuit
        start = circuit.start_voltage if start is None else start
        if self._kernel:
            mvar = self._held_mvar(injection[:, 0], start)
            states = States(*self._kernel.solve(generation, injection, start, mvar))
        else:
            voltage, settled = self.voltages(generation[:, None], injection, start[:, None])
            with np.errstate(all="ignore"):
                currents = np.abs(circuit.end_currents @ voltage)
            loading = np.maximum.reduce([currents[end] for end in circuit.branch_ends.T])
            states = States(np.abs(voltage), loading, settled)
        for flow in np.flatnonzero(~states.converged | ~np.isfinite(states.vm_pu.sum(axis=0))):
            point = solve_flow(circuit, generation, injection[:, flow], start)
            states.converged[flow] = point is not None
            states.vm_pu[:, flow] = np.abs(point.voltage) if point else np.nan
            states.loading_percent[:, flow] = point.state.loading_percent if point else np.nan
        return states

    def voltages(
        self,
        generation: Floats,
        injection: Complexes,
        start: Complexes,
        tolerance: float = TOLERANCE,
    ) -> tuple[Complexes, Flags]:
        """Return the voltages, and which flows settled. An input's one column serves all flows."""
        circuit, free, held, count = self.circuit, self.free, self.held, injection.shape[1]
        voltage = np.array(np.broadcast_to(start, injection.shape))
        here, step = voltage[free], np.zeros(count)
        varies = circuit.current_share.any() or circuit.impedance_share.any()
        supplied = np.array(np.broadcast_to(generation[free], here.shape), complex)
        supplied[held] += 1j * self._held_mvar(injection, start)
        scheduled = injection[free]
        with np.errstate(all="ignore"):
            for _ in range(MAX_STEPS if len(free) else 0):
                if varies:
                    voltage[free] = here
                    dependence = circuit.voltage_dependence(np.asarray(abs(voltage).T)).T
                    scheduled = by_part(injection, dependence)[free]
                moved = self._solve(np.conj((supplied + scheduled) / here)) + self.no_load[:, None]
                shortfall = self.set_points[:, None] - np.abs(moved[held])
                supplied[held] += 1j * (self.mvar_per_pu @ shortfall)
                change = moved - here
                step = np.maximum(np.abs(change.real), np.abs(change.imag)).max(axis=0)
                step, here = step + np.abs(shortfall).sum(axis=0), moved
                if not (step >= tolerance).any():
                    break
        voltage[free] = here
        return voltage, step < tolerance

    def _held_mvar(self, injection: Complexes, voltage: Complexes) -> Floats:
        """Return the Mvar that the generators supply at this voltage, beyond what is scheduled."""
        nodes = self.free[self.held]
        power = voltage[nodes] * np.conj(self.circuit.admittance[nodes] @ voltage)
        return np.asarray(power.imag - injection.imag[nodes])

    def _voltage_control(self) -> Floats:
        """Return the Mvar at each held node that move the held voltages by one pu each."""
        voltage = self.circuit.start_voltage[self.free][self.held]
        currents = np.zeros((len(self.free), len(self.held)), complex)
        currents[self.held, np.arange(len(self.held))] = -1j / voltage.conj()
        response = self.factors.solve(currents)[self.held] if len(self.held) else currents[:0]
        pu_per_mvar = (response * (voltage.conj() / abs(voltage))[:, None]).real
        return np.asarray(np.linalg.pinv(pu_per_mvar))
