"""Reserved options against the bids, and against the scenarios that they were sized for."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from flexclear.contracts.flex.clearing import Block, Outcome, StressTest
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.awards import MONEY, MW
from flexclear.flex.engine.verifier.flows import added_power, firm_moves, is_safe
from flexclear.flex.engine.verifier.scenarios import scenario_state


def reservation_faults(
    case: FlexCase, blocks: Mapping[str, Block], outcome: Outcome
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


def cover_faults(case: FlexCase, outcome: Outcome) -> Iterator[str]:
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
    for risk in outcome.cover.risks if outcome.cover else []:
        if not 0 <= risk.remaining <= risk.after_firm <= 1:
            yield f"options cannot add to the risk in period {risk.period}"


def stress_faults(
    case: FlexCase, blocks: Mapping[str, Block], outcome: Outcome, reference: ReferenceFlow
) -> Iterator[str]:
    tests = outcome.cover.stress_tests if outcome.cover else []
    usable = {block.id: block for block in case.held_options}
    for reservation in outcome.reservations:
        least = blocks[reservation.block].min_quantity_mw
        least *= all(activation.block != reservation.block for activation in outcome.activations)
        terms = {"quantity_mw": reservation.mw, "min_quantity_mw": least}
        usable[reservation.block] = blocks[reservation.block].model_copy(update=terms)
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
