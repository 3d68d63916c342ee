"""Checks an answer against the bids and against pandapower. It knows nothing of the optimiser."""

from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from itertools import chain

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.flex.clearing import Outcome
from flexclear.contracts.verification import check, report
from flexclear.core.grid.limits import Violation
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier import awards, flows, options, profiles, scenarios


def verify(
    case: FlexCase,
    outcome: Outcome,
    on_period: Callable[[int], None] = lambda _: None,
    starts: tuple[flows.Starts, flows.Starts] = ({}, {}),
) -> Verification:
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
    if all(c.passed for c in checks):  # the flows mean nothing otherwise
        reference = ReferenceFlow(case.grid, case.schedule, case.switching)
        added = flows.added_power(case, flows.firm_moves(blocks, outcome), outcome.profiles)
        before, after = flows.run_days(
            case, reference, on_period, (flows.added_power(case), starts[0]), (added, starts[1])
        )
        checks += [
            check("congestions", flows.listing_faults(outcome.congestions, before)),
            check("ac_limits", flows.listing_faults(outcome.remaining, after)),
            check("no_new_violation", flows.worsening_faults(before, after)),
            check("stress_tests", options.stress_faults(case, blocks, outcome, reference)),
            check("status", awards.status_faults(case, outcome)),
            check("grid_state", flows.state_faults(case, outcome, before, after)),
        ]
    return _report(checks)


def verify_congestions(
    day: GridDay,
    congestions: Sequence[Violation],
    on_period: Callable[[int], None],
    starts: flows.Starts,
) -> Verification:
    reference = ReferenceFlow(day.grid, day.schedule, day.switching)
    [found] = flows.run_days(day, reference, on_period, (flows.added_power(day), starts))
    return _report([check("congestions", flows.listing_faults(congestions, found))])


def verify_flows(
    day: GridDay, uncertainty: Uncertainty, samples: Sequence[scenarios.Sample]
) -> Verification:
    return _report([check("sampled_flows", scenarios.sample_faults(day, uncertainty, samples))])


def _report(checks: list[Check]) -> Verification:
    return report(f"pandapower {version('pandapower')}", checks)


def _input_faults(case: FlexCase, outcome: Outcome) -> Iterator[str]:
    if outcome.input_hash != case.input_hash:
        yield "the result belongs to other input"
