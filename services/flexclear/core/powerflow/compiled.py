"""A circuit laid out for the compiled kernel, and a batch of flows in which its controls act."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.powerflow import kernel
from flexclear.core.powerflow.kernel import Inputs, Outputs
from flexclear.core.powerflow.substitution import MAX_STEPS, TOLERANCE, Substitution
from flexclear.core.powerflow.tap_control import settle

_LARGEST_MULTIPLE = 1e6
"""The kernel does not pivot. Beyond this, as at a resonance, its factors cannot be trusted."""
_KEPT_LIMIT_PATTERNS = 64


class CompiledCircuit:
    """Threads may share it."""

    def __init__(self, substitution: Substitution) -> None:
        self.circuit = circuit = substitution.circuit
        self._substitution = substitution
        order = circuit.branches.elimination
        self._is_free = is_free = np.zeros(circuit.node_count, bool)
        is_free[circuit.free_angles] = True
        self._matrix = np.zeros(len(order.cells.columns), complex)
        self._matrix[order.places] = circuit.admittance.data * is_free[order.rows]
        self._matrix[order.cells.diagonals[order.rank[~is_free]]] = 1
        self._factors = self._matrix.copy()
        kernel.factorise(order.cells, self._factors)
        is_multiple = order.is_lower & is_free[order.nodes][order.cells.columns]
        self.is_stable = bool(np.abs(self._factors[is_multiple]).max(initial=0) < _LARGEST_MULTIPLE)
        shares = circuit.current_share, circuit.impedance_share
        follows = (shares[0] != 0) | (shares[1] != 0)
        kinds = np.where(
            is_free, np.where(follows, kernel.FOLLOWS_VOLTAGE, kernel.PLAIN), kernel.KNOWN
        )
        by_node: tuple[Any, ...] = kinds.astype(np.uint8), circuit.start_voltage, *shares
        held, branches = circuit.held, circuit.branches
        self._grid = (
            order.cells,
            kernel.Rows(order.nodes, *(cells[order.nodes] for cells in by_node)),
            kernel.Control(
                order.rank[held],
                np.abs(circuit.start_voltage[held]),
                self._substitution.mvar_per_pu,
            ),
            kernel.Ends(
                order.rank[branches.end_nodes.ravel()].astype(np.uint32),
                branches.end_admittances.ravel(),
                np.ascontiguousarray(circuit.branch_ends),
            ),
        )
        self._at_limits: Callable[[bytes], CompiledCircuit] = lru_cache(_KEPT_LIMIT_PATTERNS)(
            lambda flags: CompiledCircuit(
                Substitution(circuit.letting_go(np.frombuffer(flags, bool)))
            )
        )

    def solve(
        self,
        generation: Floats,
        injection: Complexes,
        start: Complexes,
        per_site: Any,
        values: Floats,
    ) -> tuple[Outputs, Flags]:
        """Return the flows with their taps settled, and in which of them a tap hunts instead."""
        circuit, count = self.circuit, values.shape[1]
        if circuit.mvar_limits is not None:
            injection, per_site, values = injection + per_site @ values, per_site[:, :0], values[:0]
        taps = circuit.taps
        wants_voltage = taps is not None or circuit.mvar_limits is not None
        inputs, outputs = self._prepare(generation, injection, start, wants_voltage, count)
        cells = per_site.indptr.astype(np.uint32), per_site.indices.astype(np.uint32)
        inputs = inputs._replace(
            site_values=np.ascontiguousarray(values),
            per_site=(*cells, per_site.data.astype(complex)),
        )
        if taps is None:
            self._within_mvar_limits(generation, inputs, outputs, np.arange(count), None)
            return outputs, np.zeros(count, bool)

        def voltages(positions: Floats, flows: Integers) -> Floats:
            nonlocal inputs
            moved = positions if (positions != taps.start).any() else None
            self._within_mvar_limits(generation, inputs, outputs, flows, moved)
            inputs = inputs._replace(start=outputs.voltage)
            vm_pu = outputs.vm_pu[circuit.bus_nodes[taps.bus][:, None], flows]
            return np.where(outputs.settled[flows], vm_pu, np.nan)

        return outputs, ~settle(taps, count, voltages)[1]

    def voltage(
        self,
        generation: Floats,
        injection: Complexes,
        start: Complexes,
        positions: Floats | None,
        tolerance: float,
    ) -> Complexes | None:
        """Return one flow's voltages with any taps at these positions, if it settles."""
        columns = generation[:, None], injection[:, None], start[:, None]
        inputs, outputs = self._prepare(*columns, wants_voltage=True, count=1)
        self._run(
            inputs,
            outputs,
            np.arange(1),
            None if positions is None else positions[:, None],
            tolerance,
        )
        return outputs.voltage[:, 0] if outputs.settled[0] and self.is_stable else None

    def _prepare(
        self,
        generation: Floats,
        injection: Complexes,
        start: Complexes,
        wants_voltage: bool,
        count: int,
    ) -> tuple[Inputs, Outputs]:
        circuit, nodes, held = self.circuit, self.circuit.node_count, self.circuit.held
        held_power = np.zeros((len(held), count), complex)
        if len(held):  # The kernel scales all power with the voltage, but a generator's is fixed.
            held_power += generation[held] / circuit.start_dependence.real[held, None]
            held_power += 1j * self._substitution.held_mvar(injection, start)
        no_sites = np.zeros(nodes + 1, np.uint32), np.zeros(0, np.uint32), np.zeros(0, complex)
        injection, start = (np.ascontiguousarray(cells, complex) for cells in (injection, start))
        return Inputs(injection, start, np.zeros((0, count)), no_sites, held_power), Outputs(
            vm_pu=np.empty((nodes, count)),
            loading_percent=np.empty((len(circuit.branch_ends), count)),
            settled=np.empty(count, bool),
            voltage=np.empty((nodes * wants_voltage, count), complex),
        )

    def _within_mvar_limits(
        self,
        generation: Floats,
        inputs: Inputs,
        outputs: Outputs,
        flows: Integers,
        positions: Floats | None,
    ) -> None:
        """Run these flows, and again those in which a generator has passed a reactive limit."""
        self._run(inputs, outputs, flows, positions)
        circuit, held = self.circuit, self.circuit.held
        if circuit.mvar_limits is None or not len(held):
            return
        scheduled = inputs.injection.imag[held][:, flows]
        supplied = scheduled + inputs.held_power.imag[:, flows]
        mvar = supplied * circuit.start_dependence.imag[held, None] - scheduled
        sides = circuit.beyond_mvar_limits(mvar) * outputs.settled[flows]
        generation = np.broadcast_to(generation, inputs.injection.shape)
        for pattern in np.unique(sides[:, sides.any(axis=0)], axis=1).T:
            is_alike = (sides == pattern[:, None]).all(axis=0)
            alike, limited = flows[is_alike], self._at_limits((pattern != 0).tobytes())
            rest, injected = circuit.at_mvar_limits(pattern, generation[:, alike])
            injection, start = inputs.injection[:, alike] + injected, outputs.voltage[:, alike]
            part = limited._prepare(rest, injection, start, wants_voltage=True, count=len(alike))
            at = None if positions is None else positions[:, is_alike]
            limited._within_mvar_limits(rest, *part, np.arange(len(alike)), at)
            for whole, found in zip(outputs, part[1], strict=True):
                whole[..., alike] = found

    def _run(
        self,
        inputs: Inputs,
        outputs: Outputs,
        flows: Integers,
        positions: Floats | None,
        tolerance: float = TOLERANCE,
    ) -> None:
        task = inputs, outputs, flows, (tolerance, MAX_STEPS)
        if positions is None:
            kernel.solve_alike(self._grid, self._factors, *task)
        else:
            kernel.solve_with_taps(self._grid, self._matrix, self._taps(positions), *task)

    def _taps(self, positions: Floats) -> kernel.Taps:
        circuit, branches = self.circuit, self.circuit.branches
        assert circuit.taps is not None
        rows, order = circuit.taps.branches, branches.elimination
        changes = circuit.tap_changes(positions).transpose(
            0, 2, 3, 1
        )  # by branch, side, side, flow
        cells = branches.cells[4 * rows[:, None] + np.arange(4)].ravel()
        to_matrix = changes.reshape(len(cells), -1) * self._is_free[order.rows[cells], None]
        ends, tap_branch = branches.ends.of_branches(rows)
        to_ends = changes[tap_branch, branches.ends.side[ends]]
        to_ends = to_ends * branches.ends.percent_per_mva[ends, None, None]
        return kernel.Taps(
            order.places[cells],
            np.ascontiguousarray(to_matrix),
            (2 * ends[:, None] + np.arange(2)).ravel(),
            np.ascontiguousarray(to_ends.reshape(2 * len(ends), -1)),
        )
