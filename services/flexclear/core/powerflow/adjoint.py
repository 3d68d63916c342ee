"""The transposed Jacobian of a large circuit, factorised and solved in compiled code.

Each pair of nodes has a block of two by two. A vector has a complex number for each node, whose two
parts are the angle and the magnitude, or P and Q. So a block is two complex numbers: it multiplies
`z` to `straight * z + mirrored * conj(z)`.
"""

from typing import Any

import numpy as np

from flexclear.core.arrays import Complexes, Integers
from flexclear.core.powerflow.circuit import Circuit
from flexclear.core.powerflow.elimination import FactorCells
from flexclear.core.powerflow.lanes import (
    LANES,
    compiled,
    conj,
    get,
    inlined,
    put,
    room_for,
    spread,
)


class CompiledAdjoint:
    def __init__(self, circuit: Circuit, voltage: Complexes, drift: Complexes) -> None:
        """`drift` is how the injections grow with the voltage."""
        self._order = order = circuit.branches.elimination
        admittance = circuit.admittance
        self._straight, self._mirrored = np.zeros((2, len(order.cells.columns)), complex)
        cells = admittance.indptr, admittance.indices, admittance.data, order.transposed_places
        _fill(cells, voltage, drift, circuit.free_parts, self._straight, self._mirrored)
        _factorise(order.cells, self._straight, self._mirrored)

    def solve(self, gradients: Any, nodes: Integers, scales: Complexes) -> Complexes:
        """Return the answer to each sparse row at these nodes, with each part scaled."""
        rank, answers = self._order.rank, np.empty((gradients.shape[0], len(nodes)), complex)
        given = gradients.indptr.astype(np.intp), rank[gradients.indices], gradients.data
        factors = self._order.cells, self._straight, self._mirrored
        _solve(*factors, given, rank[nodes].astype(np.uint32), scales, answers)
        return answers


@compiled
def _fill(
    admittance: Any,
    voltage: Complexes,
    drift: Complexes,
    free: Complexes,
    straight: Complexes,
    mirrored: Complexes,
) -> None:
    """Write the transposed Jacobian. An angle or a magnitude that is held gets an identity row."""
    (starts, columns, values, places), inverse = admittance, 1 / np.abs(voltage)
    for row in range(len(voltage)):
        power = 0j
        for cell in range(starts[row], starts[row + 1]):
            power += voltage[row] * (values[cell] * voltage[columns[cell]]).conjugate()
        for cell in range(starts[row], starts[row + 1]):
            column = columns[cell]
            term = voltage[row] * (values[cell] * voltage[column]).conjugate()
            by_angle, by_magnitude, held = -1j * term, term * inverse[column], 0j
            if column == row:
                by_angle += 1j * power
                by_magnitude += power * inverse[row] - drift[row]
                held = (1 + abs(values[cell])) * (1 + 1j - free[row])
            by_angle, by_magnitude = by_angle * free[column].real, by_magnitude * free[column].imag
            # These are what a P and a Q mismatch contribute to the column's angle and magnitude.
            of_p = complex(by_angle.real, by_magnitude.real) * free[row].real + held.real
            of_q = complex(by_angle.imag, by_magnitude.imag) * free[row].imag + 1j * held.imag
            straight[places[cell]] = (of_p - 1j * of_q) * 0.5
            mirrored[places[cell]] = (of_p + 1j * of_q) * 0.5


@compiled
def _factorise(cells: FactorCells, straight: Complexes, mirrored: Complexes) -> None:
    """Turn the blocks into the lower factor, the inverse pivots and the upper factor, in place."""
    starts, diagonals, columns = cells
    cell_in_row = np.empty(len(starts), np.uint32)
    for row in range(len(starts) - 1):
        for cell in range(starts[row], starts[row + 1]):
            cell_in_row[columns[cell]] = cell
        for cell in range(starts[row], diagonals[row]):
            above = columns[cell]
            straight[cell], mirrored[cell] = _product(straight, mirrored, cell, diagonals[above])
            for other in range(np.intp(diagonals[above]) + 1, np.intp(starts[above + 1])):
                taken, target = (
                    _product(straight, mirrored, cell, other),
                    cell_in_row[columns[other]],
                )
                straight[target] -= taken[0]
                mirrored[target] -= taken[1]
        first, second = straight[diagonals[row]], mirrored[diagonals[row]]
        inverse = 1 / ((first + second) * (first - second).conjugate()).real
        straight[diagonals[row]], mirrored[diagonals[row]] = (
            first.conjugate() * inverse,
            -second * inverse,
        )


@inlined
def _product(
    straight: Complexes, mirrored: Complexes, left: int, right: int
) -> tuple[complex, complex]:
    return (
        straight[left] * straight[right] + mirrored[left] * mirrored[right].conjugate(),
        straight[left] * mirrored[right] + mirrored[left] * straight[right].conjugate(),
    )


@compiled
def _solve(
    cells: FactorCells,
    straight: Complexes,
    mirrored: Complexes,
    given: Any,
    wanted_rows: Any,
    scales: Complexes,
    answers: Complexes,
) -> None:
    (starts, diagonals, columns), (given_starts, given_rows, values) = cells, given
    count = len(starts) - 1
    vector = room_for(count)
    for first in range(0, len(answers), LANES):
        used = min(LANES, len(answers) - first)
        for row in range(count):
            put(vector, row, spread(0j))
        for lane in range(used):
            for at in range(given_starts[first + lane], given_starts[first + lane + 1]):
                vector[given_rows[at], 0, lane] += values[at].real
                vector[given_rows[at], 1, lane] += values[at].imag
        for row in range(count):  # forward substitution
            total = get(vector, row)
            for cell in range(starts[row], diagonals[row]):
                total = total - _times(straight, mirrored, cell, get(vector, columns[cell]))
            put(vector, row, total)
        for row in range(count - 1, -1, -1):  # back substitution
            total = get(vector, row)
            for cell in range(np.intp(diagonals[row]) + 1, np.intp(starts[row + 1])):
                total = total - _times(straight, mirrored, cell, get(vector, columns[cell]))
            put(vector, row, _times(straight, mirrored, diagonals[row], total))
        for at in range(len(wanted_rows)):
            row, scale = wanted_rows[at], scales[at]
            for lane in range(used):
                real, imag = vector[row, 0, lane] * scale.real, vector[row, 1, lane] * scale.imag
                answers[first + lane, at] = complex(real, imag)


@inlined
def _times(straight: Complexes, mirrored: Complexes, cell: int, lanes: Any) -> Any:
    return get(straight, cell) * lanes + get(mirrored, cell) * conj(lanes)
