"""Ordering profiles: which alternatives may be ordered, what is, and why the others are not."""

from collections import defaultdict
from decimal import Decimal
from functools import cached_property, partial
from itertools import filterfalse, groupby

import numpy as np

from flexclear.contracts.flex.clearing import (
    Direction,
    Move,
    Outcome,
    Profile,
    ProfileOption,
    ProfileOutcome,
    Reason,
)
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.network.flows import run_flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.pricing.appraisal import HALF_A_CENT, Appraisal
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.products.profiles.offers import ProfileOffers


class Clearing(ProductClearing):
    def offers(self) -> list[Offers]:
        return [self._offers] if self.case.profiles else []

    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        if not self.case.profiles:
            return outcome
        offers, orders = self._offers, {}
        factors = offers.factors(purchase.optimum.activation_mw(offers))
        for offer in np.flatnonzero(factors):
            profile = self.case.profiles[offers.profile_of[offer]]
            orders[profile.id] = _order(profile, offers.alternatives[offer], float(factors[offer]))
        answers = [
            orders.get(profile.id) or _refusal(profile, self._reason(number, purchase))
            for number, profile in enumerate(self.case.profiles)
        ]
        cost = outcome.cost + sum(answer.amount for answer in answers)
        return outcome.model_copy(update={"profiles": answers, "cost": cost})

    @cached_property
    def _offers(self) -> ProfileOffers:
        by_profile = [
            [*filter(self._keeps_to_price_limit, profile.options)]
            for profile in self.case.profiles
            if self.network.firm_periods
        ]
        portfolios = [profile.portfolio for profile in self.case.profiles]
        return ProfileOffers(by_profile, portfolios, self.network)

    @cached_property
    def _congested_periods(self) -> set[int]:
        return self.network.congested_periods()

    def _keeps_to_price_limit(self, alternative: ProfileOption) -> bool:
        """An alternative may ask no more for a MWh than a block may."""
        hours = self.case.horizon.period_hours
        return alternative.keeps_to_price_limit(hours, self._congested_periods)

    def _reason(self, number: int, purchase: Appraisal) -> Reason:
        """Say why a profile was not ordered, by the alternative that came closest."""
        alternatives, offers = self.case.profiles[number].options, self._offers
        periods = {move.period for alternative in alternatives for move in alternative.moves}
        if periods.isdisjoint(self.network.firm_periods):
            return "not_called_for"
        columns = purchase.book.columns_of[offers]
        has_credit, margins = purchase.plan.has_credit[columns], purchase.margin_per_mwh[columns]
        portfolio = self.case.profiles[number].portfolio
        helps = partial(self._helps, portfolio)
        if portfolio:  # The cuts know only the next of its members.
            has_credit = purchase.book.is_usable[columns]
        helpful = [
            offer
            for offer in range(*np.searchsorted(offers.profile_of, [number, number + 1]))
            if has_credit[offer] and any(map(helps, offers.alternatives[offer].moves))
        ]
        mine = slice(*(columns.start + np.searchsorted(offers.profile_of, [number, number + 1])))
        book = purchase.book
        if not helpful and book.is_above_cap[mine].any():
            return "above_price_cap"
        would_help = any(helps(move) for bid in alternatives for move in bid.moves)
        if not helpful and would_help and book.is_above_worth[mine].any():
            return "above_relief_worth"
        beyond_limit = [bid.price for bid in filterfalse(self._keeps_to_price_limit, alternatives)]
        if not helpful and beyond_limit:  # A hugely negative price is barred, but is not dear.
            return "too_dear" if max(beyond_limit) > 0 else "not_called_for"
        if not helpful:
            return "no_effect"
        if not (fitting := [offer for offer in helpful if self._fits(offer, portfolio, purchase)]):
            return "causes_violation"
        if purchase.plan.violation > TOLERANCE and all(
            purchase.is_over_budget(columns.start + offer) for offer in fitting
        ):
            return "over_budget"
        is_worth_it = margins[fitting].max() > -HALF_A_CENT or purchase.plan.has_scarce_limits
        return "displaced" if is_worth_it else "too_dear"

    def _helps(self, portfolio: str | None, move: Move) -> bool:
        buses = self._member_buses[portfolio] if portfolio else {move.bus}
        return not buses.isdisjoint(self._helpful_buses[move.period, move.direction])

    @cached_property
    def _member_buses(self) -> dict[str, set[int]]:
        buses = defaultdict(set)
        for member in self.case.portfolios:
            buses[member.portfolio].add(member.bus)
        return buses

    @cached_property
    def _helpful_buses(self) -> dict[tuple[int, Direction], set[int]]:
        network, buses = self.network, defaultdict(set)
        for state in (state for state in network.states if state.is_firm):
            for need in network.needs(state, network.before[state]):
                buses[need.period, need.direction].update(need.buses)
        return buses

    def _fits(self, offer: int, portfolio: str | None, purchase: Appraisal) -> bool:
        """Say whether the grid could take the least of an offer where it does not help."""
        network, alternative = self.network, self._offers.alternatives[offer]
        states = network.states_by_period()
        for period, group in groupby(alternative.moves, lambda move: move.period):
            if any(map(partial(self._helps, portfolio), moves := list(group))):
                continue
            for after in filter(None, (purchase.after[state] for state in states.get(period, ()))):
                added, factor = after.added.copy(), alternative.min_activation_factor
                for move in moves:
                    place = network.portfolios.place(portfolio, move.bus, move.injection_mw)
                    added[place] += factor * move.injection_mw
                flow = run_flow(after.state, added, after)
                if flow is None or (flow.excess > np.maximum(after.excess, 0) + TOLERANCE).any():
                    return False
        return True


def _order(profile: Profile, alternative: ProfileOption, factor: float) -> ProfileOutcome:
    amount = Decimal(str(factor)) * Decimal(str(alternative.price))
    return ProfileOutcome(
        profile=profile.id,
        aggregator=profile.aggregator,
        option=alternative.name,
        factor=factor,
        amount=amount.quantize(Decimal("0.0001")) + 0,  # Adding zero turns -0 into 0.
        moves=[
            move.model_copy(update={"quantity_mw": round(factor * move.quantity_mw, 12)})
            for move in alternative.moves
        ],
        reason=None,
    )


def _refusal(profile: Profile, reason: Reason) -> ProfileOutcome:
    return ProfileOutcome(
        profile=profile.id,
        aggregator=profile.aggregator,
        option=None,
        factor=0,
        amount=0,
        moves=[],
        reason=reason,
    )
