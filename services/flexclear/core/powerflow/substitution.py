"""The batch iteration in numpy, which needs no compiling.

With the infeeds' voltages known, the others satisfy `V = inverse(Y) conj(S / V) + V_no_load`. That
is iterated for many flows at a time on one factorisation of Y. A generator that holds its voltage
adjusts its reactive power at each step. Taps stay as they are.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from flexclear.core.arrays import Complexes, Flags, Floats
from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.elimination import ON_THE_DIAGONAL
from flexclear.core.powerflow.newton import MOST_SMALL_NODES, by_part

TOLERANCE = 1e-7  # pu, between one step and the next
MAX_STEPS = 50


class Substitution:
    """The solver is dense on a small grid and sparse on a large one. Threads may share it."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self._free = circuit, circuit.free_angles
        self._held = np.searchsorted(self._free, circuit.held)
        """These are the positions in `_free` of the nodes that hold their voltage."""

    def voltages(
        self,
        generation: Floats,
        injection: Complexes,
        start: Complexes,
        tolerance: float = TOLERANCE,
    ) -> tuple[Complexes, Flags]:
        """Return the voltages, and which flows settled. An input's one column serves all flows."""
        circuit, free, held, count = self.circuit, self._free, self._held, injection.shape[1]
        voltage = np.array(np.broadcast_to(start, injection.shape))
        here, step = voltage[free], np.zeros(count)
        varies = circuit.current_share.any() or circuit.impedance_share.any()
        supplied = np.array(np.broadcast_to(generation[free], here.shape), complex)
        supplied[held] += 1j * self.held_mvar(injection, start)
        scheduled, set_points = injection[free], np.abs(circuit.start_voltage[circuit.held, None])
        with np.errstate(all="ignore"):
            for _ in range(MAX_STEPS if len(free) else 0):
                if varies:
                    voltage[free] = here
                    dependence = circuit.voltage_dependence(np.asarray(abs(voltage).T)).T
                    scheduled = by_part(injection, dependence)[free]
                moved = self._solve(np.conj((supplied + scheduled) / here)) + self._no_load[:, None]
                shortfall = set_points - np.abs(moved[held])
                supplied[held] += 1j * (self.mvar_per_pu @ shortfall)
                change = moved - here
                step = np.maximum(np.abs(change.real), np.abs(change.imag)).max(axis=0)
                step, here = step + np.abs(shortfall).sum(axis=0), moved
                if not (step >= tolerance).any():
                    break
        voltage[free] = here
        return voltage, step < tolerance

    def held_mvar(self, injection: Complexes, voltage: Complexes) -> Floats:
        """Return the Mvar that the generators supply at this voltage, beyond what is scheduled."""
        nodes = self.circuit.held
        power = voltage[nodes] * np.conj(self._held_rows @ voltage)
        return np.asarray(power.imag - injection.imag[nodes])

    @cached_property
    def mvar_per_pu(self) -> Floats:
        """The Mvar at each held node that move the held voltages by one pu each."""
        if not len(held := self._held):
            return np.zeros((0, 0))
        voltage = self.circuit.start_voltage[self.circuit.held]
        currents = np.zeros((len(self._free), len(held)), complex)
        currents[held, np.arange(len(held))] = -1j / voltage.conj()
        response = self._factors.solve(currents)[held]
        pu_per_mvar = (response * (voltage.conj() / abs(voltage))[:, None]).real
        return np.ascontiguousarray(np.linalg.pinv(pu_per_mvar))

    @cached_property
    def _held_rows(self) -> Any:
        return self.circuit.admittance[self.circuit.held]

    @cached_property
    def _factors(self) -> Any:
        matrix = self.circuit.admittance[self._free][:, self._free].tocsc()
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", **ON_THE_DIAGONAL)

    @cached_property
    def _solve(self) -> Callable[[Complexes], Complexes]:
        if len(self._free) > MOST_SMALL_NODES:
            return lambda currents: np.asarray(self._factors.solve(currents))
        inverse: Complexes = self._factors.solve(np.eye(len(self._free), dtype=complex))
        return lambda currents: inverse @ currents

    @cached_property
    def _no_load(self) -> Complexes:
        known = self.circuit.start_voltage.copy()
        known[self._free] = 0
        return np.asarray(-self._factors.solve((self.circuit.admittance @ known)[self._free]))
