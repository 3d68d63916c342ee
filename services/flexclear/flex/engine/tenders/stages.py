"""Solving the model lexicographically: the least excess, then the least shortfall, then cost."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import EngineError
from flexclear.core.optimisation.program import Branched, Instance, Program
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.flex.engine.tenders.model import TenderModel

GRACE_SECONDS = 10.0
"""The linear programs that finish an answer may run so long past the time limit."""
_GIVE = (0.0, 1e-8, 1e-6, 1e-4)
"""An earlier aim is held exactly. If rounding makes that infeasible, it gives by these shares."""


@dataclass(frozen=True)
class Solution:
    values: Floats
    gap: float
    """This is the widest relative gap of the three aims."""


def solve(model: TenderModel, gap: float, deadline: float) -> Solution:
    """Choose the lots that have a minimum, and then solve exactly for all MW with that choice."""
    program, reached = Program(model.formulation), 0.0
    lower, upper = program.lower.copy(), program.upper.copy()
    if (upper[program.is_whole] > 0).any():
        chosen = _Stages(model, program, lower, upper, deadline, gap).solve()
        reached = chosen.gap
        for window in model.windows:
            is_used = window.use.at(chosen.values).max(axis=1) > 1e-9
            is_awarded = (window.is_awarded.at(chosen.values) > 0.5) & is_used
            lower[window.is_awarded.labels] = upper[window.is_awarded.labels] = is_awarded
    late = max(deadline, time.monotonic()) + GRACE_SECONDS
    return Solution(_Stages(model, program, lower, upper, late, None).solve().values, reached)


@dataclass(frozen=True)
class _Stages:
    model: TenderModel
    program: Program
    lower: Floats
    upper: Floats
    deadline: float
    gap: float | None
    """Without a gap, the whole numbers are fixed and the stages are linear programs."""

    def solve(self) -> Solution:
        aims = np.append(self.model.excess.labels, self.model.shortfall.labels)
        # Most tenders can be met in full, which takes one solve in place of three.
        upper = self.upper.copy()
        upper[aims] = 0.0
        if (found := self._least(self.program.cost, upper, None, 2)).best:
            return Solution(found.best.values, found.gap)
        upper, start, gaps = self.upper.copy(), None, []
        for stage in range(3):
            is_aim = stage < len(aims)
            cost = 1.0 * (np.arange(len(upper)) == aims[stage]) if is_aim else self.program.cost
            for give in _GIVE if stage else (0.0,):
                held = upper.copy()
                held[aims[:stage]] += give * (1 + upper[aims[:stage]])
                if (found := self._least(cost, held, start, 3 - stage)).best:
                    upper, start = held, found.best.values
                    break
                if time.monotonic() > self.deadline:
                    break
            gaps.append(found.gap)
            if start is None and found.bound == np.inf and time.monotonic() < self.deadline:
                raise EngineError("the solver finds no answer, for prices or MW differ too widely")
            if start is None:
                raise OutOfTimeError("the time limit passed before the solver found an answer")
            if is_aim:
                upper[aims[stage]] = max(start[aims[stage]], 0.0)
        assert start is not None
        return Solution(start, max(gaps))

    def _least(self, cost: Floats, upper: Floats, start: Floats | None, shares: int) -> Branched:
        """Minimise one aim. A search for whole numbers gets one of so many shares of the time."""
        instance = Instance(self.program, self.lower, upper, None)
        instance.set_cost(cost)
        if self.gap is None:
            with suppress(EngineError):  # The caller then loosens the earlier aims.
                if point := instance.relax(self.deadline):
                    return Branched(point, point.cost)
            return Branched(None, np.inf)
        instance.include(np.arange(len(self.program.written)))
        now = time.monotonic()
        return instance.branch(now + (self.deadline - now) / shares, start, mip_rel_gap=self.gap)
