"""Turning a relaxation's demand response into calls that the contracts allow."""

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.program import Instance, Program, Watch
from flexclear.iso.engine.model.response import Calls

_PREFER_ON = 1e-4
"""A call that forces no MW costs nothing, and leaves the dispatch more to choose from."""


def round_calls(
    program: Program,
    calls: Calls,
    point: Floats,
    allowed: Flags,
    deadline: float,
    watch: Watch | None,
) -> Floats | None:
    """Choose, among the `allowed` calls, those that come closest to the point's MW."""
    mw, on = calls.mw.at(point), calls.on.labels
    kept = mw - (calls.terms.least - mw).clip(0)
    cost = np.zeros(len(point))
    cost[on] = -kept - _PREFER_ON
    lower, upper = np.zeros((2, len(point)))
    # With the MW held at zero, contracts that are not used drop out before HiGHS sees them.
    has_no_minimum = (calls.terms.least == 0).all(axis=-1, keepdims=True)
    is_used = (mw > 1e-9).any(axis=-1, keepdims=True) | has_no_minimum
    for variables in calls.variables:
        lower[variables.labels] = program.lower[variables.labels]
        upper[variables.labels] = np.maximum(
            program.upper[variables.labels] * is_used, lower[variables.labels]
        )
    upper[on] = np.maximum(upper[on] * allowed, lower[on])
    instance = Instance(program, lower, upper, watch)
    instance.set_cost(cost)
    instance.include(program.rows_of([*calls.switching, calls.recovered]))
    found = instance.branch(deadline, mip_rel_gap=1e-3, mip_max_nodes=100).best
    return found.values[on].round() if found else None
