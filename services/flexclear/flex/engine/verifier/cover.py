"""What a result says of its options and its risk, against pandapower on the scenarios."""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from flexclear.contracts.flex.clearing import Block, Cover, PeriodCover, StressTest
from flexclear.core.powerflow.reference import ReferenceState
from flexclear.flex.engine.instance.uncertainty import Uncertainty
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.changes import ChangeSearch
from flexclear.flex.engine.verifier.flows import added_power
from flexclear.flex.engine.verifier.lots import Injection, Lot, Rows
from flexclear.flex.engine.verifier.options import usable_options
from flexclear.flex.engine.verifier.probes import Probe, mva_per_mw, plus
from flexclear.flex.engine.verifier.purchase import better_purchase_faults
from flexclear.flex.engine.verifier.risk import Statement, statement_faults
from flexclear.flex.engine.verifier.scenarios import scenario_state

MOST_PERIODS = 4
"""With options, in which scenarios are run. One more is run of the other periods."""
_PARTS = (1.0, 0.5, 0.25, 0.75)  # of all options of one direction, which are tried as a dispatch
_ROUNDING = 1e-6


def risk_faults(day: BoughtDay, cover: Cover, uncertainty: Uncertainty) -> Iterator[str]:
    usable, hedged = defaultdict(list), {period.period: period for period in cover.options}
    for option in usable_options(day.case, day.outcome).values():
        usable[option.period].append(option)
    # A period in which a consumer is cut off is congested in every scenario.
    dark = {v.period for v in day.outcome.remaining if v.kind == "unsupplied"}
    risks = {risk.period: risk for risk in cover.risks}
    for period, risk in risks.items():
        if not usable[period] and risk.remaining != risk.after_firm:
            yield f"the risk in period {period} is said to fall, with no option to lower it"
        if period in dark and risk.remaining < 1:
            yield f"a consumer is cut off in period {period}, so its risk is 1"
    for period, stated in hedged.items():
        if not usable[period] and abs(1 - stated.probability - stated.safe_share) > _ROUNDING:
            yield f"period {period} is said to be safe in {stated.safe_share:.1%}, with no option"
    draw = random.Random(day.case.input_hash)
    fresh = uncertainty.model_copy(update={"scenarios": uncertainty.fresh or uncertainty.scenarios})
    periods = sampled_periods(day, cover)
    others = [period for period in risks if period not in {*periods, *dark}]
    for period in periods + sorted(others, key=lambda p: -_fullest(day, p))[:1]:
        remedies = list(_dispatches(usable[period], _tests_in(cover, period)))
        after, before = day.added[period], added_power(day.case)[period]
        statements = []
        if stated_cover := hedged.get(period):
            unsafe = 1 - stated_cover.safe_share
            statements += [
                Statement("the probability", period, stated_cover.probability, uncertainty, after),
                Statement("the safe share", period, unsafe, uncertainty, after, remedies),
            ]
        if period not in dark:
            risk = risks[period]
            statements += [
                Statement("the risk before", period, risk.before, fresh, before),
                Statement("the risk after firm awards", period, risk.after_firm, fresh, after),
                Statement("the remaining risk", period, risk.remaining, fresh, after, remedies),
            ]
        seed = draw.getrandbits(64)  # one for all, so that they share their flows
        for statement in statements:
            yield from statement_faults(day.case, day.reference, statement, seed)


def sampled_periods(day: BoughtDay, cover: Cover) -> list[int]:
    """The periods with options whose scenarios are run. Those with reservations come first."""
    draw, reserved = (
        random.Random(day.case.input_hash),
        {r.period for r in day.outcome.reservations},
    )
    periods = sorted({period.period for period in cover.options})
    return sorted(periods, key=lambda p: (p not in reserved, draw.random()))[:MOST_PERIODS]


def better_options_faults(day: BoughtDay, cover: Cover, uncertainty: Uncertainty) -> Iterator[str]:
    """On the scenarios that the options were sized for. Offers with payback are not tried."""
    awarded = {a.block for a in day.outcome.activations} | {
        r.block for r in day.outcome.reservations
    }
    sampled = sampled_periods(day, cover)
    for stated in cover.options:
        offered = [
            block
            for block in day.case.blocks
            if (block.period, block.payback_factor) == (stated.period, 0)
            and block.reservation_fee is not None
            and block.id not in awarded
        ]
        tests = _tests_in(cover, stated.period)
        if offered and not tests and stated.safe_share < day.case.safe_share - _ROUNDING:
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
        dispatched = plus(day.added[test.period], _injection(test.dispatch, usable))
        run = partial(_run, day, uncertainty, test, dispatched)
        state, undispatched = run({}), _run(day, uncertainty, test, day.added[test.period], {})
        if state is None or undispatched is None:
            return  # too near collapse for gradients
        probes[number] = probe = Probe(day.gauge, state, run)
        probe.follow(day.gauge.worst(day.gauge.excess(undispatched), 0.0))
        probe.follow(day.gauge.worst(probe.excess, -1.0))

    def lot(block: Block, mw: float, least_mw: float, shares: Mapping[int, float]) -> Lot:
        injections = [
            Injection(at, block.bus, share * mva_per_mw(block)) for at, share in shares.items()
        ]
        per_mw = stated.probability * day.case.horizon.period_hours * block.option_price_per_mwh
        return Lot(block.id, injections, mw, least_mw, per_mw, block.reservation_fee or 0.0)

    bought = []
    for reservation in (r for r in day.outcome.reservations if r.period == stated.period):
        block, mw = usable[reservation.block], reservation.mw
        shares = {
            at: t.dispatch[block.id] / mw for at, t in enumerate(tests) if block.id in t.dispatch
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
    base: Mapping[int, complex],
    further: Mapping[int, complex],
) -> ReferenceState | None:
    return scenario_state(
        day.reference, uncertainty, test.period, test.scenario, plus(base, further)
    )


def _tests_in(cover: Cover, period: int) -> list[StressTest]:
    return [test for test in cover.stress_tests if test.period == period]


def _fullest(day: BoughtDay, period: int) -> float:
    """The nearer a period is to a limit, from either side, the more its risk tells."""
    return -abs(day.after[period].worst_excess) if period in day.after else -float("inf")


def _dispatches(
    options: Sequence[Block], tests: Sequence[StressTest]
) -> Iterator[dict[int, complex]]:
    """Those of the stress tests, then the same part of every option of one direction."""
    by_id = {option.id: option for option in options}
    yield from (_injection(test.dispatch, by_id) for test in tests if test.dispatch)
    for direction in sorted({option.direction for option in options}):
        for part in _PARTS:
            mw = {o.id: part * o.quantity_mw for o in options if o.direction == direction}
            yield _injection({n: mw[n] for n in mw if mw[n] >= by_id[n].min_quantity_mw}, by_id)


def _injection(dispatch: Mapping[str, float], options: Mapping[str, Block]) -> dict[int, complex]:
    added: dict[int, complex] = defaultdict(complex)
    for name, mw in dispatch.items():
        added[options[name].bus] += mw * mva_per_mw(options[name])
    return added
