"""A formulation that HiGHS solves again and again, with other bounds and with more rows.

HiGHS keeps its basis from one solve to the next. linopy would pass it the whole model anew.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.errors import EngineError
from flexclear.core.optimisation.formulation import TOLERANCE, Constraints, Formulation
from flexclear.core.optimisation.solver import (
    INFEASIBLE,
    OutOfTimeError,
    relative_gap,
    solver_options,
)

_STATUS = highspy.HighsModelStatus
_CHOOSE, _DEVEX = -1, 1
_WARM_ITERATIONS = 4000
"""After so many iterations from an earlier basis, it is faster to start again with presolve."""


@dataclass(frozen=True)
class Rows:
    """Row i keeps the sum of `factors[i]` times the variables `columns[i]` below `limits[i]`."""

    factors: Floats
    columns: Integers
    limits: Floats


Separator = Callable[[Floats], Rows | None]
"""It gives rows of the whole problem that a point breaks, and none of them twice."""
Watch = Callable[[float, float], None]
"""It is told a running search's cost and bound, which may be infinite, and may raise to stop it."""


@dataclass(frozen=True)
class Point:
    values: Floats
    cost: float


@dataclass(frozen=True)
class Branched:
    best: Point | None
    bound: float
    """It is infinite if there is no feasible point at all."""

    @property
    def gap(self) -> float:
        """Return how much cheaper the optimum may be, as a share. A gap of 1 is unknown."""
        return min(relative_gap(self.best.cost, self.bound), 1.0) if self.best else 1.0


class Program:
    """The model's matrix. A row that is not `written` is left out until a point breaks it."""

    def __init__(self, formulation: Formulation, separators: Sequence[Separator] = ()) -> None:
        self.cost, self.fixed_cost = formulation.cost()
        self.lower, self.upper = formulation.lower.copy(), formulation.upper.copy()
        self.is_whole: Flags = formulation.is_whole
        self.matrix = formulation.matrix()
        self.row_lower, self.row_upper = formulation.row_lower, formulation.row_upper
        self.written = np.ones(len(self.row_lower), bool)
        self.is_contradictory, self._separators = formulation.is_contradictory, separators

    def rows_of(self, groups: Iterable[Constraints]) -> Integers:
        return np.concatenate(
            [np.zeros(0, np.intp), *(group.labels[group.labels >= 0] for group in groups)]
        )

    def write_broken_rows(self, point: Floats, waived: Integers | None = None) -> bool:
        """Write the rows that this point breaks, and say whether there were any."""
        sums = self.matrix @ point
        is_broken = (sums > self.row_upper + TOLERANCE) | (sums < self.row_lower - TOLERANCE)
        is_broken &= ~self.written
        if waived is not None:
            is_broken[waived] = False
        self.written |= is_broken
        found = [rows for separator in self._separators if (rows := separator(point))]
        for rows in found:
            self._append(rows)
        return bool(found or is_broken.any())

    def branch(
        self,
        deadline: float,
        watch: Watch | None = None,
        start: Floats | None = None,
        **options: float,
    ) -> Branched:
        """Search for whole numbers within all rows, whether or not they are written."""
        instance = Instance(self, self.lower, self.upper, watch)
        instance.include(np.arange(len(self.written)))
        return instance.branch(deadline, start, None, **options)

    def _append(self, rows: Rows) -> None:
        count, width = rows.factors.shape
        parts = rows.factors.ravel(), rows.columns.ravel(), np.arange(count + 1) * width
        added = sparse.csr_array(parts, (count, len(self.cost)))
        added.eliminate_zeros()
        self.matrix = sparse.vstack([self.matrix, added], format="csr")
        self.row_lower = np.r_[self.row_lower, np.full(count, -np.inf)]
        self.row_upper = np.r_[self.row_upper, rows.limits]
        self.written = np.r_[self.written, np.ones(count, bool)]


