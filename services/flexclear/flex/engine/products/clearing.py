"""The part that a product takes in a clearing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from flexclear.contracts.flex.clearing import Outcome
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.solution.optimum import Optimum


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

    def revise_offers(self, optimum: Optimum) -> bool:
        """Say whether the search must be repeated, because `offers` now returns other ones.

        A product may so leave a costly rule out of the model until an answer breaks it. It has to
        stop asking after a bounded number of searches.
        """
        return False

    def finish(self, optimum: Optimum) -> Optimum:
        """Return the last search's answer, with what the product changes in it at no cost."""
        return optimum

    @abstractmethod
    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        """Return the outcome with this product's awards, their cost, and its rejections."""
