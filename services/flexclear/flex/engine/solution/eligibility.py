"""Which offers a call's own rules bar, before any is chosen."""

from typing import Any

import numpy as np

from flexclear.contracts.flex.clearing import ClearingOptions
from flexclear.contracts.flex.spending import Spending
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.network.flows import Flow, along
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState

_NEARLY_THE_BEST = 0.98
"""Losses set the buses behind a congestion a little apart. From this share one counts in full."""


def rule_out_ineligible(
    network: Network, book: Book, solver_settings: ClearingOptions, spending: Spending
) -> None:
    """Each product says for itself which price a cap is held against."""
    if solver_settings.min_effectiveness:
        is_effective = _is_effective(network, book, solver_settings.least_effect)
        is_kept = book.joined(lambda offers, columns: offers.with_companions(is_effective[columns]))
        book.rule_out(np.flatnonzero(~is_kept))
    if spending.price_cap_per_mwh is not None:
        prices = book.joined(lambda offers, _: offers.price_for_cap())
        book.is_above_cap = np.array([*map(spending.is_above_cap, prices.tolist())], bool)
    if (worth := spending.relief_worth_per_mwh) is not None:
        worth_per_mwh = worth * _relief_per_mw(network, book) * (1 + 1e-9)
        book.is_above_worth = book.joined(
            lambda offers, columns: offers.barred_by_worth(worth_per_mwh[columns])
        )
    book.rule_out(np.flatnonzero(book.is_above_cap | book.is_above_worth))


def paid_relief(flow: Flow, nodes: Integers, mva_per_mw: Any, least_mw: Floats) -> Floats:
    """Return the MW of relief that each MW of these bids is paid for, on the limit it helps most.

    The sparse `mva_per_mw` is by bid and node. What a minimum forces beyond the need is no relief.
    """
    limits = flow.representatives(flow.broken)
    gradients = flow.gradients(limits)
    best = np.abs(gradients.real).max(axis=1, initial=1e-9)
    shares = -(mva_per_mw.conj() @ gradients[:, nodes].T).real / best
    shares = np.where(shares >= _NEARLY_THE_BEST, np.maximum(shares, 1.0), shares)
    needed_mw = flow.excess[limits] / best / _NEARLY_THE_BEST
    useful = np.minimum(shares, needed_mw / np.maximum(least_mw, 1e-12)[:, None])
    return np.asarray(useful.max(axis=1, initial=0.0))


def _relief_per_mw(network: Network, book: Book) -> Floats:
    """Add up over the periods the most that a MW of each offer does for any broken limit."""

    def in_state(state: OperatingState) -> Floats:
        injections, shares = book.injections[state], np.zeros(book.offer_count)
        is_offer = injections.columns < book.offer_count
        per_mw, offers = injections.per_mw[is_offer], injections.columns[is_offer]
        if (flow := network.before[state]) is None:  # Any move may help here.
            shares[offers] = np.abs(per_mw.real.sum(axis=1))
        elif len(flow.broken) and len(offers):
            shares[offers] = paid_relief(
                flow, injections.nodes, per_mw, book.min_quantity_mw[offers]
            )
        return shares

    by_period = (
        np.max([*network.each(in_state, states).values()], axis=0)
        for states in network.states_by_period().values()
        if states[0].is_firm
    )
    return sum(by_period, np.zeros(book.offer_count))


def _is_effective(network: Network, book: Book, least_effect: float) -> Flags:
    """Say which offers have a move that relieves a congestion by this share of the best bus.

    Any move may help in a state whose flow diverges.
    """
    is_effective = np.zeros(book.offer_count, bool)
    for state in network.states:
        offers, nodes, mva_per_mw = book.moves_of_offers(state)
        if flow := network.before[state]:
            shares = along(flow.relief()[:, nodes], mva_per_mw / np.abs(mva_per_mw.real))
            offers = offers[shares.max(axis=0, initial=0.0) >= least_effect]
        is_effective[offers] = True
    return is_effective
