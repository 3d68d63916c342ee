"""What the verifier checks of profiles."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

import numpy as np

from flexclear.contracts.common import Check
from flexclear.contracts.flex.clearing import Move, Profile, ProfileOption, ProfileOutcome, Reason
from flexclear.contracts.verification import check
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.flows import Injected
from flexclear.flex.engine.verifier.lots import Injection, Lot
from flexclear.flex.engine.verifier.product import ProductChecks
from flexclear.flex.engine.verifier.sources import place_of

_HALF_A_DIGIT = Decimal("0.00005")


class Checks(ProductChecks):
    def award_checks(self) -> Iterator[Check]:
        yield check("profiles", self._answer_faults())

    def amounts(self) -> Iterable[Decimal]:
        return [answer.amount for answer in self.outcome.profiles]

    def injections(self) -> Iterator[Injected]:
        for profile, answer in self._answered():
            for move in answer.moves:
                mva = _sign(move) * move.quantity_mw
                yield Injected(move.period, place_of(move.bus, profile.portfolio, mva), mva)

    def needs_whole_numbers(self) -> bool:
        return bool(self.case.profiles)

    def further_checks(self, day: BoughtDay) -> Iterator[Check]:
        faults = (
            f"{profile.id} is ordered at a price per MWh that no block may ask"
            for profile, answer in self._answered()
            for alternative in profile.options
            if alternative.name == answer.option and not _keeps_to_price_limit(day, alternative)
        )
        yield check("price_limit", faults, "optimality")

    def scope(self, checked: set[str], gap: str) -> tuple[list[str], list[str]]:
        return [], []

    def reason_faults(self, day: BoughtDay) -> Iterator[str]:
        for profile, answer in self._answered():
            if answer.reason and (why := _why_not(day, profile, answer.reason)):
                yield f"{profile.id} is rejected as {answer.reason}, but {why}"

    def bought_lots(self, day: BoughtDay) -> Iterable[Lot]:
        ordered = [answer for bid, answer in self._answered() if answer.moves and not bid.portfolio]
        return [_lot(order.profile, order.moves, 1.0, float(order.amount)) for order in ordered]

    def offered_lots(self, day: BoughtDay) -> Iterator[Lot]:
        """Yield each alternative that could have been ordered, at its least factor and whole."""
        spending, hours = self.case.spending, self.case.horizon.period_hours
        if (
            not day.firm
            or self.case.options.min_effectiveness
            or spending.relief_worth_per_mwh is not None
        ):
            return
        for profile, answer in self._answered():
            for alternative in (
                profile.options if answer.option is None and not profile.portfolio else ()
            ):
                is_open = all(day.is_open(move.period, move.bus) for move in alternative.moves)
                is_barred = spending.is_above_cap(
                    alternative.price_per_mwh(hours, day.congested_periods)
                )
                if is_open and not is_barred and _keeps_to_price_limit(day, alternative):
                    for factor in sorted({alternative.min_activation_factor, 1.0}):
                        yield _lot(
                            profile.id, alternative.moves, factor, factor * alternative.price
                        )

    def _answered(self) -> Iterator[tuple[Profile, ProfileOutcome]]:
        return zip(self.case.profiles, self.outcome.profiles, strict=True)

    def _answer_faults(self) -> Iterator[str]:
        answered = [(answer.profile, answer.aggregator) for answer in self.outcome.profiles]
        if answered != [(profile.id, profile.aggregator) for profile in self.case.profiles]:
            yield "the profiles that were offered are not each answered once"
            return
        for profile, answer in self._answered():
            alternatives = {alternative.name: alternative for alternative in profile.options}
            if answer.option in alternatives:
                faults = _order_faults(self.case, alternatives[answer.option], answer)
                yield from (f"{profile.id} {fault}" for fault in faults)
            elif any(
                [answer.option, answer.factor, answer.amount, answer.moves, not answer.reason]
            ):
                yield f"{profile.id} is neither ordered in one of its options nor rejected"


def _order_faults(
    case: FlexCase, alternative: ProfileOption, order: ProfileOutcome
) -> Iterator[str]:
    factor = Decimal(str(order.factor))
    if not alternative.min_activation_factor <= order.factor <= 1 or factor * 100 % 1:
        yield f"is ordered with the factor {factor}, which is not offered"
    if abs(order.amount - factor * Decimal(str(alternative.price))) > _HALF_A_DIGIT:
        yield f"is paid {order.amount}, not its factor times its price"
    wanted = [(move.bus, move.period, move.direction) for move in alternative.moves]
    if wanted != [(move.bus, move.period, move.direction) for move in order.moves] or any(
        abs(ordered.quantity_mw - order.factor * offered.quantity_mw) > 1e-9
        for ordered, offered in zip(order.moves, alternative.moves, strict=True)
    ):
        yield "is not ordered by one factor in all its moves"
    if any(move.period < case.first_period for move in alternative.moves):
        yield "is ordered for a period that is over"


def _keeps_to_price_limit(day: BoughtDay, alternative: ProfileOption) -> bool:
    return alternative.keeps_to_price_limit(day.case.horizon.period_hours, day.congested_periods)


def _why_not(day: BoughtDay, profile: Profile, reason: Reason) -> str | None:
    """Say why this reason cannot be true, or return None if it can."""
    moves = [move for alternative in profile.options for move in alternative.moves]
    if not any(move.period in day.firm for move in moves):
        return None if reason == "not_called_for" else "the call did not ask for its periods"
    is_legal = all(_keeps_to_price_limit(day, alternative) for alternative in profile.options)
    if reason == "not_called_for" and is_legal:
        return "the call asked for firm bids in its periods"
    spending, hours = day.case.spending, day.case.horizon.period_hours
    prices = (bid.price_per_mwh(hours, day.congested_periods) for bid in profile.options)
    if reason == "above_price_cap" and not any(map(spending.is_above_cap, prices)):
        return "its price is not"
    if (reason, None) in (
        ("over_budget", spending.budget),
        ("above_relief_worth", spending.relief_worth_per_mwh),
    ):
        return "the call has no such limit"
    if reason in ("no_payback_room", "minimum_too_large", "power_flow_diverged"):
        return "that is a reason for blocks"
    return None


def _lot(name: str, moves: list[Move], factor: float, cost: float) -> Lot:
    """Make a lot that is all or nothing. Its MW are those of the period in which it moves most."""
    periods = [move.period for move in moves]
    peak_mw = float(np.bincount(periods, [move.quantity_mw for move in moves]).max())
    injections = [
        Injection(move.period, move.bus, _sign(move) * move.quantity_mw / peak_mw) for move in moves
    ]
    mw = factor * peak_mw
    return Lot(name, injections, mw, least_mw=mw, cost_per_mw=cost / mw, stands_alone=True)


def _sign(move: Move) -> complex:
    return complex(1 if move.direction == "up" else -1)
