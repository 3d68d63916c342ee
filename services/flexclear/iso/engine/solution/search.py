"""The search for a schedule within the gap: LP relaxation, rounding, diving, branch and bound.

Only relaxations of the whole problem give bounds: leaving rows out keeps a bound valid, and fixing
variables does not.
"""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.common import FLEXCLEAR_VERSION, SolverReport
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.optimisation.program import Instance, Point, Watch
from flexclear.core.optimisation.solver import (
    OutOfTimeError,
    relative_gap,
    solver_options,
    solver_version,
)
from flexclear.core.progress import Progress, Standing
from flexclear.iso.engine.model.whole import Problem
from flexclear.iso.engine.solution.dive import dive, fractional
from flexclear.iso.engine.solution.rounding import round_calls

_MOST_WAIVED_ROWS = 20_000
"""Up to so many rows, real-time demand response does not slow the simplex method much."""
_MOST_ROWS_TO_RESTART = 60_000
"""In a larger program, a restricted search spends longer on its first LP than a dive takes."""
_STEP_SHARE = 0.06
"""One step of a dive may cost this share of the gap before it is reconsidered."""
_GRACE_SECONDS = 30.0
"""Commitments found before the time limit get so long after it to be dispatched and priced."""
_LAST_MW = 1e-5
"""Prices are read at this much less load, so that a unit that is exactly full still sets them."""
_NOISE = 1e-6


@dataclass(frozen=True)
class Dispatch:
    """This is the solved LP with all whole numbers fixed. Its duals are the prices."""

    point: Point
    duals: Floats


