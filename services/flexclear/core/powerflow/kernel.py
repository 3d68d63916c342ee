"""The batch iteration on sparse factors, compiled by numba. It runs eight flows at a time.

Rows are nodes in the order of their elimination. A node whose voltage is known has a row of the
identity matrix. Flows whose taps differ each get factors of their own.
"""

from typing import Any, NamedTuple

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.powerflow.elimination import FactorCells
from flexclear.core.powerflow.lanes import (
    LANES,
    by_part,
    compiled,
    conj,
    get,
    inlined,
    larger,
    over_parts,
    put,
    room_for,
    root,
    spread,
    squared_size,
)

KNOWN, PLAIN, FOLLOWS_VOLTAGE = range(3)
"""The kinds of node: its voltage is known, its power is constant, or its power is not."""


class Rows(NamedTuple):
    nodes: Integers
    kinds: Any
    known_voltage: Complexes
    current_share: Complexes
    impedance_share: Complexes


class Control(NamedTuple):
    """The rows whose voltage a generator holds, and the Mvar that move them by one pu each."""

    rows: Integers
    set_points: Floats
    mvar_per_pu: Floats


class Ends(NamedTuple):
    """An end's current is the sum of two admittances times the voltages in two rows."""

    rows: Any
    admittances: Complexes
    of_branches: Integers


class Taps(NamedTuple):
    """What the taps add to some cells of the matrix, and of `Ends`, by cell and chosen flow."""

    matrix_cells: Integers
    to_matrix: Complexes
    end_cells: Integers
    to_ends: Complexes


class Inputs(NamedTuple):
    """The arrays are by node or site, and then by flow. One column serves all flows."""

    injection: Complexes
    start: Complexes
    site_values: Floats
    per_site: tuple[Any, Any, Complexes]
    """This sparse matrix, by node and site, adds injections for each unit of a site's value."""
    held_power: Complexes
    """What the generators add at each held node. The iteration corrects their Mvar in place."""


class Outputs(NamedTuple):
    vm_pu: Floats
    loading_percent: Floats
    settled: Flags
    voltage: Complexes
    """This has no rows if it is not wanted."""


@compiled
def factorise(cells: FactorCells, factors: Any) -> None:
    """Turn a matrix into its lower factor, its inverse pivots and its upper factor, in place."""
    starts, diagonals, columns = cells
    cell_in_row = np.empty(len(starts), np.uint32)
    for row in range(len(starts) - 1):
        for cell in range(starts[row], starts[row + 1]):
            cell_in_row[columns[cell]] = cell
        for cell in range(starts[row], diagonals[row]):
            above = columns[cell]
            multiple = get(factors, cell) * get(factors, diagonals[above])
            put(factors, cell, multiple)
            for other in range(np.intp(diagonals[above]) + 1, np.intp(starts[above + 1])):
                target = cell_in_row[columns[other]]
                put(factors, target, get(factors, target) - multiple * get(factors, other))
        pivot = get(factors, diagonals[row])
        put(factors, diagonals[row], over_parts(conj(pivot), squared_size(pivot)))


@compiled
def solve_alike(
    grid: Any, factors: Complexes, inputs: Inputs, outputs: Outputs, flows: Integers, stopping: Any
) -> None:
    """Solve these flows on one set of factors. `stopping` is the tolerance and the most steps."""
    cells, rows, control, ends = grid
    count = len(rows.nodes)
    work = room_for(count), room_for(count), room_for(max(count, len(inputs.site_values)))
    for first in range(0, len(flows), LANES):
        chosen = flows[np.minimum(np.arange(first, first + LANES), len(flows) - 1)]
        _read(rows, control, inputs, chosen, work)
        settled = _iterate(cells, factors, rows, control, inputs.held_power, chosen, work, stopping)
        _write(rows, ends, ends.admittances, work[1], settled, chosen, outputs)


