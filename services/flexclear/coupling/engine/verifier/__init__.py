"""Checking a result against its case, with nothing of the engine that made it."""

from itertools import chain

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.coupling.clearing import FullResult
from flexclear.contracts.verification import check, report
from flexclear.core.orderbook.checks.single_changes import choice_sentences
from flexclear.core.result_checks.claims import (
    TOO_LARGE,
    gap_faults,
    raising_on_overflow,
    seal_faults,
)
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.verifier import grid, trade
from flexclear.coupling.engine.verifier.answer import Answer
from flexclear.coupling.engine.verifier.balancing import balancing_faults
from flexclear.coupling.engine.verifier.choice import change_trial
from flexclear.coupling.engine.verifier.completeness import shape_faults
from flexclear.coupling.engine.verifier.money import money_faults
from flexclear.coupling.engine.verifier.price_rule import price_rule_faults
from flexclear.coupling.engine.verifier.response import Response
from flexclear.coupling.engine.verifier.supply import Supply
from flexclear.coupling.engine.verifier.terms import Terms
from flexclear.coupling.engine.verifier.transport import Borders

_CHECKER = "flexclear, order by order and link by link"


def verify(case: CouplingCase, result: FullResult) -> Verification:
    terms = Terms(case)
    seal = check("sealed_input", seal_faults(result.input_hash, case.input_hash))
    if not (shape := check("completeness", shape_faults(terms, result))).passed:
        return report(_CHECKER, [seal, shape])
    try:
        with raising_on_overflow():
            return _report(Answer(terms, result), [seal, shape])
    except ArithmeticError:
        return report(_CHECKER, [seal, check("completeness", [TOO_LARGE])])


def _report(answer: Answer, first_checks: list[Check]) -> Verification:
    case, solver, blocks = answer.case, answer.result.solver, answer.terms.blocks
    borders = Borders(answer.terms)
    response = Response(answer, borders)
    supply = Supply(answer, response)
    feasibility = _feasibility_checks(answer, response)
    optimality = {
        "prices along links": grid.spread_faults(answer),
        "gap": gap_faults(solver.gap, solver.converged, case.options.gap),
    }
    if case.scenarios:
        optimality["cheapest balancing"] = balancing_faults(answer, borders)
    else:
        optimality["price rule"] = price_rule_faults(answer, supply, borders)
    proven, not_proven = _sentences(case, has_blocks=bool(blocks.names))
    if blocks.names:
        optimality["block flags"] = blocks.flag_faults(answer.result.blocks, answer.prices)
    checks = [check(name, faults, "optimality") for name, faults in optimality.items()]
    # A change can only be measured against a result that is feasible itself.
    if blocks.names and all(done.passed for done in feasibility):
        trial = change_trial(answer, supply, borders)
        checks.append(check("choice of blocks", trial.faults(answer.terms.hours), "optimality"))
        established, left_open = choice_sentences(solver.gap, trial.is_complete)
        proven, not_proven = proven + established, not_proven + left_open
    return report(_CHECKER, [*first_checks, *feasibility, *checks], proven, not_proven)


def _feasibility_checks(answer: Answer, response: Response) -> list[Check]:
    checks = [
        check("balance", grid.balance_faults(answer)),
        check("links", grid.link_faults(answer, answer.flows)),
        check("prices", trade.price_faults(answer)),
        check("orders", chain(trade.order_faults(answer), trade.forecast_faults(answer))),
        check("blocks", trade.block_faults(answer)),
        check("demand response", chain(response.limit_faults(), response.unused_faults())),
        check("welfare and payments", money_faults(answer, response)),
    ]
    if answer.case.scenarios:
        checks.append(check("scenarios", grid.scenario_faults(answer)))
    if answer.case.reactive:
        checks.append(check("reactive balance", grid.reactive_faults(answer)))
    return checks


def _sentences(case: CouplingCase, has_blocks: bool) -> tuple[list[str], list[str]]:
    """Say what the checks prove for a case of this kind, and what they leave open."""
    proven = [
        "Every zone balances within its links, and welfare, rents and payments follow from the "
        "fills at the prices.",
        "Every step, slope and offer of demand response is filled as it asks at its zone's price.",
    ]
    not_proven = ["Ties are not checked to be shared pro rata, nor flows to take the shortest way."]
    if case.scenarios:
        proven.append(
            "Every scenario is balanced by the cheapest means that the schedule and its reserve "
            "leave, and more reserve alone would not pay."
        )
        not_proven.append(
            "The scenarios' prices are not published, so another schedule with other reserve and "
            "other prices may cost less."
        )
    else:
        proven.append(
            "Prices part only across full links, so no other fills and flows gain more with "
            "these blocks."
        )
    if has_blocks:
        proven.append("Accepted blocks are whole, keep to their links and groups, and do not lose.")
        not_proven.append(
            "A change of blocks is tried only with the scenarios' balancing left as it is."
            if case.scenarios
            else "Where blocks trade, other prices may clear the period too."
        )
    if case.reactive:
        proven.append("Reactive power balances within its limits, but for what is stated as unmet.")
        not_proven.append("Reactive power that is stated as unmet might have been supplied.")
    return proven, not_proven
