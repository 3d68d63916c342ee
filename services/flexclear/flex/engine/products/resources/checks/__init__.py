"""What the verifier checks of the limits of resources."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from flexclear.contracts.common import Check
from flexclear.contracts.flex.clearing import Battery, Block
from flexclear.contracts.verification import check
from flexclear.flex.engine.products.resources.checks.days import LimitedBlocks, resource_days
from flexclear.flex.engine.verifier.flows import Injected
from flexclear.flex.engine.verifier.product import ProductChecks


class Checks(ProductChecks):
    def award_checks(self) -> Iterator[Check]:
        if self.case.resources or self.outcome.limited_options or any(self._unknown_resources()):
            yield check("run_limits", self._faults())

    def amounts(self) -> Iterable[Decimal]:
        return ()

    def injections(self) -> Iterable[Injected]:
        return ()

    def needs_whole_numbers(self) -> bool:
        return any(day.has_timing for day in resource_days(self.case, self.outcome).values())

    def scope(self, checked: set[str], gap: str) -> tuple[list[str], list[str]]:
        if "run_limits" not in checked:
            return [], []
        proven = (
            "Each resource keeps to its run limits with its firm awards, and also if all its "
            "options are then used."
        )
        not_proven = []
        if LimitedBlocks(self.case, self.outcome).any_is_limited(self.case.blocks):
            not_proven.append(
                "What is proven of the choice of bids does not hold for blocks whose resource has "
                "a run limit that could bind."
            )
        return [proven], not_proven

    def _unknown_resources(self) -> Iterator[str]:
        case = self.case
        listed = {None, *(resource.id for resource in case.resources)}
        bids: list[Block | Battery] = [*case.blocks, *case.held_options, *case.batteries]
        for bid in bids:
            if bid.resource not in listed:
                yield f"{bid.id} names a resource that the case does not list"

    def _faults(self) -> Iterator[str]:
        yield from self._unknown_resources()
        held = {option.id: option for option in self.case.held_options if option.resource}
        for stated in self.outcome.limited_options:
            option = held.get(stated.block)
            if not option or not 0 <= stated.mw < option.quantity_mw:
                yield f"{stated.block} is no held option that a resource limits to {stated.mw} MW"
        for name, day in resource_days(self.case, self.outcome).items():
            yield from (f"{name} {breach}" for breach in dict.fromkeys(day.breaches()))
