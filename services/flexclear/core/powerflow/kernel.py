"""The batch iteration on sparse factors, compiled by numba.

Flows are taken 32 at a time, with real and imaginary parts in arrays of their own, so that
every inner loop runs over flows that lie side by side.
"""

from typing import Any

import numba
import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.powerflow.circuit import Circuit

_LANES = 32

# Free to reorder sums, but not to assume that there are no NaN: a diverging flow makes them.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def _compiled(function: Any) -> Any:
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(function, **options)


class Kernel:
    """A circuit's factors and voltage control, as `BatchFlow` has them, laid out for numba."""

    def __init__(
        self,
        circuit: Circuit,
        factors: Any,
        no_load: Complexes,
        control: tuple[Integers, Floats, Floats],
        stopping: tuple[float, int],
    ) -> None:
        """Lay the arrays out. `stopping` has the tolerance in pu, and the most steps."""
        pivots = factors.U.diagonal()
        self._circuit, self._stopping = circuit, stopping
        self._factors = (
            _rows(-sparse.tril(factors.L, -1)),
            _rows(-sparse.triu(sparse.diags(1 / pivots) @ factors.U, 1)),
            1 / pivots,
            factors.perm_r.astype(np.uintp),
            factors.perm_c.astype(np.uintp),
        )
        shares = circuit.current_share, circuit.impedance_share
        self._nodes = circuit.free_angles.astype(np.uintp), no_load, *shares
        self._control = tuple(map(np.ascontiguousarray, control))
        self._branches = (_rows(circuit.end_currents), np.ascontiguousarray(circuit.branch_ends))

    def solve(
        self, generation: Floats, injection: Complexes, start: Complexes, mvar: Floats
    ) -> tuple[Floats, Floats, Flags]:
        """Return each flow's voltages by node and loadings by branch, and whether it settled."""
        count = injection.shape[1]
        vm_pu = np.empty((self._circuit.node_count, count))
        loading = np.empty((len(self._circuit.branch_ends), count))
        converged = np.empty(count, bool)
        inputs = tuple(map(np.ascontiguousarray, (generation, injection, start, mvar)))
        outputs = (vm_pu, loading, converged)
        grid = self._factors, self._nodes, self._control, self._branches
        _solve(grid, inputs, outputs, *self._stopping)
        return outputs


def _rows(matrix: Any) -> tuple[Any, Any, Any]:
    matrix = matrix.tocsr()
    return (
        matrix.indptr.astype(np.uintp),
        matrix.indices.astype(np.uintp),
        matrix.data.astype(complex),
    )


