"""What the verifier asks of each product."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from flexclear.contracts.common import Check
from flexclear.contracts.flex.clearing import Purchase
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.flows import Injected, Injections
from flexclear.flex.engine.verifier.lots import Lot
from flexclear.flex.engine.verifier.splits import SplitFlow

MONEY = Decimal("0.000001")
"""An amount may be off by so much."""


@dataclass
class ProductChecks(ABC):
    """The methods are called in this order, and each may rely on the checks before it.

    Only the first three are needed to prove an answer safe. The others let the verifier judge how
    good it is, and by default add nothing.
    """

    case: FlexCase
    outcome: Purchase

    plural: ClassVar[str] = "one kind of bid"
    """A report calls the product's bids by this name, if their choice is not checked."""
    is_firm: ClassVar[bool] = True
    """Whether its amounts belong to the firm purchase, to which the result's gap refers."""

    @abstractmethod
    def award_checks(self) -> Iterator[Check]:
        """Hold the product's awards against its bids."""

    @abstractmethod
    def amounts(self) -> Iterable[Decimal]:
        """Return what the result pays for each award."""

    @abstractmethod
    def injections(self) -> Iterable[Injected]:
        """Return what the awards inject for certain."""

    def cost_faults(self) -> Iterable[str]:
        """Return what is wrong with the amounts, unless `award_checks` covers them."""
        return ()

    def grid_checks(self, reference: SplitFlow, added: Injections) -> Iterable[Check]:
        """Check further claims about the grid, on top of what all awards have `added`."""
        return ()

    def shortfalls(self) -> Iterable[str]:
        """Name what the product fails to cover, which makes the result partial."""
        return ()

    def droppable_bid_count(self) -> int:
        """Count the bids that column generation may have left out."""
        return 0

    def needs_whole_numbers(self) -> bool:
        """Say whether any firm bid has a minimum."""
        return False

    def further_checks(self, day: BoughtDay) -> Iterable[Check]:
        """Check what needs the gradients of the day after clearing."""
        return ()

    def reason_faults(self, day: BoughtDay) -> Iterable[str]:
        """Return each reason for a rejection that cannot be true."""
        return ()

    def bought_lots(self, day: BoughtDay) -> Iterable[Lot]:
        """Return the firm awards that a better purchase might give back."""
        return ()

    def offered_lots(self, day: BoughtDay) -> Iterable[Lot]:
        """Return what a better purchase might take up."""
        return ()

    def scope(self, checked: set[str], gap: str) -> tuple[list[str], list[str]]:
        """Say what the checks that were made prove, within the `gap`, and what they leave open.

        A product whose bids are tried as lots overrides this, and drops the caveat.
        """
        caveat = f"What is proven of the choice of bids does not hold for {self.plural}."
        return [], [f"{caveat} Such bids were checked for safety only."]
