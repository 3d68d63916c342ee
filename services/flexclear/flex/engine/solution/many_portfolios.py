"""Choosing among more portfolios than a MILP can order in pieces.

The first plan takes each portfolio at the mean effect that its worst split has if all its bids are
ordered, which no smaller order betters. Tangents then settle that plan. Where it has ordered too
little to get past the useless members of a portfolio, they see no reason to order more. So if a
violation remains, a second search starts with such portfolios ordered in full.
"""

from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.network.flows import along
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
    unsold_mw = book.as_columns(book.of_offers(book.most_mw - plan.mw))
    unsold_mw *= book.capacity.share_that_fits(unsold_mw, plan.mw)
    is_overlooked = np.zeros(len(plan.mw), bool)
    for state, flow in found.flows.items():
        if not (state.is_firm and len(flow.broken) and flow.freedom):
            continue
        offers, places, mva_per_mw = book.moves_of_offers(state)
        is_named = places >= state.node_count
        portfolios, injected = places[is_named] - state.node_count, mva_per_mw[is_named]
        by_node = flow.at_nodes(flow.representatives(flow.broken))
        least_relief = least_effect * np.abs(by_node.real).max(axis=1, keepdims=True)
        in_full = flow.freedom.plus(book.of_portfolios(state, unsold_mw))
        on_average, next_member = (
            -along(gradients[:, portfolios], injected) >= least_relief
            for gradients in (
                in_full.worst_gradients(by_node, as_chord=True),
                flow.freedom.worst_gradients(by_node),
            )
        )
        is_overlooked[offers[is_named][(on_average & ~next_member).any(axis=0)]] = True
    return np.asarray(unsold_mw * (is_overlooked & (unsold_mw > DUST_MW)))
