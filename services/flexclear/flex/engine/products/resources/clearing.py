"""Stating how much of the held options their resources' limits leave usable."""

from flexclear.contracts.flex.clearing import LimitedOption, Outcome
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.products.resources.allowance import usable_held_options


class Clearing(ProductClearing):
    def offers(self) -> list[Offers]:
        """A resource's limits are part of the offers that name it."""
        return []

    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        usable_mw = {option.id: option.quantity_mw for option in usable_held_options(self.case)}
        limited = [
            LimitedOption(block=option.id, mw=mw)
            for option in self.case.held_options
            if (mw := usable_mw.get(option.id, 0.0)) < option.quantity_mw
        ]
        return outcome.model_copy(update={"limited_options": limited})
