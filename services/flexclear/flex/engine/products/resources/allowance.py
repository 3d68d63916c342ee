"""What its limits still allow a resource, once some of its blocks are ordered or reserved."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from flexclear.contracts.flex.clearing import Block, Direction
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.products.resources.rules import LEAST_MW, Rules, in_full, rules_of

_DECIMALS = 8


class Allowance:
    """A block that names no resource is always allowed."""

    def __init__(self, rules: Mapping[str, Rules], hours: float) -> None:
        self._rules, self._hours = rules, hours
        self._periods: dict[str, set[int]] = defaultdict(set)
        self._taken_mw: dict[tuple[str, Direction], float] = defaultdict(float)

    def take(self, blocks: Iterable[tuple[Block, float]]) -> None:
        """Count so many MW of each block against its resource."""
        for block, mw in blocks:
            if block.resource:
                self._periods[block.resource].add(block.period)
                self._taken_mw[block.resource, block.direction] += mw

    def bars(self, block: Block) -> bool:
        """Say whether ordering the least of this block as well would break a limit."""
        if not (name := block.resource):
            return False
        is_spent = self.most_mw(block) < max(block.min_quantity_mw, LEAST_MW)
        return is_spent or not self._rules[name].allow({*self._periods[name], block.period})

    def most_mw(self, block: Block) -> float:
        """Return the MW that the energy and the notice time of its resource leave for a block."""
        if not (name := block.resource):
            return float("inf")
        rules, taken_mw = self._rules[name], self._taken_mw[name, block.direction]
        left_mw = rules.left_mwh[block.direction] / self._hours - taken_mw
        return round(left_mw, _DECIMALS) if block.period >= rules.first_period else 0.0

    def reservable(self, options: Sequence[Block]) -> list[Block]:
        """Return what may be reserved of one period's options, even if all of it is."""
        in_time = [option for option in options if self._suits_the_timing(option)]
        kept = {option.id: option for option in self.within_energy(in_time)}
        return [kept[option.id] for option in options if option.id in kept]

    def within_energy(self, options: Iterable[Block]) -> Iterator[Block]:
        """Cut the options to their resource's energy, which goes to the first and cheapest."""
        given_mw: dict[tuple[str | None, Direction], float] = defaultdict(float)
        for option in sorted(options, key=lambda bid: (bid.period, bid.option_price_per_mwh)):
            way = option.resource, option.direction
            mw = min(option.quantity_mw, round(self.most_mw(option) - given_mw[way], _DECIMALS))
            if mw == option.quantity_mw:
                yield option
            elif mw >= max(option.min_quantity_mw, LEAST_MW):
                yield option.model_copy(update={"quantity_mw": mw})
            else:
                continue
            given_mw[way] += mw

    def _suits_the_timing(self, option: Block) -> bool:
        """An option must fit the day on which all other options are used too."""
        if not (name := option.resource):
            return True
        rules = self._rules[name]
        return rules.allow_beside({*self._periods[name], option.period}, rules.backgrounds[-1])


def usable_held_options(case: FlexCase) -> list[Block]:
    """Return the held options, cut to what their resources could deliver if all were used."""
    rules = rules_of(case, in_full(case.held_options), held=())
    within_energy = [*Allowance(rules, case.horizon.period_hours).within_energy(case.held_options)]
    periods: dict[str | None, set[int]] = {
        name: _allowed_part(rules[name], {step.period for step in steps})
        for name, steps in in_full(within_energy).items()
    }
    usable = [
        option
        for option in within_energy
        if not option.resource or option.period in periods[option.resource]
    ]
    return sorted(usable, key=lambda option: option.id)


def _allowed_part(rules: Rules, periods: set[int]) -> set[int]:
    """Return all the periods if they suit the timing, or else each that suits the earlier ones."""
    if rules.allow(periods):
        return periods
    kept: set[int] = set()
    for period in sorted(periods):
        if rules.allow({*kept, period}):
            kept.add(period)
    return kept
