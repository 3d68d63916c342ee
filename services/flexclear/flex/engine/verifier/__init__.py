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
from flexclear.flex.engine.instance.uncertainty import Uncertainty
from flexclear.flex.engine.verifier import (
    awards,
    certificate,
    cover,
    flows,
    options,
    profiles,
    purchase,
    reasons,
    risk,
    scenarios,
    scope,
)
from flexclear.flex.engine.verifier.bought_day import BoughtDay


def verify(
    case: FlexCase,
    outcome: Purchase,
    on_period: Callable[[int], None] = lambda _: None,
    starts: tuple[flows.Starts, flows.Starts] = ({}, {}),
) -> Verification:
    """Each group of checks means nothing unless the ones before it have passed."""
    blocks = {block.id: block for block in case.blocks}
    checks = [
        check("sealed_input", _input_faults(case, outcome)),
        check("activations", awards.activation_faults(blocks, outcome)),
        check("payback", awards.payback_faults(case, blocks, outcome)),
        check("profiles", profiles.profile_faults(case, outcome)),
        check("reservations", options.reservation_faults(case, blocks, outcome)),
        check(
            "cost", chain(awards.cost_faults(case, outcome), options.cover_faults(case, outcome))
        ),
    ]
    if not all(c.passed for c in checks):
        return _report(checks)
    reference = ReferenceFlow(case.grid, case.schedule, case.switching)
    added = flows.added_power(case, flows.firm_moves(blocks, outcome), outcome.profiles)
    before, after = flows.run_days(
        case, reference, on_period, (flows.added_power(case), starts[0]), (added, starts[1])
    )
    checks += [
        check("congestions", flows.listing_faults(case, outcome.congestions, before)),
        check("ac_limits", flows.listing_faults(case, outcome.remaining, after)),
        check("no_new_violation", flows.worsening_faults(before, after)),
        check("stress_tests", options.stress_faults(case, blocks, outcome, reference)),
        check("status", awards.status_faults(case, outcome)),
        check("grid_state", flows.state_faults(case, outcome, before, after)),
    ]
    if not all(c.passed for c in checks):
        return _report(checks)
    day = BoughtDay(case, outcome, reference, added, before, after)
    if outcome.cover and case.uncertainty:
        checks.append(check("risk", cover.risk_faults(day, outcome.cover, case.uncertainty)))
    checks += [check(name, faults, "optimality") for name, faults in _optimality(day)]
    return _report(checks, *scope.sentences(day, {c.name for c in checks}))


def _optimality(day: BoughtDay) -> Iterator[tuple[str, Iterator[str]]]:
    """The checks that this answer gives the means for, by name."""
    case, outcome = day.case, day.outcome
    yield "price_limit", purchase.price_limit_faults(day)
    if outcome.certificate is not None or outcome.solver.flexclear_version:
        yield "multipliers", certificate.multiplier_faults(day)
    if isinstance(outcome, GridDetail):
        name = "marginal_value_signs" if outcome.certificate is None else "marginal_values"
        yield name, certificate.marginal_value_faults(day, outcome)
    margins = None
    if day.gap < 1 and certificate.has_money_prices(day):
        margins = certificate.margins_of(day)
        yield "first_order", certificate.first_order_faults(day, margins)
    yield "reasons", reasons.reason_faults(day, margins)
    if day.gap < 1:
        yield "single_change", purchase.single_change_faults(day)
    if day.gap < 1 and outcome.cover and outcome.cover.options and case.uncertainty:
        yield "option_change", cover.better_options_faults(day, outcome.cover, case.uncertainty)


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
    """An assessment: some single flows, and by period some probabilities of congestion."""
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
