"""One power flow in which the tap controllers act, and generators keep their reactive limits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.newton import OperatingPoint, Regulation, solve_flow
from flexclear.core.powerflow.tap_control import Path, trace

_NUDGE_STEPS = 1e-3

Guess = Callable[[Floats | None, Complexes], Complexes | None]
"""It finds the voltages at these tap positions from a start, or None. It is faster than Newton."""


def controlled_flow(
    circuit: Circuit,
    generation: Floats,
    injection: Complexes,
    start: Complexes | None = None,
    guess: Guess = lambda *_: None,
    path: Path | None = None,
) -> OperatingPoint | None:
    """Return the operating point, or None if the flow diverges or a tap never settles.

    With a `path`, the taps take that one whatever the voltages say.
    """
    begin = circuit.start_voltage if start is None else held_at_set_points(circuit, start)

    def at(positions: Floats | None) -> OperatingPoint | None:
        nonlocal begin
        fixed = circuit if positions is None else circuit.with_taps_at(positions)
        if (voltage := guess(positions, begin)) is not None:
            point: OperatingPoint | None = OperatingPoint(fixed, injection, voltage)
        else:
            point = solve_flow(fixed, generation, injection, begin)
        begin = point.voltage if point else begin
        return point and _within_mvar_limits(point, generation)

    if (taps := circuit.taps) is None:
        return at(None)
    points: list[OperatingPoint | None] = []

    def voltages(positions: Floats, _: Integers) -> Floats:
        points.append(point := at(positions[:, 0]))
        vm_pu = np.abs(point.voltage[circuit.bus_nodes[taps.bus]]) if point else taps.bus * np.nan
        return np.asarray(vm_pu)[:, None]

    if (settling := trace(taps, voltages, path)) is None or (last := points[-1]) is None:
        return None
    return replace(
        last, settling=settling, regulation=_regulation(circuit, settling.positions, last.voltage)
    )


def held_at_set_points(circuit: Circuit, start: Complexes) -> Complexes:
    """Put back the voltages that a generator at its reactive limit has let go in another flow."""
    if circuit.mvar_limits is None:
        return start
    held, voltage = circuit.held, start.copy()
    voltage[held] *= np.abs(circuit.start_voltage[held]) / np.abs(start[held])
    return voltage


def _within_mvar_limits(point: OperatingPoint | None, generation: Floats) -> OperatingPoint | None:
    """As in pandapower, a generator that has reached a limit stays there."""
    while point and point.circuit.mvar_limits is not None:
        circuit, voltage, held = point.circuit, point.voltage, point.circuit.held
        mvar = (voltage * np.conj(circuit.admittance @ voltage) - point.injection).imag[held]
        if not (sides := circuit.beyond_mvar_limits(mvar[:, None])[:, 0]).any():
            break
        generation, injected = circuit.at_mvar_limits(sides, generation)
        injection = point.injection + injected
        point = solve_flow(circuit.letting_go(sides != 0), generation, injection, voltage)
    return point


def _regulation(circuit: Circuit, positions: Floats, voltage: Complexes) -> Regulation | None:
    """A continuous tap keeps its voltage once it has moved, unless it is at an end of its range."""
    taps, branches, column = circuit.taps, circuit.branches, positions[:, None]
    assert taps is not None
    regulates = (
        ~taps.is_discrete
        & (column != taps.start)
        & (column > taps.lowest)
        & (column < taps.highest)
    )
    if not regulates.any():
        return None
    changes = circuit.tap_changes(column + _NUDGE_STEPS * regulates * [-1, 1])
    per_pu = (taps.steps_per_pu / (2 * _NUDGE_STEPS))[taps.owners, :, None]
    nodes = branches.nodes[taps.branches]
    currents = np.einsum("bij,bj->bi", per_pu * (changes[:, 1] - changes[:, 0]), voltage[nodes])
    kept_nodes = circuit.bus_nodes[taps.bus]
    kept, first = np.unique(kept_nodes[regulates[:, 0]], return_index=True)
    # By tap branch, side and kept bus.
    by_bus = currents[:, :, None] * (kept_nodes[taps.owners, None, None] == kept)
    power = np.zeros((circuit.node_count, len(kept)), complex)
    np.add.at(power, nodes, voltage[nodes, None] * by_bus.conj())
    end_currents = np.zeros((len(branches.ends.branch), len(kept)), complex)
    ends, tap_branch = branches.ends.of_branches(taps.branches)
    end_currents[ends] = (
        by_bus[tap_branch, branches.ends.side[ends]] * branches.ends.percent_per_mva[ends, None]
    )
    return Regulation(taps.bus[regulates[:, 0]][first], power, end_currents)
