"""Checks an answer against the bids and against pandapower. It knows nothing of the optimiser."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import chain

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.flex.clearing import GridDetail, Purchase
from flexclear.contracts.verification import check, report
from flexclear.core.grid.limits import Violation
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.products import of_each_product
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier import certificate, flows, purchase, risk, scenarios, scope
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.product import ProductChecks


def verify(
    case: FlexCase,
    outcome: Purchase,
    on_period: Callable[[int], None] = lambda _: None,
    starts: tuple[flows.Starts, flows.Starts] = ({}, {}),
) -> Verification:
    """Check the awards, then the grid, then optimality. Each means nothing if one before fails."""
    products: list[ProductChecks] = [checks(case, outcome) for checks in of_each_product("Checks")]
    checks = [
        check("sealed_input", _input_faults(case, outcome)),
        *(made for product in products for made in product.award_checks()),
        check("cost", _cost_faults(outcome, products)),
    ]
    if not all(made.passed for made in checks):
        return _report(checks)

    reference = ReferenceFlow(case.grid, case.schedule, case.switching)
    added = flows.added_power(case, chain(*(product.injections() for product in products)))
    before, after = flows.run_days(
        case, reference, on_period, (flows.added_power(case), starts[0]), (added, starts[1])
    )
    checks += [
        check("congestions", flows.listing_faults(case, outcome.congestions, before)),
        check("ac_limits", flows.listing_faults(case, outcome.remaining, after)),
        check("no_new_violation", flows.worsening_faults(before, after)),
        *(made for product in products for made in product.grid_checks(reference, added)),
        check("status", _status_faults(case, outcome, products)),
        check("grid_state", flows.state_faults(case, outcome, before, after)),
    ]
    if not all(made.passed for made in checks):
        return _report(checks)

    firm_amounts = chain(*(product.amounts() for product in products if product.is_firm))
    day = BoughtDay(
        case,
        outcome,
        reference,
        added,
        flows=(before, after),
        turnover=float(sum(map(abs, firm_amounts))),
        droppable_bid_count=sum(product.droppable_bid_count() for product in products),
        needs_whole_numbers=any(product.needs_whole_numbers() for product in products),
    )
    checks += sorted(_further_checks(day, products), key=lambda made: made.kind == "optimality")
    return _report(checks, *scope.sentences(day, products, {made.name for made in checks}))


def _further_checks(day: BoughtDay, products: Sequence[ProductChecks]) -> Iterator[Check]:
    """Make those checks on the grid's gradients that this answer gives the means for."""
    outcome = day.outcome
    if outcome.certificate is not None or outcome.solver.flexclear_version:
        yield check("multipliers", certificate.multiplier_faults(day), "optimality")
    if isinstance(outcome, GridDetail):
        name = "marginal_value_signs" if outcome.certificate is None else "marginal_values"
        yield check(name, certificate.marginal_value_faults(day, outcome), "optimality")
    for product in products:
        yield from product.further_checks(day)
    reason_faults = chain(*(product.reason_faults(day) for product in products))
    yield check("reasons", reason_faults, "optimality")
    if day.gap < 1:
        yield check("single_change", purchase.single_change_faults(day, products), "optimality")


def verify_congestions(
    day: GridDay,
    congestions: Sequence[Violation],
    on_period: Callable[[int], None],
    starts: flows.Starts,
) -> Verification:
    reference = ReferenceFlow(day.grid, day.schedule, day.switching)
    [found] = flows.run_days(day, reference, on_period, (flows.added_power(day), starts))
    return _report([check("congestions", flows.listing_faults(day, congestions, found))])


def verify_flows(
    day: GridDay,
    uncertainty: Uncertainty,
    samples: Sequence[scenarios.Sample],
    probabilities: Mapping[int, float] | None = None,
) -> Verification:
    """Check an assessment by some single flows, and some periods' probabilities of congestion."""
    reference, added = ReferenceFlow(day.grid, day.schedule, day.switching), flows.added_power(day)
    statements = [
        risk.Statement("the risk", period, probability, uncertainty, added[period])
        for period, probability in (probabilities or {}).items()
    ]
    faults = (risk.statement_faults(day, reference, stated, stated.period) for stated in statements)
    return _report(
        [
            check("sampled_flows", scenarios.sample_faults(day, reference, uncertainty, samples)),
            check("risk", chain.from_iterable(faults)),
        ]
    )


def _report(
    checks: list[Check], proven: Sequence[str] = (), not_proven: Sequence[str] = ()
) -> Verification:
    return report(f"pandapower {version('pandapower')}", checks, proven, not_proven)


def _input_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    if outcome.input_hash != case.input_hash:
        yield "the result belongs to other input"


def _cost_faults(outcome: Purchase, products: Sequence[ProductChecks]) -> Iterator[str]:
    for product in products:
        yield from product.cost_faults()
    if outcome.cost != (total := sum(sum(product.amounts()) for product in products)):
        yield f"the cost is {outcome.cost}, but the awards add up to {total}"


def _status_faults(
    case: FlexCase, outcome: Purchase, products: Sequence[ProductChecks]
) -> Iterator[str]:
    if not 0 <= outcome.solver.gap <= 1:
        yield f"the gap is {outcome.solver.gap}, which is not a share"
    firm = case.firm_periods
    left = sum(firm is None or violation.period in firm for violation in outcome.remaining)
    shortfalls = [shortfall for product in products for shortfall in product.shortfalls()]
    if (outcome.status == "partial") != bool(left or shortfalls):
        status = f"the status is {outcome.status} with {left} violations remaining"
        yield ", and ".join([status, *shortfalls[:1]])
