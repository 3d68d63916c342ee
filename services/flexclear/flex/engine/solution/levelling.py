"""Moving a purchase's payback, at equal cost, to the periods in which it leaves the most room.

A *debt* is the payback of one offer. Room is in *points*: percent of a rating, or percent of
nominal voltage.
"""

from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Integers
from flexclear.core.powerflow.newton import MOST_SMALL_NODES
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.model.plan import TIE_BREAKER_CEILING, Plan
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.solution.column_generation import is_worth_generating_columns
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.water_filling import Debt, fillings

_MOST_DEBTS = 5000
"""Only the largest are moved. The others stay where the linear program has put them."""
_MARGIN_POINTS = 0.05
"""Moved payback stops so far short of a limit, since tangents are not exact."""
_FLOW_NOISE_POINTS = 2e-5


def with_level_payback(network: Network, optimum: Optimum) -> Optimum:
    """Return the same purchase, with its payback moved as far as the AC flow shows to be safe."""
    plan, book = optimum.plan, optimum.plan.book
    if network.node_count > MOST_SMALL_NODES and is_worth_generating_columns(network, book):
        return optimum  # Column generation has chosen roomy periods, and levelling would be slow.
    windows = _free_windows(plan)
    debts = [
        Debt(
            node=book.slots.node[slots[0]],
            mva_per_mw=book.slots.mva_per_mw[slots[0]],
            periods=book.slots.period[slots],
            cap_mw=book.of_slots(book.most_mw)[slots[0]],
            mw=plan.payback_mw[slots],
        )
        for slots in windows
    ]
    most_excess = {
        state: np.maximum(flow.excess, -_MARGIN_POINTS) for state, flow in optimum.flows.items()
    }
    best = optimum
    for placed, flows in fillings(network, optimum.flows, debts, plan.limits, most_excess):
        if all(
            (flow.excess <= np.maximum(most_excess[state] + _FLOW_NOISE_POINTS, 0.0)).all()
            for state, flow in flows.items()
        ):
            mw = plan.mw.copy()
            for slots, debt in zip(windows, placed, strict=True):
                book.of_slots(mw)[slots] = debt.mw
            best = replace(optimum, plan=replace(plan, mw=mw), flows={**optimum.flows, **flows})
    return best


def _free_windows(plan: Plan) -> list[Integers]:
    """Return the slots between which each offer's payback can move at no cost.

    Payback that moves a limit with a shadow price is not free to move.
    """
    book = plan.book
    owed = book.payback_factor * plan.activation_mw * (plan.activation_mw > DUST_MW)
    debtors = np.sort(np.argsort(-owed, kind="stable")[: min(np.count_nonzero(owed), _MOST_DEBTS)])
    charges = plan.charges.credited + plan.charges.traces
    is_free = book.of_slots((np.abs(charges) <= TIE_BREAKER_CEILING) & (book.most_mw > 0))
    firsts, ends = np.searchsorted(book.slots.offer, [debtors, debtors + 1])
    windows = (
        first + np.flatnonzero(is_free[first:end]) for first, end in zip(firsts, ends, strict=True)
    )
    return [slots for slots in windows if len(slots) > 1 and plan.payback_mw[slots].sum() > DUST_MW]
