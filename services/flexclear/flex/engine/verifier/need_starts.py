"""Voltages from which pandapower's next flow starts, so that it has little left to iterate.

A start proves nothing. `runpp` still tests the mismatch of its own equations, and iterates if the
start is off.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from flexclear.core.arrays import Complexes
from flexclear.core.powerflow.reference_gradients import Matrices, Solution

_MOST_STEPS = 40
_SETTLED_PU = 1e-13
"""After a smaller step than this, the mismatch is within the tolerance of `runpp`."""


class Starts:
    """This goes on from pandapower's last solution by the implicit Z-bus Gauss method."""

    def __init__(self) -> None:
        self._last: tuple[Solution, Complexes] | None = None
        self._factored: tuple[Matrices, Any] | None = None

    def remember(self, solution: Solution | None, injected_mva: Complexes) -> None:
        """Keep a solution, with the injections by bus that led to it."""
        self._last = None if solution is None else (solution, injected_mva)

    def start(self, injected_mva: Complexes) -> Complexes | None:
        """Return the voltages by node, or None where the method does not apply or settle."""
        if self._last is None:
            return None
        solution, before_mva = self._last
        grid, voltage = solution.matrices, solution.voltage.copy()
        free = grid.free_magnitudes
        has_voltage_control = len(grid.free_angles) > len(free)
        if has_voltage_control or not len(free) or (factors := self._factors(grid)) is None:
            return None
        power = voltage * (grid.admittance @ voltage).conj()
        is_live = (grid.bus_nodes >= 0) & (grid.bus_nodes < len(voltage))
        change = (injected_mva - before_mva) / grid.base_mva
        np.add.at(power, grid.bus_nodes[is_live], change[is_live])
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                step = factors.solve(((power / voltage).conj() - grid.admittance @ voltage)[free])
                voltage[free] += step
                if np.abs(step).max() < _SETTLED_PU:
                    return voltage
        return None

    def _factors(self, grid: Matrices) -> Any:
        """Return the LU factors of the free nodes' admittances, or None if those are singular."""
        if self._factored is None or self._factored[0] is not grid:
            free = grid.free_magnitudes
            try:
                self._factored = grid, splu(grid.admittance[free][:, free].tocsc())
            except RuntimeError:
                self._factored = grid, None
        return self._factored[1]
