"""Checking a result against its case, with nothing of the model that made it."""

from collections.abc import Iterator
from itertools import chain

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.iso.clearing import Balancing, DayAhead, FullResult, Redispatch, Stage
from flexclear.contracts.verification import check, report
from flexclear.core.result_checks.claims import seal_faults
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier import money, network, response, units
from flexclear.iso.engine.wiring import Wiring

_CHECKER = "the offers' terms, period by period, and Kirchhoff's laws"


def verify(case: CommitmentCase, wiring: Wiring, result: FullResult) -> Verification:
    scenarios = {f"scenario {at}": own for at, own in enumerate(result.scenarios, start=1)}
    seal = check("sealed_input", seal_faults(result.input_hash, case.input_hash))
    shape = check("completeness", _shape_faults(case, wiring, result, scenarios))
    if not shape.passed:
        return report(_CHECKER, [seal, shape])
    flows = network.Flows(case, wiring, result, scenarios)
    pairs = list(zip(case.units, result.units, strict=True))
    return report(
        _CHECKER,
        [
            seal,
            shape,
            check(
                "commitment", (f for pair in pairs for f in units.commitment_faults(case, *pair))
            ),
            check(
                "output and ramps", (f for pair in pairs for f in units.output_faults(case, *pair))
            ),
            check("reserve requirement", units.requirement_faults(case, result)),
            check("day-ahead demand response", response.faults(case, result)),
            *_balancing_checks(case, result, scenarios, flows),
            check("cost", money.cost_faults(case, result)),
            check("prices", chain(money.price_faults(case, result), flows.price_faults())),
            check("payments", money.day_ahead_faults(case, result)),
        ],
    )


def verify_redispatch(
    case: CommitmentCase,
    wiring: Wiring,
    schedule: DayAhead,
    result: Redispatch,
    earlier: Redispatch | None,
) -> Verification:
    """The case's one scenario is the actual wind."""
    stages: dict[str, Balancing] = {"real time": result}
    shape = check("completeness", _shape_faults(case, wiring, schedule, stages))
    if not shape.passed:
        return report(_CHECKER, [shape])
    flows = network.Flows(case, wiring, schedule, stages)
    return report(
        _CHECKER,
        [
            shape,
            check("earlier periods", _changes(earlier, result) if earlier else ()),
            *_balancing_checks(case, schedule, stages, flows),
            check("cost and payments", money.real_time_faults(case, schedule, result)),
        ],
    )


def _balancing_checks(
    case: CommitmentCase, schedule: DayAhead, stages: dict[str, Balancing], flows: network.Flows
) -> list[Check]:
    deployments = (
        f"{name}: {fault}"
        for name, stage in stages.items()
        for triple in zip(case.units, schedule.units, stage.units, strict=True)
        for fault in units.deployment_faults(case, *triple)
    )
    responses = (
        f"{name}: {fault}"
        for name, stage in stages.items()
        for fault in response.faults(case, stage, schedule)
    )
    return [
        *(
            [check("deployment", deployments), check("real-time demand response", responses)]
            if stages
            else []
        ),
        check("renewables and shed load", flows.resource_faults()),
        check("balance", flows.balance_faults()),
        check("line limits", flows.limit_faults()),
        *([check("N-1 security", flows.outage_faults())] if case.n_minus_1 else []),
    ]


def _shape_faults(
    case: CommitmentCase, wiring: Wiring, schedule: DayAhead, stages: dict[str, Balancing]
) -> Iterator[str]:
    if [own.probability for own in stages.values()] != [own.probability for own in case.scenarios]:
        yield "the scenarios are not the case's"
    expected = {
        "units": [own.id for own in case.units],
        "renewables": [own.id for own in case.renewables],
        "demand_response": [own.id for own in case.contracts],
        "lines": [own.id for own in wiring.lines],
    }
    every: dict[str, Stage] = {"day ahead": schedule, **stages}
    for name, stage in every.items():
        for part, ids in expected.items():
            if [own.id for own in getattr(stage, part)] != ids:
                yield f"{name}: the {part} are not the case's"
        if [own.bus for own in stage.buses] != case.buses:
            yield f"{name}: the buses are not the case's"
        items = (item for part in (*expected, "buses") for item in getattr(stage, part))
        if any(
            isinstance(own, list) and len(own) != case.periods for item in items for _, own in item
        ):
            yield f"{name}: a list does not have one value for each period"


def _changes(earlier: Redispatch, result: Redispatch) -> Iterator[str]:
    past = earlier.last_period
    for part in ("units", "renewables", "demand_response", "buses", "lines"):
        for old, new in zip(getattr(earlier, part), getattr(result, part), strict=True):
            for field, values in old:
                if isinstance(values, list) and values[:past] != getattr(new, field)[:past]:
                    yield f"{field} of the {part} has changed in a period that was dispatched"
