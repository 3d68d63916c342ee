"""Gathering from a case and its result what each resource offers, and is asked to do."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from flexclear.contracts.flex.clearing import Block, Purchase
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.products.resources.checks.breaches import ResourceDay
from flexclear.flex.engine.verifier.flows import MW


def counted_options(case: FlexCase, outcome: Purchase) -> Iterator[Block]:
    """Yield the held options, cut to what the result says that it counts on."""
    limited_mw = {option.block: option.mw for option in outcome.limited_options}
    for option in case.held_options:
        if option.id not in limited_mw:
            yield option
        elif mw := limited_mw[option.id]:
            yield option.model_copy(update={"quantity_mw": mw})


def resource_days(case: FlexCase, outcome: Purchase) -> dict[str, ResourceDay]:
    """Awards that name no bid of the case are passed over, since other checks find them."""
    days = {resource.id: ResourceDay(resource, case.horizon) for resource in case.resources}
    for run in case.earlier_runs:
        if run.resource in days:
            days[run.resource].earlier.add(run.period)
    blocks = {block.id: block for block in case.blocks} if days else {}

    def add(part: str, bids: Iterable[tuple[Block | None, float]]) -> None:
        for block, mw in bids:
            if block and block.resource in days:
                getattr(days[block.resource], part)[block.period, block.direction] += mw

    add("offered", ((block, block.quantity_mw) for block in blocks.values()))
    add("firm", ((blocks.get(award.block), award.mw) for award in outcome.activations))
    add("reserved", ((blocks.get(award.block), award.mw) for award in outcome.reservations))
    add("held", ((option, option.quantity_mw) for option in counted_options(case, outcome)))
    _add_batteries(days, case, outcome)
    return days


def _add_batteries(days: Mapping[str, ResourceDay], case: FlexCase, outcome: Purchase) -> None:
    """A battery offers its power both ways, unless blocks have the resource to themselves."""
    with_blocks = {name for name, day in days.items() if day.offered}
    day_of = {bid.id: days[name] for bid in case.batteries if (name := bid.resource or "") in days}
    for battery in case.batteries:
        if battery.id in day_of and battery.resource not in with_blocks:
            for period in battery.periods(case.horizon.period_count):
                day_of[battery.id].offered[period, "up"] += battery.power_mw
                day_of[battery.id].offered[period, "down"] += battery.most_mw("down")
    for move in outcome.battery_moves:
        if day := day_of.get(move.battery):
            day.firm[move.period, "up" if move.mw > 0 else "down"] += abs(move.mw)


class LimitedBlocks:
    """It says of each block how the limits of its resource may have borne on its award."""

    def __init__(self, case: FlexCase, outcome: Purchase) -> None:
        self._days = resource_days(case, outcome)
        self._may_run_out = {
            name
            for name, day in self._days.items()
            for direction in ("up", "down")
            if day.energy_left_mwh(direction, [day.offered, day.held]) < MW
        }

    def has_timing(self, block: Block) -> bool:
        """Say whether buying less of the block could break a limit."""
        return block.resource is not None and self._days[block.resource].has_timing

    def is_limited(self, block: Block) -> bool:
        """Say whether buying more of the block could break a limit."""
        if block.resource is None:
            return False
        is_too_soon = block.period < self._days[block.resource].limits.first_period
        return is_too_soon or block.resource in self._may_run_out or self.has_timing(block)

    def any_is_limited(self, blocks: Sequence[Block]) -> bool:
        return bool(self._days) and any(map(self.is_limited, blocks))

    def is_barred(self, block: Block) -> bool:
        """Say whether the firm awards leave the resource no room for the least of this block."""
        if block.resource is None:
            return False
        day = self._days[block.resource]
        left_mwh = day.energy_left_mwh(block.direction, [day.firm, day.held])
        is_spent = left_mwh < block.min_quantity_mw * day.horizon.period_hours + 2 * MW
        return is_spent or block.period < day.limits.first_period or day.bars(block.period)
