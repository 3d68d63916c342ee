"""Choosing among offers with a minimum, a fee or a portfolio, which needs whole numbers.

The relaxation without whole numbers is settled first, and finds the limits that matter. A MILP on
its tangents then chooses the offers, and linear programs settle the quantities of that choice on
the AC grid. If they come out differently from what the MILP expected, it chooses again.
"""

import time
from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.flex.engine.model.plan import Plan, Region
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.solution.diving import dive, is_worth_diving
from flexclear.flex.engine.solution.gaps import gap_to_relaxation
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.successive_lp import SuccessiveLinearProgramming
from flexclear.flex.engine.solution.trust_region import FREE_ROUNDS

_MOST_CHOICES = 10


def choose_whole_bids(
    search: SuccessiveLinearProgramming, gap: float, deadline: float
) -> Optimum | None:
    """Return the best choice that is safe on the AC grid, or None if none is found in time.

    The first quarter of the time is for the relaxation, and the last quarter for a fallback.
    """
    quarter = (deadline - time.monotonic()) / 4
    relaxed = search.settle(search.whole_book, deadline - 3 * quarter)
    search.guard.prepare_for_whole_numbers(relaxed.plan if relaxed else None)
    chosen = None
    if gap and relaxed and is_worth_diving(search, relaxed.plan):
        dived = dive(search, relaxed.plan, deadline - 2 * quarter)
        choice = _region_of_choice(search, _accepted(dived, share_of_minimum=1 - 1e-4), dived.mw)
        chosen = search.settle(choice, deadline - quarter, dived)
    has_dived = chosen is not None
    if (chosen := chosen or _choose_by_milp(search, gap, deadline - quarter)) is None:
        return _round_down(search, relaxed, deadline)
    if search.column_generation:  # The MILP's gap holds only among the offers that are listed.
        beyond = gap_to_relaxation(chosen.plan, relaxed.plan) if relaxed else 1.0
        converged = chosen.converged and (beyond <= gap or not has_dived)
        return replace(chosen, gap=max(chosen.gap, beyond), converged=converged)
    return chosen


def _choose_by_milp(
    search: SuccessiveLinearProgramming, gap: float, deadline: float
) -> Optimum | None:
    """Return the best choice once the MILP repeats one, finds none better, or foresaw its cost."""
    best: Optimum | None = None
    tried: set[bytes] = set()
    choosing, generation = replace(search.whole_book, is_milp=True), search.column_generation
    for attempt in range(_MOST_CHOICES):
        listed = generation.confine(choosing) if generation else choosing
        halfway = (time.monotonic() + deadline) / 2  # The other half is for settling the choice.
        try:  # Keeping all old tangents after a while stops the MILP from going round in circles.
            plan = search.solve_round(listed, halfway, gap, forget=attempt < FREE_ROUNDS)
        except OutOfTimeError:
            break
        if plan is None:
            search.backtrack()
            continue
        # The MILP buys a whole minimum or nothing, so half of it parts the two despite rounding.
        choice = _region_of_choice(search, _accepted(plan, share_of_minimum=0.5), plan.mw)
        name = choice.most_mw.tobytes()
        if search.orders_pieces:  # How far each portfolio is ordered belongs to the choice.
            choice = replace(choice, is_chosen=True)
            name += (search.book.capacity.use @ plan.mw).round(4).tobytes()
        is_new = name not in tried
        tried.add(name)
        if best is None or (is_new and _is_better(plan, best.plan, gap)):
            search.move_to(plan)
            if (found := search.settle(choice, deadline)) is None:
                continue
            best = min(found, best or found, key=Optimum.sort_key)
            is_surprise = _is_better(plan, found.plan, gap) or _is_better(found.plan, plan, gap)
            if is_surprise and plan.gap <= gap:
                continue
        converged = best.converged and plan.gap <= gap + 1e-9
        return replace(best, gap=max(best.gap, plan.gap), converged=converged)
    return best and replace(best, gap=1.0, converged=False)


def _round_down(
    search: SuccessiveLinearProgramming, relaxed: Optimum | None, deadline: float
) -> Optimum | None:
    """Without a MILP's choice, take the minimums that the relaxation has met, or else none."""
    choices = [_accepted(relaxed.plan, share_of_minimum=1 - 1e-6)] if relaxed else []
    mw = relaxed.plan.mw if relaxed else search.whole_book.least_mw
    for accepted in (*choices, search.book.min_quantity_mw == 0):
        if found := search.settle(_region_of_choice(search, accepted, mw), deadline):
            return replace(found, gap=1.0, converged=False)
    return None


def _accepted(plan: Plan, share_of_minimum: float) -> Flags:
    return np.asarray(
        plan.book.joined(
            lambda offers, columns: offers.accepted(plan.mw[columns], share_of_minimum)
        )
    )


def _region_of_choice(search: SuccessiveLinearProgramming, accepted: Flags, mw: Floats) -> Region:
    bounds = [
        offers.bounds_once_chosen(accepted[columns], mw[columns])
        for offers, columns in search.book.columns_of.items()
    ]
    least_mw, most_mw = np.concatenate(bounds, axis=1)
    by_product = search.book.columns_of.items()
    fees = sum(offers.fees_once_chosen(accepted[columns]) for offers, columns in by_product)
    return replace(search.whole_book.with_offers_between(least_mw, most_mw), fees_per_hour=fees)


def _is_better(plan: Plan, other: Plan, gap: float) -> bool:
    """Say whether a plan is better than another by more than the gap."""
    relief = other.violation - plan.violation
    if abs(relief) > TOLERANCE + gap * other.violation:
        return relief > 0
    saving = other.cost_per_hour - plan.cost_per_hour
    return saving > max(gap, 1e-5) * abs(other.cost_per_hour) + 1e-6