@compiled
def solve_with_taps(
    grid: Any,
    matrix: Complexes,
    taps: Taps,
    inputs: Inputs,
    outputs: Outputs,
    flows: Integers,
    stopping: Any,
) -> None:
    """Solve these flows, each on the factors of the matrix with its own taps."""
    cells, rows, control, ends = grid
    count = len(rows.nodes)
    work = room_for(count), room_for(count), room_for(max(count, len(inputs.site_values)))
    factors, admittances = room_for(len(matrix)), room_for(len(ends.admittances))
    for first in range(0, len(flows), LANES):
        places = np.minimum(np.arange(first, first + LANES), len(flows) - 1)
        chosen = flows[places]
        _with_changes(matrix, taps.matrix_cells, taps.to_matrix, places, factors)
        _with_changes(ends.admittances, taps.end_cells, taps.to_ends, places, admittances)
        factorise(cells, factors)
        _read(rows, control, inputs, chosen, work)
        settled = _iterate(cells, factors, rows, control, inputs.held_power, chosen, work, stopping)
        _write(rows, ends, admittances, work[1], settled, chosen, outputs)


@compiled
def _with_changes(
    shared: Complexes, cells: Integers, changes: Complexes, places: Integers, by_lane: Any
) -> None:
    for cell in range(len(shared)):
        put(by_lane, cell, get(shared, cell))
    for at in range(len(cells)):
        _add_flows(changes, at, places, by_lane, cells[at])


@compiled
def _read(rows: Rows, control: Control, inputs: Inputs, flows: Integers, work: Any) -> None:
    """Fill the first two arrays of `work` with these flows' powers and voltages."""
    power, voltage, values = work
    starts, sites, per_site = inputs.per_site
    for site in range(len(inputs.site_values)):
        for lane in range(LANES):
            values[site, 0, lane] = values[site, 1, lane] = inputs.site_values[site, flows[lane]]
    _read_nodes(inputs.injection, rows.nodes, flows, power)
    _read_nodes(inputs.start, rows.nodes, flows, voltage)
    for row in range(len(rows.nodes)):
        node, total = rows.nodes[row], get(power, row)
        for cell in range(starts[node], starts[node + 1]):
            total = total + by_part(get(per_site, cell), get(values, sites[cell]))
        put(power, row, total)
    for at in range(len(control.rows)):
        _add_flows(inputs.held_power, at, flows, power, control.rows[at])


@compiled
def _read_nodes(by_node: Complexes, nodes: Integers, flows: Integers, by_row: Any) -> None:
    for row in range(len(nodes)):
        if by_node.shape[1] == 1:
            put(by_row, row, spread(by_node[nodes[row], 0]))
        else:
            for lane in range(LANES):
                cell = by_node[nodes[row], flows[lane]]
                by_row[row, 0, lane], by_row[row, 1, lane] = cell.real, cell.imag


@inlined
def _add_flows(by_flow: Complexes, at: int, flows: Integers, by_lane: Any, row: int) -> None:
    for lane in range(LANES):
        by_lane[row, 0, lane] += by_flow[at, flows[lane]].real
        by_lane[row, 1, lane] += by_flow[at, flows[lane]].imag


