"""Finding the purchase that leaves the least violation on the AC grid, and then costs least."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from flexclear.contracts.flex.clearing import ClearingOptions
from flexclear.contracts.flex.spending import Spending
from flexclear.core.errors import EngineError
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.model.plan import Plan
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.network import SIGN, Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.eligibility import rule_out_ineligible
from flexclear.flex.engine.solution.many_portfolios import with_second_start
from flexclear.flex.engine.solution.operating_points import UnsolvableStateError
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.rough_search import rough_search
from flexclear.flex.engine.solution.successive_lp import SuccessiveLinearProgramming
from flexclear.flex.engine.solution.tap_paths import best_over_tap_paths
from flexclear.flex.engine.solution.whole_bids import choose_whole_bids

_UNLIMITED = Spending()


def optimise(
    network: Network,
    products: Sequence[Offers],
    solver_settings: ClearingOptions,
    on_round: Callable[[int], None] = lambda _: None,
    spending: Spending = _UNLIMITED,
) -> Optimum:
    """Buy from the offers of these products, for all operating states of the network at once."""
    deadline = time.monotonic() + solver_settings.time_limit_seconds
    book = Book(products, network.states)
    rule_out_ineligible(network, book, solver_settings, spending)
    if spending.budget is not None:
        book.budget_per_hour = spending.budget / network.day.horizon.period_hours

    def solve(on: Network) -> Optimum:
        return _on_solvable_states(on, book, solver_settings, deadline, on_round)

    if network.day.grid.tap_controllers:
        return best_over_tap_paths(network, book, solve)
    return solve(network)


def _on_solvable_states(
    network: Network,
    book: Book,
    solver_settings: ClearingOptions,
    deadline: float,
    on_round: Callable[[int], None],
) -> Optimum:
    """Nothing is bought in a period without a flow. A fault without one is merely left out."""
    base_points = {
        state: network.before[state] or _find_solvable_start(network, book, state)
        for state in network.states
    }
    while True:  # Each pass returns, or gives up one more state.
        for state, flow in base_points.items():
            if flow is None and state.contingency is None:
                book.rule_out(book.injections[state].columns)
        if not book.is_usable.any():
            return Optimum(
                Plan(book, np.zeros(len(book.most_mw)), {}, book.price_per_mwh), flows={}
            )
        in_reach = {state: flow for state in book.states_in_reach() if (flow := base_points[state])}
        search = SuccessiveLinearProgramming(
            network, book, in_reach, solver_settings.least_effect, on_round
        )
        try:
            return _run(search, solver_settings, deadline)
        except UnsolvableStateError as error:
            base_points[error.state] = None


def _run(
    search: SuccessiveLinearProgramming, settings: ClearingOptions, deadline: float
) -> Optimum:
    gap, book = settings.gap, search.book
    best = rough_search(search, deadline) if gap else None
    if best is None and (book.needs_whole_numbers or search.orders_pieces):
        best = choose_whole_bids(search, gap, deadline)
    elif best is None:
        best = search.settle(search.whole_book, deadline)
        if best and book.split_count:
            best = with_second_start(search, best, deadline, settings.least_effect)
    if best and book.split_count and not search.orders_pieces:
        best = replace(best, gap=1.0, converged=False)
    if (best := best or search.scale_back()) is None:
        cause = "time limit" if search.ran_out_of_time else "limit on rounds"
        raise EngineError(f"no purchase that is safe on the AC grid was found within the {cause}")
    return replace(
        best, rounds=search.rounds, gap=1.0 if search.targets.has_tightened_a_limit else best.gap
    )


def _find_solvable_start(network: Network, book: Book, state: OperatingState) -> Flow | None:
    """Find a flow that converges where the schedule's does not, with one direction's offers on."""
    offers, nodes, mva_per_mw = book.moves_of_offers(state)
    for sign in SIGN.values() if state.is_firm else ():
        offered = np.zeros(network.place_count, complex)
        np.add.at(offered, nodes, mva_per_mw * book.most_mw[offers] * (sign * mva_per_mw.real > 0))
        # First cancel each node's own scheduled power. Then let any node give a share of their sum.
        against = np.maximum(-sign * state.surplus_mw, 0.0)
        against = np.pad(against, (0, network.portfolios.count))
        for most_mw in (against, *(share * against.sum() for share in (1, 0.5, 0.25))):
            added = offered * np.minimum(1.0, most_mw / np.maximum(np.abs(offered.real), 1e-12))
            if added.any() and (flow := run_flow(state, added)):
                return flow
    return None
