"""A quick search for a large day with thousands of violations, of which many have to remain.

The exact search would spend minutes on the last percent of a violation that stays anyway. This one
makes a few rounds on thin cuts, and then gives back what the AC flows show to be unsafe.
"""

from dataclasses import replace

import numpy as np

from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.flex.engine.model.plan import Plan
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.successive_lp import SuccessiveLinearProgramming

MANY_VIOLATIONS = 2000
_ROUNDS, _FIRST_ROUNDS = 5, 2
"""The first rounds are still finding the limits that matter. Of the others the best is kept."""
_NEARLY_MENDED = 0.01
"""If no more than this share of the violation has to remain, the exact search takes over."""


def rough_search(search: SuccessiveLinearProgramming, deadline: float) -> Optimum | None:
    """Return a safe purchase, or None if the day is one for the exact search."""
    network, generation, book = search.network, search.column_generation, search.book
    flows = [flow for state in network.states if state.is_firm and (flow := network.before[state])]
    if generation is None or not book.may_be_left_out.all():
        return None
    if sum(len(flow.broken) for flow in flows) < MANY_VIOLATIONS:
        return None
    violation = sum(flow.excess[flow.broken].sum() for flow in flows)
    last: Plan | None = None
    best_mw, least_left = search.whole_book.least_mw, np.inf
    search.guard.thin_cuts(True)
    try:
        for number in range(_ROUNDS):
            listed = generation.confine(search.whole_book, last, number)
            if (plan := search.solve_round(listed, deadline, is_draft=True)) is None:
                break
            generation.extend(plan, search.whole_book, number, search.guard)
            search.move_to(last := plan)
            if number and plan.violation < _NEARLY_MENDED * violation:
                return None
            if (left := search.violation()) < least_left or number <= _FIRST_ROUNDS:
                best_mw, least_left = plan.mw, left
    except OutOfTimeError:
        pass
    finally:
        search.guard.thin_cuts(False)
    found = search.repair(replace(last, mw=best_mw)) if last else None
    return found and replace(found, is_rough=True)
