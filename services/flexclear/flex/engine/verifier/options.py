"""Reserved options against the bids, and against the scenarios that they were sized for."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from flexclear.contracts.flex.clearing import Block, Purchase, StressTest
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.awards import MONEY, MW
from flexclear.flex.engine.verifier.flows import added_power, firm_moves, is_safe
from flexclear.flex.engine.verifier.scenarios import scenario_state


def reservation_faults(
    case: FlexCase, blocks: Mapping[str, Block], outcome: Purchase
) -> Iterator[str]:
    sold = {activation.block: activation.mw for activation in outcome.activations}
    for reservation in outcome.reservations:
        if (block := blocks.get(reservation.block)) is None:
            continue
        name, fee, price = block.id, block.reservation_fee, block.activation_price_per_mwh
        if (
            fee is None
            or block.period not in case.option_periods
            or block.period < case.first_period
        ):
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
    """The sums that the result gives for its options."""
    periods = outcome.cover.options if outcome.cover else []
    if {p.period for p in periods} != {p for p in case.option_periods if p >= case.first_period}:
        yield "the periods with options are not the ones that were called for"
    for period in periods:
        own = [r for r in outcome.reservations if r.period == period.period]
        energy_cost = (
            sum(r.mw * r.activation_price_per_mwh for r in own) * case.horizon.period_hours
        )
        expected = period.probability * energy_cost + float(sum(r.fee for r in own))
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
    for test in outcome.cover.stress_tests:
        is_scenario = 1 <= test.scenario <= len(case.uncertainty.scenarios.probabilities)
        if not is_scenario or test.period not in {period.period for period in periods}:
            yield f"there is no scenario {test.scenario} for options in period {test.period}"
    for risk in outcome.cover.risks:
        if not 0 <= risk.remaining <= risk.after_firm <= 1:
            yield f"options cannot add to the risk in period {risk.period}"


def usable_options(case: FlexCase, outcome: Purchase) -> dict[str, Block]:
    """Those that were held already, and the new ones with the range that may be activated."""
    usable, blocks = {b.id: b for b in case.held_options}, {b.id: b for b in case.blocks}
    activated = {activation.block for activation in outcome.activations}
    for reservation in outcome.reservations:
        block = blocks[reservation.block]
        least = block.min_quantity_mw * (block.id not in activated)
        terms = {"quantity_mw": reservation.mw, "min_quantity_mw": least}
        usable[block.id] = block.model_copy(update=terms)
    return usable


def stress_faults(
    case: FlexCase, blocks: Mapping[str, Block], outcome: Purchase, reference: ReferenceFlow
) -> Iterator[str]:
    tests, usable = (
        outcome.cover.stress_tests if outcome.cover else [],
        usable_options(case, outcome),
    )
    for reservation in outcome.reservations:
        if not any(reservation.block in test.dispatch for test in tests):
            yield f"{reservation.block} is reserved, but no scenario uses it"
    firm = firm_moves(blocks, outcome)
    for test in tests:
        where = f"scenario {test.scenario} in period {test.period}"
        if case.uncertainty is None or not _is_within(test, usable):
            yield f"{where} is met with options that are not held"
            continue
        moves = [(usable[name], test.period, mw) for name, mw in test.dispatch.items()]
        added = added_power(case, firm + moves, outcome.profiles)[test.period]
        state = scenario_state(reference, case.uncertainty, test.period, test.scenario, added)
        if is_safe(case, state) not in (None, test.safe):
            yield f"pandapower finds {where} {'unsafe' if test.safe else 'safe'}"


def _is_within(test: StressTest, usable: Mapping[str, Block]) -> bool:
    return all(
        (block := usable.get(name))
        and block.period == test.period
        and block.min_quantity_mw <= mw <= block.quantity_mw
        for name, mw in test.dispatch.items()
    )
