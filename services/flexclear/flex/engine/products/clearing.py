"""The part that a product takes in a clearing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from flexclear.contracts.flex.clearing import Outcome
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.pricing.appraisal import Appraisal


@dataclass
class ProductClearing(ABC):
    """The offers of all products are bought in one search. Then each adds its awards in turn."""

    case: FlexCase
    network: Network
    deadline: float
    """The reading of `time.monotonic` at which the case's time limit passes."""
    progress: Progress

    @abstractmethod
    def offers(self) -> list[Offers]:
        """Return what the product puts into the model of the firm purchase.

        Keep these objects, since `award` looks up what was bought by them.
        """

    @abstractmethod
    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        """Return the outcome with this product's awards, their cost, and its rejections."""
