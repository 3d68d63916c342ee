"""Checks an answer against the bids and against pandapower. It knows nothing of the optimiser."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version
from itertools import chain, islice

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.flex.clearing import Outcome
from flexclear.core.errors import EngineError
from flexclear.core.grid.limits import Violation
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier import awards, flows, options, scenarios


def verify(
    case: FlexCase,
    outcome: Outcome,
    on_period: Callable[[int], None] = lambda _: None,
    starts: tuple[flows.Starts, flows.Starts] = ({}, {}),
) -> Verification:
    blocks = {block.id: block for block in case.blocks}
    checks = [
        _check("sealed_input", _input_faults(case, outcome)),
        _check("activations", awards.activation_faults(blocks, outcome)),
        _check("payback", awards.payback_faults(case, blocks, outcome)),
        _check("reservations", options.reservation_faults(case, blocks, outcome)),
        _check(
            "cost", chain(awards.cost_faults(case, outcome), options.cover_faults(case, outcome))
        ),
    ]
    if all(check.passed for check in checks):  # the flows mean nothing otherwise
        reference = ReferenceFlow(case.grid, case.schedule, case.switching)
        added = flows.added_power(case, flows.firm_moves(blocks, outcome))
        before, after = flows.run_days(
            case, reference, on_period, (flows.added_power(case), starts[0]), (added, starts[1])
        )
        checks += [
            _check("congestions", flows.listing_faults(outcome.congestions, before)),
            _check("ac_limits", flows.listing_faults(outcome.remaining, after)),
            _check("no_new_violation", flows.worsening_faults(before, after)),
            _check("stress_tests", options.stress_faults(case, blocks, outcome, reference)),
            _check("status", awards.status_faults(case, outcome)),
            _check("grid_state", flows.state_faults(case, outcome, before, after)),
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
    return _report([_check("congestions", flows.listing_faults(congestions, found))])


def verify_flows(
    day: GridDay, uncertainty: Uncertainty, samples: Sequence[scenarios.Sample]
) -> Verification:
    return _report([_check("sampled_flows", scenarios.sample_faults(day, uncertainty, samples))])


def passed(verification: Verification) -> Verification:
    """The report, if it allows publishing."""
    if not verification.passed:
        failed = "; ".join(f"{c.name}: {c.detail}" for c in verification.checks if not c.passed)
        raise EngineError(f"the answer failed verification and is not published ({failed})")
    return verification


def _report(checks: list[Check]) -> Verification:
    checker = f"pandapower {version('pandapower')}"
    return Verification(passed=all(c.passed for c in checks), checker=checker, checks=checks)


def _check(name: str, faults: Iterable[str]) -> Check:
    first = list(islice(faults, 5))
    return Check(name=name, passed=not first, detail="; ".join(first) or "ok")


def _input_faults(case: FlexCase, outcome: Outcome) -> Iterator[str]:
    if outcome.input_hash != case.input_hash:
        yield "the result belongs to other input"
