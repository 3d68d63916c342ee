"""Checks an answer against the bids and against pandapower. It knows nothing of the optimiser."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import chain

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.flex.clearing import GridDetail, Purchase
from flexclear.contracts.flex.security import CutOff, Remedy, WorstCase
from flexclear.contracts.verification import check, report
from flexclear.core.grid.limits import Violation
from flexclear.core.powerflow.reference import KnownStates
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.products import of_each_product
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier import (
    certificate,
    contingencies,
    every_split,
    flows,
    purchase,
    risk,
    scenarios,
    scope,
    security,
    spending,
)
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.product import ProductChecks
from flexclear.flex.engine.verifier.splits import SplitFlow


def verify(
    case: FlexCase,
    outcome: Purchase,
    on_period: Callable[[int], None] = lambda _: None,
    starts: tuple[flows.Starts, flows.Starts] = ({}, {}),
    known: KnownStates | None = None,
) -> Verification:
    """Check the awards, then the grid, then optimality. Each means nothing if one before fails."""
    products: list[ProductChecks] = [checks(case, outcome) for checks in of_each_product("Checks")]
    checks = [
        check("sealed_input", _input_faults(case, outcome)),
        *(made for product in products for made in product.award_checks()),
        check("cost", _cost_faults(outcome, products)),
    ]
    if case.spending.limits_the_choice and all(made.passed for made in checks):
        checks.append(check("spending", spending.spending_faults(case, outcome)))
    if not all(made.passed for made in checks):
        return _report(checks)

    reference = SplitFlow(case)
    reference.known.update(known or {})
    added = flows.added_power(case, chain(*(product.injections() for product in products)))
    has_splits = every_split.has_splits(case)
    if has_splits or every_split.names_a_portfolio(case):
        checks.append(check("portfolios", every_split.capacity_faults(case, outcome, added)))
        if not checks[-1].passed:
            return _report(checks)
        for line in outcome.certificate or []:
            if (key := (line.kind, line.element, line.index)) in reference.gauge.numbers:
                reference.named[line.period].append(reference.gauge.numbers[key])
    before, after = flows.run_days(
        case, reference, on_period, (flows.added_power(case), starts[0]), (added, starts[1])
    )
    faulted = security.FaultedDay.of(case, outcome, reference)
    checks += [
        check("congestions", flows.listing_faults(case, outcome.congestions, before)),
        check("ac_limits", flows.listing_faults(case, outcome.remaining, after)),
        check("no_new_violation", flows.worsening_faults(before, after)),
        *faulted.checks(case, outcome, added),
        *(made for product in products for made in product.grid_checks(reference, added)),
        check("status", _status_faults(case, outcome, products)),
        check("grid_state", flows.state_faults(case, outcome, before, after)),
    ]
    if has_splits:
        gauge = reference.gauge
        faults = chain(
            every_split.listing_faults(case, gauge, outcome.congestions, before),
            every_split.listing_faults(case, gauge, outcome.remaining, after),
            every_split.worsening_faults(case, gauge, outcome.congestions, before, after),
        )
        checks.append(check("every_split", faults))
    if outcome.remedies:
        faults = chain(
            security.remedy_faults(case, outcome.remedies), security.saving_faults(outcome)
        )
        checks.append(check("remedies", faults))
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
        faulted=faulted,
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
    cut_off: Sequence[CutOff] = (),
    worst_cases: Sequence[WorstCase] = (),
    remedies: Sequence[Remedy] = (),
) -> Verification:
    reference = SplitFlow(day)
    [found] = flows.run_days(day, reference, on_period, (flows.added_power(day), starts))
    checks = [check("congestions", flows.listing_faults(day, congestions, found))]
    if every_split.has_splits(day):
        faults = every_split.listing_faults(day, reference.gauge, congestions, found)
        checks.append(check("every_split", faults))
    if remedies:
        checks.append(check("remedies", security.remedy_faults(day, remedies)))
    insecure = {violation.period for violation in congestions if violation.contingency}
    return _with_faults(checks, day, reference, worst_cases, cut_off, insecure, congestions)


def verify_flows(
    day: GridDay,
    uncertainty: Uncertainty,
    samples: Sequence[scenarios.Sample],
    probabilities: Mapping[int, float] | None = None,
    worst_cases: Sequence[WorstCase] = (),
    cut_off: Sequence[CutOff] = (),
    insecure: Collection[int] = (),
) -> Verification:
    """Check an assessment by some single flows, and some periods' probabilities of congestion."""
    reference, added = SplitFlow(day), flows.added_power(day)
    statements = [
        risk.Statement("the risk", period, probability, uncertainty, added[period])
        for period, probability in (probabilities or {}).items()
    ]
    faults = (risk.statement_faults(day, reference, stated, stated.period) for stated in statements)
    checks = [
        check("sampled_flows", scenarios.sample_faults(day, reference, uncertainty, samples)),
        check("risk", chain.from_iterable(faults)),
    ]
    return _with_faults(checks, day, reference, worst_cases, cut_off, insecure)


def reporting_to(progress: Progress, day: GridDay, start: float) -> Callable[[int], None]:
    """Return an `on_period` that takes the progress from this share to the end."""
    step = (1 - start) / day.horizon.period_count
    return lambda period: progress("verifying", start + step * (period - 1))


def _with_faults(
    checks: list[Check],
    day: GridDay,
    reference: SplitFlow,
    worst_cases: Sequence[WorstCase],
    cut_off: Sequence[CutOff],
    insecure: Collection[int],
    congestions: Sequence[Violation] | None = None,
) -> Verification:
    """Report on a study that buys nothing, with a check of its contingencies if it has any."""
    if not day.has_faults:
        return _report(checks)
    named = contingencies.named_states(worst_cases, cut_off, congestions or ())
    most = contingencies.MOST_STATES_OF_A_STUDY
    faults = contingencies.Faults(day, reference, named, most, seed=str(sorted(named)))
    listing = contingencies.Listing(faults.gauge, congestions or ())
    worst = contingencies.WorstCases(faults.gauge, worst_cases)
    by_name = {listed.contingency: listed for listed in cut_off}
    found = [*faults.unknown_faults(), *listing.stray_faults()]
    for run in faults.runs():
        found += [*worst.faults(run), *contingencies.cut_off_faults(by_name, run)]
        found += contingencies.insecurity_faults(insecure, run)
        found += (
            listing.faults(run, run.before, run.split_before) if congestions is not None else ()
        )
    return _report([*checks, check("contingencies", found)], *faults.scope())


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
    yield from security.safety_faults(case, outcome)
    duties = case.duties(outcome.stand_in_periods)
    left = sum(duties.answers_for(found.period, found.contingency) for found in outcome.remaining)
    shortfalls = [shortfall for product in products for shortfall in product.shortfalls()]
    if (outcome.status == "partial") != bool(left or shortfalls):
        status = f"the status is {outcome.status} with {left} violations remaining"
        yield ", and ".join([status, *shortfalls[:1]])
