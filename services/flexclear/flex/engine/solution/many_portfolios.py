"""Choosing among more portfolios than a MILP can order in pieces.

The first plan takes each portfolio at the mean of its members, which is the best that its worst
split can be. Tangents then settle that plan. Where it has ordered too little to get past the
useless members of a portfolio, they see no reason to order more. So if a violation remains, a
second search starts with such portfolios ordered in full.
"""

from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.successive_lp import SuccessiveLinearProgramming


def with_second_start(
    search: SuccessiveLinearProgramming, first: Optimum, deadline: float, least_effect: float
) -> Optimum:
    """Return the better of the two searches."""
    best, plan = first, first.plan
    if (more_mw := _overlooked_mw(first, least_effect)).any():
        search.move_to(replace(plan, mw=plan.mw + more_mw))
        if second := search.settle(search.whole_book, deadline):
            best = min(first, second, key=Optimum.sort_key)
    return best


def _overlooked_mw(found: Optimum, least_effect: float) -> Floats:
    """Return by column what is unsold of the portfolios that would relieve a broken limit."""
    plan, book = found.plan, found.plan.book
    unsold_mw = np.minimum(book.most_mw - plan.mw, book.capacity.room_mw(plan.mw))
    is_overlooked = np.zeros(len(plan.mw), bool)
    for state, flow in found.flows.items():
        if not (state.is_firm and len(flow.broken) and state.freedom):
            continue
        offers, places, mva_per_mw = book.moves_of_offers(state)
        limits = flow.representatives(flow.broken)
        best = np.abs(flow.at_nodes(limits).real).max(axis=1, keepdims=True)
        on_average, next_member = (
            -(gradients[:, places] * mva_per_mw.conj()).real >= least_effect * best
            for gradients in (flow.mean_gradients(limits), flow.gradients(limits))
        )
        is_overlooked[offers[(on_average & ~next_member).any(axis=0)]] = True
    more_mw = unsold_mw * (is_overlooked & (unsold_mw > DUST_MW))
    return np.asarray(more_mw * book.capacity.share_that_fits(more_mw, plan.mw))
