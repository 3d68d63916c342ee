"""Making a plan safe by giving back those of its offers that push a limit past its ceiling.

Excess over a limit is in *points*: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.model.plan import Plan
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.targets import PRECISION, Targets

_MARGINS = (1.02, 1.1, 1.2, 1.5, 2, 2, 3, 3, 5, 10, 30, 100)
"""Pass by pass, so many times the overshoot is given back, since less relief can expose more."""


def repaired(
    network: Network, targets: Targets, plan: Plan, flows: Mapping[OperatingState, Flow]
) -> Optimum | None:
    """Return what is safe of the plan, or None. The `flows` are those from which runs start."""
    book, known = plan.book, dict(flows)
    if not book.may_be_left_out[plan.activation_mw > 0].all():
        return None  # Only blocks can be cut to any size.
    mw = _without(book, plan.mw, np.zeros(len(plan.mw)))

    def give_back(state: OperatingState, mw: Floats, margin: float) -> Floats | None:
        """Return the MW to take from each column of the state, or None if it is safe."""
        injections, added = book.injections[state], np.zeros(network.place_count, complex)
        added[injections.nodes] = injections.at_nodes(mw)
        if not np.array_equal(added, known[state].added):
            if (flow := run_flow(state, added, known[state])) is None:
                return mw[injections.columns] / 2
            known[state] = flow
        beyond = targets.beyond_ceiling(flow := known[state])
        if beyond.max() <= PRECISION:
            return None
        limits = flow.representatives(np.flatnonzero(beyond > PRECISION / 2))
        used = np.flatnonzero(mw[injections.columns])
        per_mw = (
            injections.per_mw[used].conj() @ flow.gradients(limits)[:, injections.nodes].T
        ).real
        taken = np.zeros(len(injections.columns))
        taken[used] = _most_harmful(per_mw, mw[injections.columns[used]], margin * beyond[limits])
        return taken

    for margin in _MARGINS:
        taken, by_state = (
            np.zeros(len(mw)),
            network.each(partial(give_back, mw=mw, margin=margin), known),
        )
        if all(of_state is None for of_state in by_state.values()):
            kept = replace(plan, mw=mw)
            is_affordable = kept.cost_per_hour <= book.budget_per_hour
            return Optimum(kept, known, gap=1.0, converged=False) if is_affordable else None
        for state, of_state in by_state.items():
            if of_state is not None:
                np.maximum.at(taken, book.injections[state].columns, of_state)
        mw = _without(book, mw, taken)
    return None


def _most_harmful(per_mw: Floats, mw: Floats, points: Floats) -> Floats:
    """Take so many points off each limit, from the columns that harm it most for each MW."""
    order = np.argsort(-per_mw, axis=0, kind="stable")
    harm = np.take_along_axis(per_mw.clip(0) * mw[:, None], order, axis=0)
    share = np.clip((points - harm.cumsum(axis=0) + harm) / np.where(harm > 0, harm, np.inf), 0, 1)
    np.put_along_axis(share, order, share.copy(), axis=0)
    return np.asarray(mw * share.max(axis=1, initial=0.0))


def _without(book: Book, mw: Floats, taken: Floats) -> Floats:
    """Take these MW off, with the activation that they pay back and the payback that they owe."""
    debtor, owes = book.slots.offer, book.payback_factor > 0
    payback = book.of_slots(mw - taken)
    covered = np.bincount(debtor, payback, book.offer_count) / np.where(
        owes, book.payback_factor, 1
    )
    kept = book.of_offers(mw - taken)
    kept = np.where(owes & (covered < kept - DUST_MW), covered, kept)
    kept *= kept >= book.min_quantity_mw - DUST_MW
    return np.append(kept, payback * (kept / np.where(covered > 0, covered, np.inf))[debtor])
