"""Many power flows on one circuit, in which tap controllers act and reactive limits hold.

They are iterated together, in numpy or by the compiled kernel. A flow that does not settle goes to
Newton's method, so only one that has no solution, or whose tap hunts, counts as diverged.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Flags, Floats
from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.controlled import controlled_flow
from flexclear.core.powerflow.newton import MOST_SMALL_NODES
from flexclear.core.powerflow.substitution import (
    MAX_STEPS,
    TOLERANCE,
    Substitution,
)

if TYPE_CHECKING:
    from flexclear.core.powerflow.compiled import CompiledCircuit

__all__ = ["MAX_STEPS", "TOLERANCE", "BatchFlow", "Sites", "States", "worth_compiling"]

_MOST_DENSE_WORK = 2e8  # nodes squared times flows: about as long as loading the kernel takes
_MOST_SINGLE_FLOWS = 50
"""Without the kernel, each flow with controls goes to Newton's method by itself."""
_CHUNK_CELLS = 2**18
_LEAST_CHUNK = 32


@dataclass(frozen=True)
class States:
    """The arrays are by node or branch, and then by flow. A flow that diverged has NaN."""

    vm_pu: Floats
    loading_percent: Floats
    converged: Flags


@dataclass(frozen=True)
class Sites:
    """Values that differ from flow to flow, and the injections that they add."""

    mva_per_unit: Any
    """This sparse matrix is by node and site."""
    values: Floats
    """These are by site and flow."""


def worth_compiling(circuit: Circuit, flows: int) -> bool:
    nodes = circuit.node_count
    if circuit.has_controls and flows > _MOST_SINGLE_FLOWS:
        return True
    return nodes > MOST_SMALL_NODES or nodes**2 * flows > _MOST_DENSE_WORK


class BatchFlow:
    """Threads may share it."""

    def __init__(self, circuit: Circuit, compiled: bool) -> None:
        self.circuit, self._substitution = circuit, Substitution(circuit)
        self._is_compiled = compiled and self.kernel.is_stable
        chunks = _CHUNK_CELLS // (1 if compiled else 4) // circuit.node_count // _LEAST_CHUNK
        self.chunk_size = max(chunks, 1) * _LEAST_CHUNK
        """So many flows at a time stay in the processor's cache."""

    @cached_property
    def kernel(self) -> "CompiledCircuit":
        from flexclear.core.powerflow.compiled import CompiledCircuit  # numba is slow to import

        return CompiledCircuit(self._substitution)

    def solve(
        self,
        generation: Floats,
        injection: Complexes,
        start: Complexes | None = None,
        sites: Sites | None = None,
    ) -> States:
        """The first three are by node, and then by flow if they differ between the flows."""
        circuit, nodes = self.circuit, self.circuit.node_count
        start = (circuit.start_voltage if start is None else start).reshape(nodes, -1)
        generation, injection = generation.reshape(nodes, -1), injection.reshape(nodes, -1)
        sites = sites or Sites(sparse.csr_array((nodes, 0)), np.zeros((0, injection.shape[1])))
        per_site, values = sites.mva_per_unit.tocsr(), sites.values
        if self._is_compiled:
            found, hunts = self.kernel.solve(generation, injection, start, per_site, values)
            states = States(found.vm_pu, found.loading_percent, found.settled & ~hunts)
        else:
            states = self._in_numpy(generation, injection + per_site @ values, start)
            hunts = np.zeros_like(states.converged)
        for flow in np.flatnonzero(~states.converged).tolist():
            mw, near = _of_flow(generation, flow), _of_flow(start, flow)
            mva = _of_flow(injection, flow) + per_site @ values[:, flow]
            point = None if hunts[flow] else controlled_flow(circuit, mw, mva, near)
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
        """Return the voltages with the taps as they stand, and which flows settled."""
        return self._substitution.voltages(generation, injection, start, tolerance)

    def _in_numpy(self, generation: Floats, injection: Complexes, start: Complexes) -> States:
        """Controls do not act in numpy, so a circuit that has them leaves every flow unsolved."""
        circuit, count = self.circuit, injection.shape[1]
        if circuit.has_controls:
            by_node, by_branch = (circuit.node_count, count), (len(circuit.branch_ends), count)
            return States(np.empty(by_node), np.empty(by_branch), np.zeros(count, bool))
        voltage, settled = self.voltages(generation, injection, start)
        with np.errstate(all="ignore"):
            currents, vm_pu = np.abs(circuit.end_currents @ voltage), np.abs(voltage)
        loading = np.maximum.reduce([currents[end] for end in circuit.branch_ends.T])
        return States(vm_pu, loading, settled & np.isfinite(vm_pu.sum(axis=0)))


def _of_flow(by_flow: Any, flow: int) -> Any:
    return by_flow[:, min(flow, by_flow.shape[1] - 1)]
