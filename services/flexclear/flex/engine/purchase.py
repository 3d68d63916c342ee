"""Buying a day: the search for firm bids, and then each product's awards."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from flexclear.contracts.flex.clearing import Outcome
from flexclear.core.memory import release_freed_memory
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.network.flows import period_voltages
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.pricing.outcome import outcome_without_awards
from flexclear.flex.engine.products import of_each_product
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.products.options.firm_cover import covering_purchase
from flexclear.flex.engine.solution.fault_generation import secure_purchase
from flexclear.flex.engine.solution.levelling import with_level_payback
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.search import optimise
from flexclear.flex.engine.verifier.flows import Starts

_LEAST_SECONDS = 5.0
"""A further search gets so long even when the clearing's time is up."""


@dataclass(frozen=True)
class Bought:
    """An outcome that is yet to be verified."""

    outcome: Outcome
    voltages: tuple[Starts, Starts]
    """The verifier starts its flows from these, before and after the awards."""


@dataclass(frozen=True)
class Buyer:
    case: FlexCase
    network: Network
    deadline: float
    progress: Progress

    def buy(
        self,
        stand_in: Collection[int] = (),
        covered: Collection[int] = (),
        on_bought: Callable[[], object] = lambda: None,
    ) -> Bought:
        """Return the awards of a day on which the `stand_in` periods are firm too.

        In the `covered` periods, the firm awards also answer for the safe share of the scenarios.
        """
        case, products = self.case, list[ProductClearing]()
        duties, kinds = case.duties(stand_in), of_each_product("Clearing")

        def search(network: Network) -> Optimum:
            products[:] = [kind(case, network, self.deadline, self.progress) for kind in kinds]
            return self._search(network, products)

        secured = covering_purchase(
            case,
            self.network.with_firm_periods(duties.firm),
            duties.options & {*covered},
            lambda network: secure_purchase(network, duties.guarded, search),
        )
        purchase = Appraisal(secured, duties)
        if self.network.faults:  # Their states have taken many tangents.
            release_freed_memory()
        on_bought()
        outcome = outcome_without_awards(case, purchase)
        outcome = outcome.model_copy(update={"stand_in_periods": sorted(stand_in)})
        for product in products:
            outcome = product.award(outcome, purchase)
        flows = purchase.network.before, purchase.after
        return Bought(outcome, (period_voltages(flows[0]), period_voltages(flows[1])))

    def _search(self, network: Network, products: list[ProductClearing]) -> Optimum:
        """Search again for as long as a product finds a rule broken that its offers left out."""
        optimum = self._optimise(network, products, rounds=0)
        while sum(product.revise_offers(optimum) for product in products):
            optimum = self._optimise(network, products, optimum.rounds)
        for product in products:
            optimum = product.finish(optimum)
        return with_level_payback(network, optimum)

    def _optimise(self, network: Network, products: list[ProductClearing], rounds: int) -> Optimum:
        """Search once. Earlier searches have made so many `rounds`."""

        def on_round(number: int) -> None:
            number += rounds
            self.progress(f"solving, round {number}", 0.5 - 0.4 * 0.75 ** (number - 1))

        offers = [offers for product in products for offers in product.offers()]
        asked = self.case.options
        least_seconds = min(_LEAST_SECONDS, asked.time_limit_seconds)
        seconds = max(self.deadline - time.monotonic(), least_seconds)
        settings = asked.model_copy(update={"time_limit_seconds": seconds})
        optimum = optimise(network, offers, settings, on_round, self.case.spending)
        return replace(optimum, rounds=rounds + optimum.rounds)