class Search:
    def __init__(
        self, problem: Problem, gap: float, deadline: float, progress: Progress | None
    ) -> None:
        """Without `progress` HiGHS never calls back, so that other threads cannot hold it up."""
        self._problem, self._program, self._progress = problem, problem.program, progress
        self._gap, self._deadline = gap, deadline
        self._hurry_at = deadline - 0.3 * (deadline - time.monotonic())
        self._stage, self._done, self._rounds = "solving the relaxation", 0.1, 0
        on = problem.on.ravel()
        self._on = on[self._program.lower[on] < self._program.upper[on]]
        self._whole = np.flatnonzero(self._program.is_whole)
        self._held: Integers = np.zeros(0, np.intp)
        self.best: Dispatch | None = None
        self.bound = -np.inf

    def run(self) -> Dispatch | None:
        """Return the best dispatch that was found, or None if there provably is no schedule."""
        with suppress(OutOfTimeError):
            self._search()
            while self.bound < np.inf and self._begin("branching", 0.7) and self._branch():
                pass
        if self.best is None and self.bound < np.inf:
            raise OutOfTimeError("the time limit passed before any schedule was found")
        return self.best

    def consider(self, whole: Floats) -> None:
        """Keep the dispatch for a point's whole numbers, if it is the best so far."""
        lp = self._instance(self._whole, whole[self._whole].round())
        lp.include(np.arange(len(self._program.written)))
        problem, deadline = self._problem, max(self._deadline, time.monotonic()) + _GRACE_SECONDS
        point = lp.relax(deadline, problem.waived)
        if point and (self.best is None or point.cost < self.best.point.cost - _NOISE):
            rows, less = problem.balances[0].nodal.labels, -_LAST_MW * problem.load_shares
            self.best = Dispatch(point, lp.duals_beside(rows, less, deadline))
            self._watch()

    def bound_for(self, cost: float) -> float:
        """Return the bound. One that only rounding parts from the cost is the cost itself."""
        return cost if abs(self.bound - cost) <= 1e-4 + 1e-8 * abs(cost) else round(self.bound, 6)

    def report(self, cost: float, time_limit_seconds: float) -> SolverReport:
        return SolverReport(
            name=solver_version(),
            options=solver_options(self._gap) | {"time_limit": time_limit_seconds},
            gap=relative_gap(cost, self.bound_for(cost)),
            rounds=self._rounds,
            converged=self._is_close(),
            flexclear_version=FLEXCLEAR_VERSION,
        )

    def _search(self) -> None:
        if (relaxed := self._relax()) is None:
            return
        relaxation, root = relaxed
        is_open = fractional(root.values[self._on])
        is_small = relaxation.row_count <= _MOST_ROWS_TO_RESTART
        if is_small and is_open.any() and self._begin("rounding the commitments", 0.3):
            self._search_near(root, is_open)
        if self._begin("diving", 0.4):
            allowance = _STEP_SHARE * max(self._gap, 0.005) * abs(root.cost)
            limits = allowance, self._hurry_at, self._deadline
            dived = dive(relaxation, root, self._on, self._problem.waived, *limits)
            if dived.point:
                self._complete(dived.point)
            if dived.moved.any() and self._begin("searching nearby", 0.6):
                self._search_near(root, dived.moved)

    def _relax(self) -> tuple[Instance, Point] | None:
        """Set the bound, and return a relaxation to round from.

        Shifted load links all periods of a scenario, and makes every further simplex step in a
        large program dear. There, line limits are found without demand response first, and the
        commitments are rounded with demand response held at the relaxation's values.
        """
        problem, deadline = self._problem, self._deadline
        calls = [
            variables.labels.ravel() for stage in problem.calls for variables in stage.variables
        ]
        if len(problem.waived) > _MOST_WAIVED_ROWS and self._on.size:
            self._held = np.concatenate(calls)
            self._instance(self._held, np.zeros(len(self._held))).relax(deadline, problem.waived)
        relaxation = self._instance()
        root = relaxation.relax(deadline, problem.waived)
        self.bound = root.cost if root else np.inf
        if root and self._held.size:
            relaxation = self._instance(self._held, root.values[self._held])
            root = relaxation.relax(deadline, problem.waived)
        return (relaxation, root) if root else None

    def _search_near(self, root: Point, is_free: Flags) -> None:
        """Branch on the free commitments, with the others fixed as the relaxation has them."""
        if self.best:
            is_free = is_free | (self.best.point.values[self._on] != root.values[self._on].round())
        start = self._start()
        guide, fixed = root.values if start is None else start, self._on[~is_free]
        values = np.r_[root.values[fixed].round(), guide[self._held]]
        instance = self._instance(np.r_[fixed, self._held], values)
        instance.include(np.flatnonzero(self._program.written))
        target = self.bound / (1 - np.sign(self.bound) * self._gap)
        options = {"mip_rel_gap": self._gap / 5, "objective_target": target, "mip_max_nodes": 200}
        if found := instance.branch(self._deadline, start, self._on, **options).best:
            self._complete(found)

    def _complete(self, point: Point) -> None:
        """Round the calls of a point whose commitments are whole, stage by stage."""
        problem, deadline = self._problem, self._deadline + _GRACE_SECONDS
        if self._held.size and time.monotonic() < self._hurry_at:
            committed = self._instance(self._on, point.values[self._on].round())
            point = committed.relax(deadline, problem.waived) or point
        whole, allowed = point.values.copy(), np.array(True)
        for calls in (stage for stage in problem.calls if stage.on.upper.any()):
            on = round_calls(self._program, calls, point.values, allowed, deadline, self._watcher())
            if on is None:
                return
            whole[calls.on.labels], allowed = on, (on > 0) | (not problem.is_tied)
        self.consider(whole)

    def _branch(self) -> bool:
        """Branch and bound on the whole problem, and say whether its answer broke new rows."""
        count = len(self._program.written)
        watch = self._watch if self._progress else None
        found = self._program.branch(self._deadline, watch, self._start(), mip_rel_gap=self._gap)
        if found.bound < np.inf or self.best is None:
            self.bound = max(self.bound, found.bound)
        if found.best:
            self._program.write_broken_rows(found.best.values)
            self.consider(found.best.values)
        return len(self._program.written) > count

    def _begin(self, stage: str, done: float) -> bool:
        if self._is_close() or time.monotonic() > self._deadline:
            return False
        self._stage, self._done, self._rounds = stage, done, self._rounds + 1
        return True

    def _is_close(self) -> bool:
        cost = self.best.point.cost if self.best else np.inf
        return cost < np.inf and relative_gap(cost, self.bound_for(cost)) <= self._gap

    def _start(self) -> Floats | None:
        return self.best.point.values if self.best else None

    def _instance(self, fixed: Integers | None = None, values: Floats | None = None) -> Instance:
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        if fixed is not None:
            lower[fixed] = upper[fixed] = values
        return Instance(self._program, lower, upper, self._watcher())

    def _watcher(self) -> Watch | None:
        """Watch a part of the problem, whose cost and bound say nothing of the whole."""
        return (lambda *_: self._watch()) if self._progress else None

    def _watch(self, cost: float = np.inf, bound: float = -np.inf) -> None:
        if self._progress is None:
            return
        cost = min(cost, self.best.point.cost if self.best else np.inf)
        bound = min(max(bound, self.bound), cost)
        known = [round(value, 2) if np.isfinite(value) else None for value in (cost, bound)]
        gap = None if None in known else round(relative_gap(cost, bound), 6)
        self._progress(self._stage, self._done, Standing(cost=known[0], bound=known[1], gap=gap))
