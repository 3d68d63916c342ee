"""HiGHS as every market runs it. Importing this module does not import linopy, which is slow."""

from importlib.metadata import version

import highspy

from flexclear.core.errors import EngineError

INFEASIBLE = (
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnboundedOrInfeasible,
)

_NO_GAP = 1e-6
"""HiGHS stops once its answer is this close to its bound."""


class OutOfTimeError(EngineError):
    """The time limit passed before a feasible point was found."""


def relative_gap(cost: float, bound: float) -> float:
    return 0.0 if cost - bound <= _NO_GAP else (cost - bound) / max(abs(cost), _NO_GAP)


def solver_version() -> str:
    return f"HiGHS {version('highspy')}"


def solver_options(gap: float) -> dict[str, float | int]:
    """Return settings with one thread and a fixed seed, so that a replay takes the same path."""
    return {"mip_rel_gap": gap, "mip_feasibility_tolerance": 1e-7, "threads": 1, "random_seed": 0}