@compiled
def _iterate(
    cells: FactorCells,
    factors: Any,
    rows: Rows,
    control: Control,
    held_power: Complexes,
    flows: Integers,
    work: Any,
    stopping: tuple[float, int],
) -> Flags:
    """Repeat `V = inverse(Y) conj(S / V)`, and say which lanes have settled."""
    (starts, diagonals, columns), (power, voltage, currents) = cells, work
    _, kinds, known_voltage, current_share, impedance_share = rows
    (tolerance, most_steps), one = stopping, spread(1 + 1j)
    steps, mvar = room_for(1), np.zeros((len(control.rows), LANES))
    for _ in range(most_steps):
        for row in range(len(kinds)):  # forward substitution
            here, mva = get(voltage, row), get(power, row)
            square = squared_size(here)
            if kinds[row] == FOLLOWS_VOLTAGE:
                linear = by_part(get(current_share, row), root(square) - one)
                mva = by_part(mva, one + linear + by_part(get(impedance_share, row), square - one))
            current = by_part(conj(mva) * here, over_parts(one, square))
            if kinds[row] == KNOWN:
                current = get(known_voltage, row)
            for cell in range(starts[row], diagonals[row]):
                current = current - get(factors, cell) * get(currents, columns[cell])
            put(currents, row, current)
        step = spread(0j)
        for row in range(len(kinds) - 1, -1, -1):  # back substitution
            current = get(currents, row)
            for cell in range(np.intp(diagonals[row]) + 1, np.intp(starts[row + 1])):
                current = current - get(factors, cell) * get(voltage, columns[cell])
            moved = current * get(factors, diagonals[row])
            step = larger(step, squared_size(moved - get(voltage, row)))
            put(voltage, row, moved)
        put(steps, 0, root(step))
        _hold_voltages(control, voltage, power, mvar, steps[0, 0])
        if not (steps[0, 0] >= tolerance).any():
            break
    for lane in range(LANES):
        if lane == 0 or flows[lane] != flows[lane - 1]:  # The last flow fills the spare lanes.
            for at in range(len(mvar)):
                held_power[at, flows[lane]] += 1j * mvar[at, lane]
    settled: Flags = steps[0, 0] < tolerance
    return settled


@compiled
def _hold_voltages(control: Control, voltage: Any, power: Any, mvar: Floats, steps: Floats) -> None:
    """Add the Mvar that make up for each held voltage's shortfall, which counts as a step."""
    held, set_points, mvar_per_pu = control
    if not len(held):
        return
    shortfall, added = room_for(len(held)), room_for(1)
    for at in range(len(held)):
        size = root(squared_size(get(voltage, held[at])))
        put(shortfall, at, spread(set_points[at] * (1 + 1j)) - size)
    for at in range(len(held)):
        total = spread(0j)
        for other in range(len(held)):
            total = total + by_part(spread(1j * mvar_per_pu[at, other]), get(shortfall, other))
        put(added, 0, total)
        for lane in range(LANES):
            power[held[at], 1, lane] += added[0, 1, lane]
            mvar[at, lane] += added[0, 1, lane]
            steps[lane] += abs(shortfall[at, 0, lane])


@compiled
def _write(
    rows: Rows,
    ends: Ends,
    admittances: Any,
    voltage: Any,
    settled: Flags,
    flows: Integers,
    outputs: Outputs,
) -> None:
    (vm_pu, loading, is_settled, by_node), (end_rows, _, of_branches) = outputs, ends
    sizes, total = room_for(1), spread(0j)
    for row in range(len(rows.nodes)):
        size = root(squared_size(get(voltage, row)))
        total = total + size
        _write_flows(size, sizes, vm_pu, rows.nodes[row], flows)
    for row in range(len(by_node)):
        for lane in range(LANES):
            by_node[rows.nodes[row], flows[lane]] = complex(
                voltage[row, 0, lane], voltage[row, 1, lane]
            )
    for branch in range(len(of_branches)):
        most = spread(0j)
        for place in range(2 + (of_branches[branch, 2] != of_branches[branch, 1])):
            cell = 2 * of_branches[branch, place]
            current = get(admittances, cell) * get(voltage, end_rows[cell])
            current = current + get(admittances, cell + 1) * get(voltage, end_rows[cell + 1])
            most = larger(most, squared_size(current))
        _write_flows(root(most), sizes, loading, branch, flows)
    put(sizes, 0, total)
    for lane in range(LANES):
        is_settled[flows[lane]] = settled[lane] and np.isfinite(sizes[0, 0, lane])


@inlined
def _write_flows(lanes: Any, scratch: Any, by_flow: Floats, at: int, flows: Integers) -> None:
    put(scratch, 0, lanes)
    for lane in range(LANES):
        by_flow[np.uintp(at), np.uintp(flows[lane])] = scratch[0, 0, lane]
