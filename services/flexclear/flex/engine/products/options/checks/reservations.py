"""Whether reserved options keep to their bids, and meet the scenarios they were sized for."""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal

from flexclear.contracts.flex.clearing import Block, Purchase, StressTest
from flexclear.contracts.flex.security import Standby
from flexclear.core.grid.switching import States
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.products.blocks.checks.book import mva_per_mw
from flexclear.flex.engine.products.resources.checks.days import counted_options
from flexclear.flex.engine.verifier.flows import MW, Injections, is_safe
from flexclear.flex.engine.verifier.gauge import limit_bounds
from flexclear.flex.engine.verifier.probes import plus
from flexclear.flex.engine.verifier.product import MONEY
from flexclear.flex.engine.verifier.scenarios import scenario_state
from flexclear.flex.engine.verifier.sources import Place, place_of
from flexclear.flex.engine.verifier.splits import SplitFlow

MOST_STANDBY_PLANS = 500


def reservation_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    blocks = {block.id: block for block in case.blocks}
    sold = {activation.block: activation.mw for activation in outcome.activations}
    called_for = case.duties(outcome.stand_in_periods).standby
    for reservation in outcome.reservations:
        if (block := blocks.get(reservation.block)) is None:
            continue
        name, fee, price = block.id, block.reservation_fee, block.activation_price_per_mwh
        if fee is None or block.period not in called_for:
            yield f"{name} is reserved, but is not an option that was offered and called for"
        elif abs(reservation.fee - Decimal(str(fee))) > MONEY:
            yield f"{name} is paid a fee of {reservation.fee}, not {fee}"
        sold[name] = sold.get(name, 0.0) + reservation.mw
        if reservation.mw <= 0 or not block.min_quantity_mw <= sold[name] <= block.quantity_mw + MW:
            yield f"{sold[name]} MW of {name} are sold as firm and as an option, outside its range"
        as_bid = dict(block) | {
            "activation_price_per_mwh": block.price_per_mwh if price is None else price
        }
        for term in ("aggregator", "bus", "period", "direction", "activation_price_per_mwh"):
            if getattr(reservation, term) != as_bid[term]:
                yield f"{name} is reserved with another {term} than it was bid with"
    if len({reservation.block for reservation in outcome.reservations}) < len(outcome.reservations):
        yield "a block is reserved twice"


def cover_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    """Check the sums that the result gives for its options."""
    periods = outcome.cover.options if outcome.cover else []
    called_for = {period for period in case.option_periods if period >= case.first_period}
    if outcome.cover and {stated.period for stated in periods} != called_for:
        yield "the periods with options are not the ones that were called for"
    for period in periods:
        held = [option for option in outcome.reservations if option.period == period.period]
        cost_per_hour = sum(option.mw * option.activation_price_per_mwh for option in held)
        fees = float(sum(option.fee for option in held))
        expected = period.probability * cost_per_hour * case.horizon.period_hours + fees
        if abs(period.expected_cost - expected) > 1e-5 + 1e-9 * expected:
            yield f"the expected cost in period {period.period} is {expected:.6f}"
    if (outcome.cover is None) != (case.uncertainty is None):
        yield "a result states its risk exactly if its case has scenarios"
    if outcome.cover is None or case.uncertainty is None:
        return
    coming = [*range(case.first_period, case.horizon.period_count + 1)]
    if [risk.period for risk in outcome.cover.risks] != coming:
        yield "the risks are not those of the periods that are to come"
    if outcome.cover.fresh != (case.uncertainty.fresh is not None):
        yield "the risks are not said to be of the scenarios that the case has for them"
    if outcome.cover.asked_share not in (None, round(case.safe_share, 9)):
        yield "the share that is said to have been asked for is not the case's"
    for test in outcome.cover.firm_tests:
        if test.dispatch:
            yield f"scenario {test.scenario} is said to need no option, but has a dispatch"
    for test in (*outcome.cover.stress_tests, *outcome.cover.firm_tests):
        is_scenario = 1 <= test.scenario <= len(case.uncertainty.scenarios.probabilities)
        if not is_scenario or test.period not in {period.period for period in periods}:
            yield f"there is no scenario {test.scenario} for options in period {test.period}"
    for risk in outcome.cover.risks:
        if not 0 <= risk.remaining <= risk.after_firm <= 1:
            yield f"options cannot add to the risk in period {risk.period}"