@_compiled
def _solve(grid: Any, inputs: Any, outputs: Any, tolerance: float, max_steps: int) -> None:
    factors, nodes, control, branches = grid
    free, no_load, current_share, impedance_share = nodes
    lower, upper, inverse_pivots, row_of, column_of = factors
    held, set_points, mvar_per_pu = control
    generation, injection, start, mvar = inputs
    count, size = injection.shape[1], len(start)
    e, f = np.empty((size, _LANES)), np.empty((size, _LANES))  # V = e + jf
    p, q = np.empty((size, _LANES)), np.empty((size, _LANES))
    x, y = np.empty((len(free), _LANES)), np.empty((len(free), _LANES))
    step, sum_x, sum_y = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for first in range(0, count, _LANES):
        for node in range(size):
            for lane in range(_LANES):
                power = injection[node, min(first + lane, count - 1)]
                p[node, lane], q[node, lane] = power.real, power.imag
                e[node, lane], f[node, lane] = start[node].real, start[node].imag
        for at in range(len(held)):
            q[held[at]] += mvar[at]
        for _ in range(max_steps):
            for at in range(len(free)):  # the currents, conj(S / V)
                node, row = free[at], row_of[at]
                linear, square, fixed = current_share[node], impedance_share[node], generation[node]
                if linear == 0 and square == 0:
                    for lane in range(_LANES):
                        sum_x[lane], sum_y[lane] = p[node, lane] + fixed, q[node, lane]
                else:
                    for lane in range(_LANES):
                        vm = np.hypot(e[node, lane], f[node, lane])
                        factor = 1 + 1j + linear * (vm - 1) + square * (vm * vm - 1)
                        sum_x[lane] = p[node, lane] * factor.real + fixed
                        sum_y[lane] = q[node, lane] * factor.imag
                for lane in range(_LANES):
                    a, b = e[node, lane], f[node, lane]
                    scale = 1 / (a * a + b * b)
                    x[row, lane] = (sum_x[lane] * a + sum_y[lane] * b) * scale
                    y[row, lane] = (sum_x[lane] * b - sum_y[lane] * a) * scale
            for row in range(len(free)):
                _row_times(lower, row, x, y, sum_x, sum_y)
                for lane in range(_LANES):
                    x[row, lane] += sum_x[lane]
                    y[row, lane] += sum_y[lane]
            for row in range(len(free) - 1, -1, -1):
                _row_times(upper, row, x, y, sum_x, sum_y)
                pivot = inverse_pivots[row]
                for lane in range(_LANES):
                    a, b = x[row, lane], y[row, lane]
                    x[row, lane] = a * pivot.real - b * pivot.imag + sum_x[lane]
                    y[row, lane] = a * pivot.imag + b * pivot.real + sum_y[lane]
            step[:] = 0.0
            for at in range(len(free)):
                node, row, base = free[at], column_of[at], no_load[at]
                for lane in range(_LANES):
                    a, b = x[row, lane] + base.real, y[row, lane] + base.imag
                    moved = abs(a - e[node, lane]) + abs(b - f[node, lane])
                    step[lane] = step[lane] if moved <= step[lane] else moved
                    e[node, lane], f[node, lane] = a, b
            for at in range(len(held)):
                for lane in range(_LANES):
                    short = set_points[at] - np.hypot(e[held[at], lane], f[held[at], lane])
                    step[lane] += abs(short)
                    for other in range(len(held)):
                        q[held[other], lane] += mvar_per_pu[other, at] * short
            if not (step >= tolerance).any():
                break
        _write(branches, e, f, step < tolerance, first, outputs)


@_compiled
def _write(branches: Any, e: Any, f: Any, settled: Any, first: int, outputs: Any) -> None:
    (end_currents, branch_ends), (vm_pu, loading, converged) = branches, outputs
    used = min(_LANES, len(converged) - first)
    x, y, most = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for lane in range(used):
        converged[first + lane] = settled[lane]
    for node in range(len(e)):
        for lane in range(used):
            vm_pu[node, first + lane] = np.sqrt(e[node, lane] ** 2 + f[node, lane] ** 2)
    for branch in range(len(branch_ends)):
        most[:] = 0.0
        for end in range(2 + (branch_ends[branch, 2] != branch_ends[branch, 1])):
            _row_times(end_currents, branch_ends[branch, end], e, f, x, y)
            for lane in range(_LANES):
                most[lane] = max(most[lane], x[lane] ** 2 + y[lane] ** 2)
        for lane in range(used):
            loading[branch, first + lane] = np.sqrt(most[lane])


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _row_times(matrix: Any, row: int, x: Any, y: Any, sum_x: Any, sum_y: Any) -> None:
    """Multiply a row of a sparse matrix with the vectors x + jy, into the two sums."""
    starts, columns, values = matrix
    for lane in range(_LANES):
        sum_x[lane] = sum_y[lane] = 0.0
    for entry in range(starts[row], starts[row + 1]):
        column, real, imag = columns[entry], values[entry].real, values[entry].imag
        for lane in range(_LANES):
            sum_x[lane] += real * x[column, lane] - imag * y[column, lane]
            sum_y[lane] += real * y[column, lane] + imag * x[column, lane]
