"""What a product puts into the model.

An *offer* is one quantity that can be bought, in MW. Its *moves* say what that injects, where and
when. Its MW are never negative, so a device that moves both ways makes two offers. *Payback* is the
rebound: energy that is taken back in other periods. An offer's *slots* are the periods for that.
"""

from dataclasses import dataclass, field

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.flex.engine.network.states import OperatingState

DUST_MW = 1e-7
"""The solver's tolerance. A smaller quantity is zero."""


@dataclass(frozen=True)
class Moves:
    """A table whose rows each say what one MW of an offer injects at one place in one period."""

    offer: Integers = field(default_factory=lambda: np.zeros(0, np.intp))
    period: Integers = field(default_factory=lambda: np.zeros(0, np.intp))
    node: Integers = field(default_factory=lambda: np.zeros(0, np.intp))
    """This is the place: a node, or the one that the network has for a portfolio."""
    mva_per_mw: Complexes = field(default_factory=lambda: np.zeros(0, complex))


@dataclass(frozen=True)
class Slots(Moves):
    """Moves of payback, sorted by offer and period. The model chooses the MW of each.

    The slots of one offer differ only in their period.
    """

    cap_mw: Floats = field(default_factory=lambda: np.zeros(0))


class Offers:
    """All offers of one product, as arrays by offer.

    As it stands, an offer is paid its price for each MWh, and is bought not at all or from its
    minimum up. A product overrides the methods in which it differs from that.
    """

    may_be_left_out = False
    """Whether column generation may leave offers out. No offer may then need another one."""
    most_nodes: int | None = None
    """With it, a MILP that has these offers stops after so many nodes, unless its gap is 0."""
    has_held_options = False
    """Whether the options of earlier calls are among the offers, and may use their capacity."""

    def __init__(
        self, quantity_mw: Floats, min_quantity_mw: Floats, price_per_mwh: Floats, moves: Moves
    ) -> None:
        self.quantity_mw, self.min_quantity_mw = quantity_mw, min_quantity_mw
        self.price_per_mwh, self.moves = price_per_mwh, moves
        self.fee: Floats = np.zeros(len(quantity_mw))
        """It is owed for any part of an offer. A product with fees pays them in `formulate`."""
        self.most_mw = quantity_mw
        """The most that can be activated. A product lowers it where its terms allow no more."""
        self.payback_factor: Floats = np.zeros(len(quantity_mw))
        """It counts only the payback that lands in the slots, and none in the next day."""
        self.slots = Slots()

    def acts_in(self, state: OperatingState) -> Flags:
        """Say which offers act in this state, if they have a move or a slot in its period."""
        return np.ones(len(self.quantity_mw), bool)

    def with_companions(self, is_effective: Flags) -> Flags:
        """Add those offers without which the effective ones cannot be used, such as recharging."""
        return is_effective

    def price_for_cap(self) -> Floats:
        """Return the price per MWh that a price cap is held against."""
        return self.price_per_mwh

    def barred_by_worth(self, worth_per_mwh: Floats) -> Flags:
        """Say which offers are ruled out, if the relief that each gives is worth so much."""
        return self.price_per_mwh > worth_per_mwh

    def price_for_estimate(self, is_wanted: Flags) -> Floats:
        """Return the price at which the cost curve counts each of these wanted offers."""
        return self.price_per_mwh

    def mw_for_estimate(self, is_wanted: Flags) -> Floats:
        """Return the MW that the cost curve may count on, if all these offers are wanted."""
        return self.quantity_mw

    def needs_whole_numbers(self) -> Flags:
        """Say which offers a MILP has to choose. If none does, `formulate` is never given one."""
        return np.asarray(self.min_quantity_mw + self.fee > 0)

    def formulate(self, model: Formulation, activation: Linear, is_milp: bool) -> Linear | None:
        """Add the product's cost and constraints. Only a MILP may get whole numbers.

        Return what counts against a budget in an hour, if that is not price times activation.
        """
        model.pay(self.price_per_mwh * activation)
        if is_milp:
            self.require_minimums(model, activation)
        return None

    def require_minimums(self, model: Formulation, activation: Linear) -> Linear:
        """Require minimum * accepted <= activation <= quantity * accepted. Return `accepted`."""
        has_minimum = self.min_quantity_mw > 0
        accepted = model.variables("accepted", upper=has_minimum, whole=True)
        least, most = self.min_quantity_mw * accepted, self.quantity_mw * accepted
        model.require("minimum_quantity", activation >= least, where=has_minimum)
        model.require("maximum_quantity", activation <= most, where=has_minimum)
        return accepted

    def cost_per_hour(self, activation_mw: Floats) -> float:
        return float(self.price_per_mwh @ activation_mw)

    def accepted(self, activation_mw: Floats, share_of_minimum: float) -> Flags:
        """Say which offers these quantities accept, because they reach a share of the minimum."""
        return activation_mw >= share_of_minimum * self.min_quantity_mw

    def bounds_once_chosen(self, accepted: Flags, activation_mw: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most MW of each offer that keep to a choice in whole numbers."""
        return accepted * self.min_quantity_mw, accepted * self.quantity_mw

    def fees_once_chosen(self, accepted: Flags) -> float:
        """Return what a choice in whole numbers counts against a budget, whatever its MW."""
        return 0.0

    def charges_per_purchase(self, charges: Floats) -> Floats:
        """Add up the charges for headroom of those offers that one payment buys together."""
        return charges
