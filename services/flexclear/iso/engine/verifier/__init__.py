"""Checking a result against its case, with nothing of the model that made it."""

from itertools import chain, starmap

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.iso.clearing import Balancing, DayAhead, FullResult, Redispatch
from flexclear.contracts.verification import check, report
from flexclear.core.result_checks.claims import TOO_LARGE, raising_on_overflow, seal_faults
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier import costs, load_moves, money, published, response, units
from flexclear.iso.engine.verifier.circuit import Circuit
from flexclear.iso.engine.verifier.network import Flows
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.prices import Congestion, reserve_price_faults
from flexclear.iso.engine.verifier.sentences import REAL_TIME, day_ahead_sentences
from flexclear.iso.engine.verifier.single_changes import ChangeTrial
from flexclear.iso.engine.verifier.terms import Terms
from flexclear.iso.engine.verifier.unit_moves import unit_faults

_CHECKER = "the offers' terms, period by period, and Kirchhoff's laws"


def verify(case: CommitmentCase, result: FullResult) -> Verification:
    circuit = Circuit(terms := Terms(case))
    scenarios = {f"scenario {at}": stage for at, stage in enumerate(result.scenarios, start=1)}
    seal = check("sealed_input", seal_faults(result.input_hash, case.input_hash))
    faults = chain(
        published.shape_faults(terms, circuit, result, scenarios),
        published.period_faults(terms, result),
    )
    if not (shape := check("completeness", faults)).passed:
        return report(_CHECKER, [seal, shape])
    try:
        with raising_on_overflow():
            flows = Flows(terms, circuit, result, scenarios)
            return _report(flows, result, scenarios, [seal, shape])
    except ArithmeticError:
        return report(_CHECKER, [seal, check("completeness", [TOO_LARGE])])


def verify_redispatch(
    case: CommitmentCase, schedule: DayAhead, result: Redispatch, earlier: Redispatch | None
) -> Verification:
    """Check a real-time dispatch. The case's one scenario is the wind that really blew."""
    circuit = Circuit(terms := Terms(case))
    stages: dict[str, Balancing] = {"real time": result}
    shape = check("completeness", published.shape_faults(terms, circuit, schedule, stages))
    if not shape.passed:
        return report(_CHECKER, [shape])
    checks = [
        shape,
        check("earlier periods", published.changes_of_the_past(earlier, result) if earlier else ()),
        *_balancing_checks(Flows(terms, circuit, schedule, stages), schedule, stages),
        check("cost and payments", money.real_time_faults(terms, schedule, result)),
    ]
    return report(_CHECKER, checks, *REAL_TIME)


def _report(
    flows: Flows, result: FullResult, scenarios: dict[str, Balancing], first_checks: list[Check]
) -> Verification:
    terms = flows.terms
    pairs = [(terms, *pair) for pair in zip(terms.case.units, result.units, strict=True)]
    schedule_checks = [
        check("commitment", chain.from_iterable(starmap(units.commitment_faults, pairs))),
        check("output and ramps", chain.from_iterable(starmap(units.output_faults, pairs))),
        check("reserve requirement", units.requirement_faults(terms, result)),
        check("day-ahead demand response", response.faults(terms, result)),
        *_balancing_checks(flows, result, scenarios),
    ]
    plan = Plan(flows, result)
    congestion = Congestion(plan)
    better_moves = chain(
        unit_faults(plan),
        load_moves.renewable_faults(plan),
        load_moves.shed_faults(plan),
        load_moves.contract_faults(plan),
    )
    checks = [
        *first_checks,
        *schedule_checks,
        check("cost", costs.cost_faults(terms, result)),
        check("payments", money.day_ahead_faults(plan)),
        check("summaries", published.summary_faults(plan)),
        check("valuations", published.valuation_faults(terms, result)),
        check("prices", chain(congestion.faults(), reserve_price_faults(plan)), "optimality"),
        check("dispatch", better_moves, "optimality"),
        check("gap", costs.convergence_faults(terms, result), "optimality"),
    ]
    tried_all = False
    # A change can only be measured against a schedule that is feasible itself.
    if all(done.passed for done in schedule_checks):
        trial = ChangeTrial(plan)
        checks.append(check("choice of commitments", trial.faults(), "optimality"))
        tried_all = trial.is_complete
    sentences = day_ahead_sentences(terms.case, result, tried_all, congestion.is_complete)
    return report(_CHECKER, checks, *sentences)


def _balancing_checks(
    flows: Flows, schedule: DayAhead, stages: dict[str, Balancing]
) -> list[Check]:
    terms = flows.terms
    deployments = (
        f"{name}: {fault}"
        for name, stage in stages.items()
        for triple in zip(terms.case.units, schedule.units, stage.units, strict=True)
        for fault in units.deployment_faults(terms, *triple)
    )
    responses = (
        f"{name}: {fault}"
        for name, stage in stages.items()
        for fault in response.faults(terms, stage, schedule)
    )
    later = [check("deployment", deployments), check("real-time demand response", responses)]
    return [
        *(later if stages else []),
        check("renewables and shed load", flows.resource_faults()),
        check("balance", flows.balance_faults()),
        check("line limits", flows.limit_faults()),
        *([check("N-1 security", flows.outage_faults())] if terms.case.n_minus_1 else []),
    ]
