"""Checking a result against its case, with no curve, book or model of the engine."""

from collections.abc import Sequence
from itertools import chain

from flexclear.contracts.common import Check, SolverReport, Verification
from flexclear.contracts.drx.clearing import FullResult, Rules
from flexclear.contracts.verification import check, report
from flexclear.core.orderbook.checks.block_table import BlockTable
from flexclear.core.orderbook.checks.single_changes import choice_sentences
from flexclear.core.orderbook.checks.submitted import Submitted
from flexclear.core.result_checks.claims import (
    TOO_LARGE,
    gap_faults,
    raising_on_overflow,
    seal_faults,
)
from flexclear.core.result_checks.periods import count_periods
from flexclear.core.result_checks.rows import row_faults
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.engine.outcome import Outcome, Positions
from flexclear.drx.engine.verifier.answer import Answer
from flexclear.drx.engine.verifier.choice import change_trial
from flexclear.drx.engine.verifier.published import outcome_of, shape_faults, total_faults

_CHECKER = "flexclear, order by order"
_PROVEN = (
    "Every period balances, and the payments and surpluses follow from the fills at the prices.",
    "Every step and slope is filled as it asks, so no other fills gain more with these blocks.",
    "Steps of one side that lie at the price share it pro rata.",
)
_NOT_PROVEN = (
    "Where offers and bids tie at the price, more of both might have traded, for the same welfare.",
    "The aggregate curves are checked by their length and area, and not corner by corner.",
)


def verify_book(book: object, rules: Rules, outcome: Outcome, solver: SolverReport) -> Verification:
    """Check an answer against orders that are given as arrays, such as a `Book`."""
    orders = Submitted.of_arrays(book)
    return _report(Answer(orders, rules, outcome), BlockTable(orders), solver, [], [])


def verify(
    case: ExchangeCase,
    result: FullResult,
    positions: Positions | None = None,
    position_owners: Sequence[str] | None = None,
) -> Verification:
    """Check a result against the case's own columns, and any positions that go to the ledger."""
    orders = Submitted.read(case.orders, count_periods(case.horizon))
    owners = orders.participants if position_owners is None else position_owners
    faults = chain(
        shape_faults(case.orders.id, orders, result),
        row_faults("accounts of the ledger", owners, orders.participants),
    )
    seal = check("sealed_input", seal_faults(result.input_hash, case.input_hash))
    if not (shape := check("completeness", faults)).passed:
        return report(_CHECKER, [seal, shape])
    try:
        with raising_on_overflow():
            answer = Answer(orders, case, outcome_of(orders, result, positions))
            blocks, prices = BlockTable(orders), answer.prices[None]
            surpluses = blocks.surplus_faults(result.blocks, prices, answer.hours)
            figures = [
                check("totals", chain(total_faults(result), surpluses)),
                check("block_flags", blocks.flag_faults(result.blocks, prices), "optimality"),
            ]
            return _report(answer, blocks, result.solver, [seal, shape], figures)
    except ArithmeticError:
        return report(_CHECKER, [seal, check("completeness", [TOO_LARGE])])


def _report(
    answer: Answer,
    blocks: BlockTable,
    solver: SolverReport,
    before: list[Check],
    after: list[Check],
) -> Verification:
    claims = gap_faults(solver.gap, solver.converged, answer.rules.options.gap)
    checks = [
        *before,
        check("prices", answer.price_faults()),
        check("balance", answer.balance_faults()),
        check("required_volume", answer.requirement_faults()),
        check("curves_filled", answer.fill_faults()),
        check("blocks", chain(answer.block_faults(), blocks.link_faults(answer.outcome.accepted))),
        check("no_block_loses", answer.loss_faults()),
        check("surplus", answer.surplus_faults()),
        check("payments", answer.payment_faults()),
        check("aggregate_curves", answer.curve_faults()),
        *after,
        check("price_rule", answer.price_rule_faults(), "optimality"),
        check("pro_rata", answer.tie_faults(), "optimality"),
        check("gap", claims, "optimality"),
    ]
    proven, not_proven = list(_PROVEN), list(_NOT_PROVEN)
    if blocks.names or answer.required_mw.any():
        not_proven.append(
            "Where blocks or a required volume trade, another price may clear the period too."
        )
    if blocks.names:
        proven.append("Accepted blocks are whole, keep to their links and groups, and do not lose.")
        trial = change_trial(answer, blocks, solver.gap)
        checks.append(check("choice_of_blocks", trial.faults(answer.hours), "optimality"))
        established, left_open = choice_sentences(solver.gap, trial.is_complete)
        proven, not_proven = proven + established, not_proven + left_open
    return report(_CHECKER, checks, proven, not_proven)
