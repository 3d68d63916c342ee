"""Whether a result has just the rows and lists that its case calls for."""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from operator import attrgetter

from flexclear.contracts.coupling.clearing import FullResult, Reactive
from flexclear.core.errors import quote
from flexclear.core.result_checks.rows import length_faults, row_faults
from flexclear.coupling.engine.verifier.terms import Terms


def shape_faults(terms: Terms, result: FullResult) -> Iterator[str]:
    case, periods = terms.case, range(1, terms.periods + 1)
    links = [(link.from_zone, link.to_zone, period) for link in case.links for period in periods]
    for part, key, expected in (
        ("prices", ("zone", "period"), product(terms.zone_numbers, periods)),
        ("flows", ("from_zone", "to_zone", "period"), links),
        ("fills", ("order",), case.orders.id),
        ("blocks", ("participant", "block"), terms.orders.block_names),
        ("response_fills", ("offer",), (offer.id for offer in case.demand_response)),
        ("slack", ("period",), periods if case.slack else ()),
        ("scenarios", ("probability",), (scenario.probability for scenario in case.scenarios)),
    ):
        yield from row_faults(part, map(attrgetter(*key), getattr(result, part)), expected)
    yield from _transfer_faults(terms, result)
    yield from _payee_faults(terms, result)
    yield from _reactive_faults(terms, "the day ahead", result.reactive)
    for number, scenario in enumerate(result.scenarios, start=1):
        for field, lengths in (
            ("regulation_mw", (terms.periods,)),
            ("renewables_mw", terms.shape),
            ("shed_mw", terms.shape),
            ("flow_mw", terms.capacity_mw.shape),
        ):
            name = f"{field} of scenario {number}"
            yield from length_faults(name, getattr(scenario, field), *lengths)
        yield from _reactive_faults(terms, f"scenario {number}", scenario.reactive)


def _transfer_faults(terms: Terms, result: FullResult) -> Iterator[str]:
    keys = Counter((row.from_zone, row.to_zone, row.period) for row in result.demand_response)
    for (*zones, period), times in keys.items():
        is_known = all(zone in terms.zone_numbers for zone in zones)
        if times > 1 or not is_known or not 1 <= period <= terms.periods:
            yield f"the demand response {quote((*zones, period))} is repeated, or not of the case"


def _payee_faults(terms: Terms, result: FullResult) -> Iterator[str]:
    """A participant who trades nothing need not have a row."""
    case = terms.case
    known = {None, *terms.orders.participants, *(zone.nemo_id or zone.name for zone in case.zones)}
    known.update(offer.participant or "" for offer in case.demand_response)
    payees = [payment.participant for payment in result.payments]
    expected = [payee for payee in dict.fromkeys([*payees, None]) if payee in known]
    yield from row_faults("payments", payees, expected)


def _reactive_faults(terms: Terms, stage: str, reactive: Reactive | None) -> Iterator[str]:
    if (reactive is not None) != terms.case.reactive:
        yield f"{stage} should have {'a' if terms.case.reactive else 'no'} reactive balance"
    elif reactive is not None:
        for field, lengths in (
            ("supply_mvar", terms.shape),
            ("slack_mvar", (terms.periods,)),
            ("flow_mvar", terms.capacity_mw.shape),
            ("unmet_mvar", terms.shape),
        ):
            yield from length_faults(f"{field} of {stage}", getattr(reactive, field), *lengths)
