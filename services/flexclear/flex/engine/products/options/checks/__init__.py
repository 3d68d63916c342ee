"""What the verifier checks of options, and of the risk that they leave."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from flexclear.contracts.common import Check
from flexclear.contracts.verification import check
from flexclear.flex.engine.products.options.checks import changes, reservations, risks
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.flows import Injected, Injections
from flexclear.flex.engine.verifier.product import ProductChecks
from flexclear.flex.engine.verifier.splits import SplitFlow


class Checks(ProductChecks):
    is_firm = False

    def award_checks(self) -> Iterator[Check]:
        yield check("reservations", reservations.reservation_faults(self.case, self.outcome))

    def amounts(self) -> Iterable[Decimal]:
        return [reservation.fee for reservation in self.outcome.reservations]

    def injections(self) -> Iterable[Injected]:
        """An option injects nothing until it is used."""
        return ()

    def cost_faults(self) -> Iterable[str]:
        return reservations.cover_faults(self.case, self.outcome)

    def grid_checks(self, reference: SplitFlow, added: Injections) -> Iterator[Check]:
        faults = reservations.stress_faults(self.case, self.outcome, reference, added)
        yield check("stress_tests", faults)
        if self.outcome.standby:
            yield check(
                "standby", reservations.standby_faults(self.case, self.outcome, reference, added)
            )

    def shortfalls(self) -> Iterator[str]:
        for stated in self.outcome.cover.options if self.outcome.cover else ():
            if stated.safe_share < round(self.case.safe_share, 9):
                yield f"period {stated.period} is short of options"
        for plan in self.outcome.standby:
            if not plan.safe:
                yield f"period {plan.period} is short of standby"

    def further_checks(self, day: BoughtDay) -> Iterator[Check]:
        if (cover := self.outcome.cover) and (uncertainty := self.case.uncertainty):
            yield check("risk", risks.risk_faults(day, cover, uncertainty))
            if day.gap < 1 and cover.options and not self.case.spending.limits_the_choice:
                faults = changes.better_options_faults(day, cover, uncertainty)
                yield check("option_change", faults, "optimality")

    def scope(self, checked: set[str], gap: str) -> tuple[list[str], list[str]]:
        proven, not_proven = [], []
        if "risk" in checked:
            proven.append(
                "The stated risks agree with pandapower on the verifier's own sample of scenarios, "
                f"in up to {risks.MOST_PERIODS + 1} periods."
            )
            not_proven.append("A sample cannot show a small error in a risk.")
        if "option_change" in checked:
            proven.append(
                "In those periods, no other option without payback serves the scenarios that "
                f"options were sized for better, by more than {gap}."
            )
        if len(self.outcome.standby) > reservations.MOST_STANDBY_PLANS:
            not_proven.append(
                f"Only {reservations.MOST_STANDBY_PLANS} of the standby plans were run."
            )
        is_sized_for_standby = any(plan.sized_for for plan in self.outcome.standby)
        if self.outcome.reservations and (
            is_sized_for_standby or self.case.spending.limits_the_choice
        ):
            not_proven.append(
                "Options for faults, or under spending limits, may not be the cheapest."
            )
        if self.outcome.reservations:
            not_proven.append(
                "The room for the options' payback is only checked when they are used."
            )
        return proven, not_proven
