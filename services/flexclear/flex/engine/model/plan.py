"""What goes into one solve of the model, and what comes out of it.

Excess and headroom are in *points*: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.cuts import Cuts
from flexclear.flex.engine.network.states import OperatingState

# Tie-breakers are prices per MWh that lie far below a cent.
PER_ACTIVATION = 1e-4
"""It keeps the model from buying more than is needed."""
PER_PLACE_IN_WINDOW = 1e-5
"""It makes payback prefer the first periods of its window, until it is levelled."""
TIE_BREAKER_CEILING = 2e-3
"""The tie-breakers together stay below it, so a smaller price is their artefact and no cost."""


@dataclass(frozen=True)
class Region:
    """The box in which a plan is sought. All arrays are by column of the book."""

    least_mw: Floats
    most_mw: Floats
    tie_breakers: Floats
    is_milp: bool = False
    """Whether the solver is to choose among offers with a minimum or a fee, which makes a MILP."""
    fees_per_hour: float = 0.0
    """The offers that a MILP has chosen count so much against the budget, whatever their MW."""
    is_chosen: bool = False
    """Whether the search starts from a MILP's choice, which can be made again if it fails."""

    @classmethod
    def of_whole_book(cls, book: Book) -> "Region":
        first_slot = np.searchsorted(book.slots.offer, book.slots.offer)
        delay = book.slots.period - book.slots.period[first_slot]
        tie_breakers = np.append(
            np.full(book.offer_count, PER_ACTIVATION), PER_PLACE_IN_WINDOW * delay
        )
        return cls(np.zeros(len(book.most_mw)), book.most_mw, tie_breakers)

    def with_offers_between(self, least_mw: Floats, most_mw: Floats) -> "Region":
        """Narrow the bounds of the offers, and keep those of the slots."""
        least, most = self.least_mw.copy(), self.most_mw.copy()
        most[: len(most_mw)] = np.minimum(most_mw, most[: len(most_mw)])
        least[: len(least_mw)] = np.minimum(least_mw, most[: len(most_mw)])
        return replace(self, least_mw=least, most_mw=most)


@dataclass(frozen=True)
class SolvedCuts:
    """One operating state's cuts, with what a plan says of each."""

    cuts: Cuts
    excess: Floats
    """The points by which the plan expects the limit to stay broken."""
    shadow_price: Floats
    """The cost per hour of a point of headroom, by which the plan is the model's optimum."""
    saving: Floats
    """The shadow price with a little more headroom. It is lower where a bid fills the limit."""
    relief_price: Floats
    """The points of violation that one more point of headroom would save, if any remain."""

    @property
    def is_scarce(self) -> Flags:
        """Whether more headroom would lessen a violation, and so has no price in money."""
        return self.relief_price > 1e-6


@dataclass(frozen=True)
class Charges:
    """What the headroom costs that one MW of each column uses. Relief makes a charge negative."""

    credited: Floats
    """This part is for all harm, and for relief that is strong enough to be a reason for buying."""
    traces: Floats
    """This is the rest, for weaker relief. The bound between the two is in `cuts.py`."""


@dataclass(frozen=True)
class Plan:
    book: Book
    mw: Floats
    """The MW of each column: what is activated of each offer, and paid back in each slot."""
    states: Mapping[OperatingState, SolvedCuts]
    offer_price: Floats
    """What one more MWh of each offer costs, with the duals of its product's constraints."""
    violation: float = 0.0
    """The points of excess that the plan expects to remain, over all limits and states."""
    gap: float = 0.0
    budget_relief_price: float = 0.0
    """The points of violation that one more unit of budget for each hour would remove."""
    budget_price: float = 0.0
    """The dual of the budget once the cost is minimised, by which every price counts more."""
    crowding: Floats | float = 0.0
    """By column, what the capacity is worth that a MW takes from other bids of its portfolio."""
    crowding_relief: Floats | float = 0.0
    """The same in points of violation, if any remain."""

    @property
    def activation_mw(self) -> Floats:
        return self.mw[: self.book.offer_count]

    @property
    def payback_mw(self) -> Floats:
        return self.mw[self.book.offer_count :]

    @cached_property
    def cost_per_hour(self) -> float:
        return self.book.cost_per_hour(self.mw)

    @property
    def limits(self) -> Integers:
        """The limits that have a cut in any state."""
        by_state = [solved.cuts.limit for solved in self.states.values()]
        return np.unique(np.concatenate([np.zeros(0, np.intp), *by_state]))

    @property
    def has_scarce_limits(self) -> bool:
        return any(solved.is_scarce.any() for solved in self.states.values())

    @cached_property
    def charges(self) -> Charges:
        """The charges at the plan's shadow prices."""
        prices = {state: solved.shadow_price for state, solved in self.states.items()}
        return self.charges_at(prices, self.crowding)

    def charges_at(
        self, prices: Mapping[OperatingState, Floats], crowding: Floats | float = 0.0
    ) -> Charges:
        """Return the charges at these prices for a point of headroom, by state and cut."""
        whole, traces = np.zeros((2, len(self.mw)))
        for state, by_cut in prices.items():
            if (is_priced := by_cut != 0).any():
                effects = self.states[state].cuts.effects(self.book, cuts=is_priced)
                whole[effects.columns] += effects.per_mw @ by_cut[is_priced]
                traces[effects.columns] += (effects.per_mw * effects.is_trace) @ by_cut[is_priced]
        return Charges(whole - traces + crowding, traces)

    @cached_property
    def has_credit(self) -> Flags:
        """Whether the activation of each offer does more for any cut than a trace."""
        book, has_credit = self.book, np.zeros(self.book.offer_count, bool)
        is_usable_offer = np.append(book.is_usable, np.zeros(len(book.slots.offer), bool))
        for solved in self.states.values():
            has_credit[solved.cuts.effects(book, is_usable_offer).credited_columns] = True
        return has_credit