class Instance:
    """A program within given bounds, in HiGHS. Variables that they fix are not passed on."""

    def __init__(self, program: Program, lower: Floats, upper: Floats, watch: Watch | None) -> None:
        self._program, self._watch = program, watch
        self._free = np.flatnonzero(lower < upper)
        self._fixed = np.where(lower < upper, 0.0, lower)
        self._is_empty = program.is_contradictory
        self._rows, self._seen = np.zeros(0, np.intp), np.zeros(0, bool)
        self._highs: Any = highspy.Highs()
        self._set(output_flag=False, **solver_options(0.0))
        self._highs.addVars(len(self._free), lower[self._free], upper[self._free])
        self.set_cost(program.cost, program.fixed_cost)

    def __del__(self) -> None:
        # Its callbacks keep it in a reference cycle, with hundreds of megabytes.
        self._highs.clear()

    @property
    def row_count(self) -> int:
        return len(self._rows)

    def set_cost(self, cost: Floats, fixed_cost: float = 0.0) -> None:
        self._cost, self._fixed_cost, count = cost, fixed_cost, len(self._free)
        self._highs.changeColsCost(count, np.arange(count), cost[self._free])
        self._highs.changeObjectiveOffset(cost @ self._fixed + fixed_cost)

    def set_bounds(self, columns: Integers, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of variables that the instance's first bounds did not fix."""
        order = np.argsort(columns)
        least, most = (
            np.broadcast_to(np.asarray(bound, float), order.shape)[order]
            for bound in (lower, upper)
        )
        self._highs.changeColsBounds(
            len(order), np.searchsorted(self._free, columns[order]), least, most
        )

    def include(self, rows: Integers) -> None:
        """Pass these rows to HiGHS, whether or not they are written."""
        program = self._program
        self._seen = np.r_[self._seen, np.zeros(len(program.written) - len(self._seen), bool)]
        rows = rows[~self._seen[rows]]
        self._seen[rows] = True
        matrix = program.matrix[rows]
        fixed, matrix = matrix @ self._fixed, matrix[:, self._free]
        least, most = program.row_lower[rows] - fixed, program.row_upper[rows] - fixed
        is_live = np.diff(matrix.indptr) > 0
        self._is_empty |= bool((~is_live & ((least > TOLERANCE) | (most < -TOLERANCE))).any())
        matrix, self._rows = matrix[is_live], np.r_[self._rows, rows[is_live]]
        if count := is_live.sum():
            entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
            status = self._highs.addRows(count, least[is_live], most[is_live], *entries)
            if status == highspy.HighsStatus.kError:  # it would go on without any of them
                raise EngineError("HiGHS refuses the constraints: a number in them is too large")

    def relax(
        self, deadline: float, waived: Integers | None = None, **options: str
    ) -> Point | None:
        """Return the LP's optimum within all rows but the waived ones, or None if it has none."""
        self._set(**options)
        while True:
            self.include(np.flatnonzero(self._program.written))
            if (point := self._solve_lp(deadline)) is None:
                return None
            if not self._program.write_broken_rows(point.values, waived):
                return point

    def duals(self) -> Floats:
        """Return what a unit more on each row's right-hand side would cost, after `relax`.

        A last entry of zero serves the label -1, which a constraint has where it does not apply.
        """
        duals = np.zeros(len(self._program.written) + 1)
        duals[self._rows] = self._highs.getSolution().row_dual
        return duals

    def duals_beside(self, rows: Integers, shifts: ArrayLike, deadline: float) -> Floats:
        """Of an optimum's many sets of duals, return that which holds if these rows shift a little.

        The rows stay shifted.
        """
        program, duals = self._program, self.duals()
        by_row = np.zeros(len(duals))
        by_row[rows] = shifts
        places = np.flatnonzero(by_row[self._rows])
        shifted = self._rows[places]
        shift = by_row[shifted] - program.matrix[shifted] @ self._fixed
        least, most = program.row_lower[shifted] + shift, program.row_upper[shifted] + shift
        self._highs.changeRowsBounds(len(places), places, least, most)
        with suppress(OutOfTimeError):
            duals = self.duals() if self._solve_lp(deadline) else duals
        return duals

    def branch(
        self,
        deadline: float,
        start: Floats | None = None,
        only: Integers | None = None,
        **options: float,
    ) -> Branched:
        """Search for whole numbers, in all columns or `only` these, within the included rows."""
        if self._is_empty:
            return Branched(None, np.inf)
        count, is_whole = len(self._free), self._program.is_whole[self._free]
        if only is not None:
            is_whole &= np.isin(self._free, only)
        self._highs.changeColsIntegrality(count, np.arange(count), is_whole.astype(np.uint8))
        self._set(**options)
        if start is not None:
            self._highs.setSolution(count, np.arange(count), start[self._free])
        # HiGHS's presolve has called feasible models infeasible, so that verdict is checked.
        if (status := self._run(deadline, self._highs.cbMipInterrupt)) in INFEASIBLE:
            self._set(presolve="off")
            status = self._run(deadline, self._highs.cbMipInterrupt)
        if status in INFEASIBLE:
            return Branched(None, np.inf)
        info = self._highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        best = self._point() if found or status == _STATUS.kModelEmpty else None
        if is_whole.any():
            return Branched(best, info.mip_dual_bound if info.valid else -np.inf)
        return Branched(best, best.cost if best and status == _STATUS.kOptimal else -np.inf)

    def _solve_lp(self, deadline: float) -> Point | None:
        if self._is_empty:
            return None
        for method in ("simplex", "simplex", "ipm"):
            is_warm = self._highs.getBasis().valid
            self._set(
                solver=method,
                simplex_iteration_limit=_WARM_ITERATIONS if is_warm else highspy.kHighsIInf,
                # Exact edge weights would have to be computed anew for every added row.
                simplex_dual_edge_weight_strategy=_DEVEX if is_warm else _CHOOSE,
            )
            status = self._run(deadline, self._highs.cbSimplexInterrupt)
            if status in INFEASIBLE:
                return None
            if status in (_STATUS.kOptimal, _STATUS.kModelEmpty):
                return self._point()
            if status in (_STATUS.kTimeLimit, _STATUS.kInterrupt):
                raise OutOfTimeError("the time limit passed before the solver found an answer")
            self._highs.clearSolver()
        raise EngineError(
            f"HiGHS stopped without an answer: {self._highs.modelStatusToString(status)}"
        )

    def _run(self, deadline: float, callback: Any) -> Any:
        is_mip, watch = callback is self._highs.cbMipInterrupt, self._watch
        # An LP's limit counts from the first run of this instance.
        spent = 0.0 if is_mip else self._highs.getRunTime()
        self._set(time_limit=spent + max(deadline - time.monotonic(), 0.0))
        if watch is None:
            self._highs.run()
            return self._highs.getModelStatus()
        raised: list[BaseException] = []

        def poll(event: Any) -> None:
            try:
                out = event.data_out
                watch(
                    *((out.mip_primal_bound, out.mip_dual_bound) if is_mip else (np.inf, -np.inf))
                )
            except BaseException as error:  # it must not unwind through the solver
                raised.append(error)
            event.interrupt(bool(raised) or time.monotonic() > deadline)

        watch(np.inf, -np.inf)
        callback.subscribe(poll)
        try:
            self._highs.run()
        finally:
            callback.unsubscribe(poll)
        if raised:
            raise raised[0]
        return self._highs.getModelStatus()

    def _point(self) -> Point:
        values = self._fixed.copy()
        values[self._free] = self._highs.getSolution().col_value
        return Point(values, float(self._cost @ values) + self._fixed_cost)

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name}={value}")
