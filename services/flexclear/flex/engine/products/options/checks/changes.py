"""Whether one change to a period's options would serve its stress tests better."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from flexclear.contracts.flex.clearing import Block, Cover, PeriodCover, StressTest
from flexclear.core.powerflow.reference import ReferenceState
from flexclear.flex.engine.products.blocks.checks.book import mva_per_mw
from flexclear.flex.engine.products.options.checks.reservations import dispatched, usable_options
from flexclear.flex.engine.products.options.checks.risks import ROUNDING, sampled_periods, tests_in
from flexclear.flex.engine.products.resources.checks.days import LimitedBlocks
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.changes import ChangeSearch
from flexclear.flex.engine.verifier.lots import Injection, Lot, Rows
from flexclear.flex.engine.verifier.probes import Probe, plus
from flexclear.flex.engine.verifier.purchase import better_purchase_faults
from flexclear.flex.engine.verifier.scenarios import scenario_state
from flexclear.flex.engine.verifier.sources import Added


def better_options_faults(day: BoughtDay, cover: Cover, uncertainty: Uncertainty) -> Iterator[str]:
    """Offers with payback, a portfolio, or a resource whose limits could bind are not tried."""
    limits = LimitedBlocks(day.case, day.outcome)
    awarded = {activation.block for activation in day.outcome.activations}
    awarded |= {reservation.block for reservation in day.outcome.reservations}
    for_standby = {plan.period for plan in day.outcome.standby if plan.sized_for}
    options = usable_options(day.case, day.outcome).values()
    with_splits = day.split_periods | {option.period for option in options if option.portfolio}
    sampled = set(sampled_periods(day, cover)) - for_standby - with_splits
    for stated in cover.options:
        offered = [
            block
            for block in day.case.blocks
            if (block.period, block.payback_factor) == (stated.period, 0)
            and block.reservation_fee is not None
            and block.id not in awarded
            and not (limits.is_limited(block) or block.portfolio)
        ]
        tests = tests_in(cover, stated.period)
        if offered and not tests and stated.safe_share < day.case.safe_share - ROUNDING:
            yield f"no option was tried in period {stated.period}, though it misses its share"
        elif tests and stated.period in sampled:
            yield from _period_faults(day, stated, tests, offered, uncertainty)


def _period_faults(
    day: BoughtDay,
    stated: PeriodCover,
    tests: Sequence[StressTest],
    offered: Sequence[Block],
    uncertainty: Uncertainty,
) -> Iterator[str]:
    """The states are the stress tests, and the costs are expected costs."""
    usable, probes = usable_options(day.case, day.outcome), {}
    for number, test in enumerate(tests):
        added = plus(day.added[test.period], dispatched(test.dispatch, usable))
        run = partial(_run, day, uncertainty, test, added)
        [state], [undispatched] = run({}), _run(day, uncertainty, test, day.added[test.period], {})
        if state is None or undispatched is None:
            return  # The grid is too near a collapse for gradients.
        probes[number] = probe = Probe(day.gauge, [state], run)
        probe.follow(day.gauge.worst(day.gauge.excess(undispatched), 0.0))
        probe.follow(day.gauge.worst(probe.excess, -1.0))

    def lot(block: Block, mw: float, least_mw: float, shares: Mapping[int, float]) -> Lot:
        injections = [
            Injection(test, block.bus, share * mva_per_mw(block)) for test, share in shares.items()
        ]
        per_mw = stated.probability * day.case.horizon.period_hours * block.option_price_per_mwh
        return Lot(block.id, injections, mw, least_mw, per_mw, block.reservation_fee or 0.0)

    bought = []
    for reservation in (held for held in day.outcome.reservations if held.period == stated.period):
        block, mw = usable[reservation.block], reservation.mw
        shares = {
            number: test.dispatch[block.id] / mw
            for number, test in enumerate(tests)
            if block.id in test.dispatch
        }
        bought.append(lot(block, mw, mw if block.min_quantity_mw else 0.0, shares))
    lots = [
        lot(block, block.quantity_mw, block.min_quantity_mw, dict.fromkeys(probes, 1.0))
        for block in offered
        if probes[0].is_live(day.gauge.positions[block.bus])
        and not day.case.options.min_effectiveness
    ]
    search = ChangeSearch(Rows(probes), bought, lots)
    faults = better_purchase_faults(day, search, stated.expected_cost, set(probes))
    yield from (f"in the scenarios of period {stated.period}, {fault}" for fault in faults)


def _run(
    day: BoughtDay,
    uncertainty: Uncertainty,
    test: StressTest,
    base: Added,
    further: Added,
) -> list[ReferenceState | None]:
    return [
        scenario_state(day.reference, uncertainty, test.period, test.scenario, plus(base, further))
    ]
