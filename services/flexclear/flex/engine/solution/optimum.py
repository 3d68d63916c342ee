"""What a search returns: a plan, and the AC flows that bear it out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Complexes, Floats
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.model.plan import Plan
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState


@dataclass(frozen=True)
class Optimum:
    plan: Plan
    flows: Mapping[OperatingState, Flow]
    """The flow with the plan applied, for each state in which the book can change anything."""
    rounds: int = 0
    gap: float = 0.0
    """How much better the best plan may be, as a share. 1 means that this is unknown."""
    converged: bool = True
    is_rough: bool = False
    """Whether it comes from the quick search among thousands of violations."""

    def after(self, network: Network) -> dict[OperatingState, Flow | None]:
        """Return the flow of every state of the network, with the plan applied."""
        return {**network.before, **self.flows}

    def added(self, network: Network) -> Complexes:
        """Return the MVA that the plan injects, by period and place."""
        added = np.zeros((network.period_count + 1, network.place_count), complex)
        for state, flow in self.flows.items():
            added[state.period] = flow.added
        return added

    def activation_mw(self, offers: Offers) -> Floats:
        """Return what is bought of each offer of one product."""
        return self.plan.mw[self.plan.book.columns_of[offers]]

    def payback_mw(self, offers: Offers) -> Floats:
        """Return what is paid back in each slot of one product."""
        book = self.plan.book
        columns, debtor = book.columns_of[offers], book.slots.offer
        return self.plan.payback_mw[slice(*np.searchsorted(debtor, [columns.start, columns.stop]))]

    def sort_key(self) -> tuple[float, float]:
        """Return the violation on the AC grid and then the cost, so that less is better."""
        violation = sum(flow.excess[flow.broken].sum() for flow in self.flows.values())
        return round(violation, 3), self.plan.cost_per_hour