def usable_options(case: FlexCase, outcome: Purchase) -> dict[str, Block]:
    """Return the options that were held already and the new ones, with their usable range."""
    usable = {option.id: option for option in counted_options(case, outcome)}
    blocks = {block.id: block for block in case.blocks}
    activated = {activation.block for activation in outcome.activations}
    for reservation in outcome.reservations:
        block = blocks[reservation.block]
        least = block.min_quantity_mw * (block.id not in activated)
        terms = {"quantity_mw": reservation.mw, "min_quantity_mw": least}
        usable[block.id] = block.model_copy(update=terms)
    return usable


def dispatched(dispatch: Mapping[str, float], options: Mapping[str, Block]) -> dict[Place, complex]:
    """Return the MVA by place that these MW by option inject."""
    added: dict[Place, complex] = defaultdict(complex)
    for name, mw in dispatch.items():
        option, per_mw = options[name], mva_per_mw(options[name])
        added[place_of(option.bus, option.portfolio, per_mw)] += mw * per_mw
    return added


def stress_faults(
    case: FlexCase, outcome: Purchase, reference: SplitFlow, firm: Injections
) -> Iterator[str]:
    tests = [*outcome.cover.stress_tests, *outcome.cover.firm_tests] if outcome.cover else []
    usable, bounds = usable_options(case, outcome), limit_bounds(case)
    used = {block for test in tests for block in test.dispatch}
    used.update(*(plan.dispatch for plan in outcome.standby))
    for reservation in outcome.reservations:
        if reservation.block not in used:
            yield f"{reservation.block} is reserved, but no scenario uses it"
    for test in tests:
        where = f"scenario {test.scenario} in period {test.period}"
        if case.uncertainty is None or not _is_within(test, usable):
            yield f"{where} is met with options that are not held"
            continue
        added = plus(firm[test.period], dispatched(test.dispatch, usable))
        state = scenario_state(reference, case.uncertainty, test.period, test.scenario, added)
        if is_safe(bounds, state) not in (None, test.safe):
            yield f"pandapower finds {where} {'unsafe' if test.safe else 'safe'}"


def standby_faults(
    case: FlexCase, outcome: Purchase, reference: SplitFlow, firm: Injections
) -> Iterator[str]:
    """Of very many plans, those are run that options were sized for, and a sample of the rest."""
    usable, called_for = (
        usable_options(case, outcome),
        case.duties(outcome.stand_in_periods).standby,
    )
    positions: dict[str | None, States] = {None: ()}
    positions |= {fault.name: fault.switch_position for fault in case.faults()}
    draw, plans = random.Random(case.input_hash), []
    for plan in outcome.standby:
        if plan.contingency in positions and plan.period in called_for and _is_within(plan, usable):
            plans.append(plan)
        else:
            yield f"period {plan.period} has a standby without a call or without its options"
    plans.sort(key=lambda plan: (not plan.sized_for, draw.random()))
    bounds = {after_fault: limit_bounds(case, after_fault) for after_fault in (False, True)}
    for plan in plans[:MOST_STANDBY_PLANS]:
        added = plus(firm[plan.period], dispatched(plan.dispatch, usable))
        state = reference.state(plan.period, added, fault=positions[plan.contingency], keep=False)
        if is_safe(bounds[plan.contingency is not None], state) not in (None, plan.safe):
            where = f"{plan.contingency or 'the schedule'} in period {plan.period}"
            yield f"pandapower finds {where} {'unsafe' if plan.safe else 'safe'} with its standby"


def _is_within(test: StressTest | Standby, usable: Mapping[str, Block]) -> bool:
    return all(
        (block := usable.get(name))
        and block.period == test.period
        and block.min_quantity_mw <= mw <= block.quantity_mw
        for name, mw in test.dispatch.items()
    )
