"""Solving a linopy model with HiGHS once, with linopy's traps handled."""

import ctypes
import logging
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import linopy

from flexclear.core.errors import EngineError
from flexclear.core.optimisation.solver import INFEASIBLE, OutOfTimeError, relative_gap

# Under these rules operands align by label, and a mismatch is an error.
linopy.options["semantics"] = "v1"
logging.getLogger("linopy").setLevel(logging.ERROR)

_CONCLUSIVE = (*INFEASIBLE, highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
# Tried in turn while HiGHS gives up on a badly scaled model.
_METHODS: tuple[dict[str, str], ...] = ({}, {"presolve": "off"}, {"solver": "ipm"})
_DIRECT = {
    "io_api": "direct",
    "set_names": False,
    "sanitize_zeros": False,
    "sanitize_infinities": False,
}


@dataclass(frozen=True)
class Solved:
    objective: float
    gap: float
    """Relative distance to the proven bound: zero for an LP."""
    bound: float


def solve(model: Any, options: Mapping[str, float | int], seconds: float) -> Solved | None:
    """Solve a bounded model, or return None if it is infeasible.

    linopy reports "ok" with a solution of zeros where HiGHS found none, so HiGHS is asked itself.
    The duals of a MILP are all zero: solve again with its integers as constants.
    """
    settings = {**options, "output_flag": False}
    _check_options(settings)
    has_integers = bool(len(model.binaries) + len(model.integers))
    deadline = time.monotonic() + seconds
    for method in _METHODS[:2] if has_integers else _METHODS:
        settings["time_limit"] = max(deadline - time.monotonic(), 0.0)
        with _quiet_stdout():
            model.solve("highs", **_DIRECT, **settings, **method)
        highs = model.solver_model
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in _CONCLUSIVE:
            break
    if status in INFEASIBLE:
        return None
    objective = info.objective_function_value
    if status == highspy.HighsModelStatus.kOptimal:
        return _branched(info) if has_integers else Solved(objective, 0.0, objective)
    if status != highspy.HighsModelStatus.kTimeLimit:
        raise EngineError(f"HiGHS stopped without an answer: {highs.modelStatusToString(status)}")
    if has_integers and info.primal_solution_status == highspy.kSolutionStatusFeasible:
        return _branched(info)
    raise OutOfTimeError("the time limit passed before the solver found an answer")


def _branched(info: Any) -> Solved:
    """HiGHS divides by the objective, so near zero even an optimum has a gap of 1 or infinity."""
    objective, bound = info.objective_function_value, info.mip_dual_bound
    return Solved(objective, min(relative_gap(objective, bound), 1.0), bound)


def _check_options(options: Mapping[str, object]) -> None:
    """linopy would go on without an option that HiGHS refuses."""
    probe = highspy.Highs()
    probe.setOptionValue("output_flag", False)
    for name, value in options.items():
        if probe.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses the option {name}={value}")


@contextmanager
def _quiet_stdout() -> Iterator[None]:
    """HiGHS prints a banner from C before linopy has passed it any option."""
    sys.stdout.flush()
    saved, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(sink, 1)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
        os.close(sink)
