"""Whether the risks that a result states agree with pandapower on the scenarios."""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence

from flexclear.contracts.flex.clearing import Block, Cover, StressTest
from flexclear.flex.engine.products.options.checks.reservations import dispatched, usable_options
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.flows import added_power
from flexclear.flex.engine.verifier.risk import Statement, statement_faults
from flexclear.flex.engine.verifier.sources import Added

MOST_PERIODS = 4
"""Scenarios are run in so many periods with options, and in one of the other periods."""
_PLAIN_SHARES = (1.0, 0.5, 0.25, 0.75)
"""These shares of all options of one direction are tried as a dispatch."""
ROUNDING = 1e-6


def risk_faults(day: BoughtDay, cover: Cover, uncertainty: Uncertainty) -> Iterator[str]:
    usable, hedged = defaultdict(list), {period.period: period for period in cover.options}
    for option in usable_options(day.case, day.outcome).values():
        usable[option.period].append(option)
    # A period in which a consumer is cut off is congested in every scenario.
    unsupplied = {left.period for left in day.outcome.remaining if left.kind == "unsupplied"}
    risks = {risk.period: risk for risk in cover.risks}
    for period, risk in risks.items():
        if not usable[period] and risk.remaining != risk.after_firm:
            yield f"the risk in period {period} is said to fall, with no option to lower it"
        if period in unsupplied and risk.remaining < 1:
            yield f"a consumer is cut off in period {period}, so its risk is 1"
    for period, stated in hedged.items():
        if not usable[period] and abs(1 - stated.probability - stated.safe_share) > ROUNDING:
            yield f"period {period} is said to be safe in {stated.safe_share:.1%}, with no option"
    draw = random.Random(day.case.input_hash)
    fresh = uncertainty.model_copy(update={"scenarios": uncertainty.fresh or uncertainty.scenarios})
    periods = sampled_periods(day, cover)
    others = [period for period in risks if period not in {*periods, *unsupplied}]
    for period in periods + sorted(others, key=lambda other: -_fullest(day, other))[:1]:
        remedies = list(_dispatches(usable[period], tests_in(cover, period)))
        after, before = day.added[period], added_power(day.case)[period]
        statements = []
        if stated_cover := hedged.get(period):
            unsafe = 1 - stated_cover.safe_share
            statements += [
                Statement("the probability", period, stated_cover.probability, uncertainty, after),
                Statement("the safe share", period, unsafe, uncertainty, after, remedies),
            ]
        if period not in unsupplied:
            risk = risks[period]
            statements += [
                Statement("the risk before", period, risk.before, fresh, before),
                Statement("the risk after firm awards", period, risk.after_firm, fresh, after),
                Statement("the remaining risk", period, risk.remaining, fresh, after, remedies),
            ]
        seed = draw.getrandbits(64)  # The statements share it, and so share their flows.
        for statement in statements:
            yield from statement_faults(day.case, day.reference, statement, seed)


def sampled_periods(day: BoughtDay, cover: Cover) -> list[int]:
    """Draw the periods whose scenarios are run. Those with reservations come first."""
    draw = random.Random(day.case.input_hash)
    reserved = {reservation.period for reservation in day.outcome.reservations}
    periods = sorted({period.period for period in cover.options})
    periods.sort(key=lambda period: (period not in reserved, draw.random()))
    return periods[:MOST_PERIODS]


def tests_in(cover: Cover, period: int) -> list[StressTest]:
    return [test for test in cover.stress_tests if test.period == period]


def _fullest(day: BoughtDay, period: int) -> float:
    """The nearer a period is to a limit, from either side, the more its risk tells."""
    return -abs(day.after[period].worst_excess) if period in day.after else -float("inf")


def _dispatches(options: Sequence[Block], tests: Sequence[StressTest]) -> Iterator[Added]:
    """Yield the stress tests' dispatches, then the same share of each option of one direction."""
    by_id = {option.id: option for option in options}
    yield from (dispatched(test.dispatch, by_id) for test in tests if test.dispatch)
    for direction in sorted({option.direction for option in options}):
        for share in _PLAIN_SHARES:
            dispatch = {
                option.id: share * option.quantity_mw
                for option in options
                if option.direction == direction
                and share * option.quantity_mw >= option.min_quantity_mw
            }
            yield dispatched(dispatch, by_id)
