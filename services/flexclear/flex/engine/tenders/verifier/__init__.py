"""Checking a tender's result against its bids and pandapower, with nothing of the optimiser."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import chain

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.flex.tender_clearing import TenderResult
from flexclear.contracts.verification import check, report
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.days import state_days
from flexclear.flex.engine.tenders.verifier import choice, money, terms
from flexclear.flex.engine.tenders.verifier.answer import (
    WindowAnswer,
    answers_by_window,
    row_faults,
)
from flexclear.flex.engine.tenders.verifier.grid import CheckedState
from flexclear.flex.engine.tenders.verifier.scope import not_proven, proven
from flexclear.flex.engine.verifier.splits import SplitFlow

_States = Mapping[WindowAnswer, Sequence[CheckedState]]


def verify(
    case: TenderCase, result: TenderResult, on_state: Callable[[float], None] = lambda _: None
) -> Verification:
    """Run every check. `on_state` is told the share of the states that is done."""
    checker = f"pandapower {version('pandapower')}"
    is_of_case = result.input_hash == case.input_hash
    checks = [
        check("input_hash", [] if is_of_case else ["the result is of another input"]),
        check("rows", row_faults(case, result)),
    ]
    if not checks[-1].passed:
        return report(checker, checks)
    answers = answers_by_window(case, result)
    states: dict[WindowAnswer, list[CheckedState]] = defaultdict(list)
    for day, periods in state_days(case):
        reference = SplitFlow(day)
        for period in periods:
            on_state(sum(map(len, states.values())) / len(result.states))
            answer = answers[period.window]
            states[answer].append(CheckedState(reference, period, answer))
    checks += [*_feasibility(case, result, states), *_optimality(case, result, states)]
    return report(checker, checks, proven(case, result), list(not_proven(case, result)))


def _feasibility(case: TenderCase, result: TenderResult, states: _States) -> Iterator[Check]:
    for name, faults_of in (
        ("quantities", terms.quantity_faults),
        ("use_limits", terms.use_limit_faults),
        ("caps", terms.admission_faults),
        ("window_totals", terms.total_faults),
        ("dispatch", terms.dispatch_faults),
    ):
        yield check(name, chain.from_iterable(map(faults_of, states)))
    yield check("money", money.money_faults(result, states.keys()))
    yield check("budget", money.budget_faults(result, case.spending.budget))
    each = list(chain.from_iterable(states.values()))
    yield check("congestions", chain.from_iterable(state.congestion_faults() for state in each))
    yield check("ac_limits", chain.from_iterable(state.remaining_faults() for state in each))
    yield check("no_new_violation", chain.from_iterable(state.harm_faults() for state in each))
    yield check("use_relieves", _over_windows(choice.use_relief_faults, states))
    yield check("status", _status_faults(result))


def _optimality(case: TenderCase, result: TenderResult, states: _States) -> Iterator[Check]:
    """A search that says it was cut short is not held to be the best."""
    yield check("reasons", chain.from_iterable(map(terms.reason_faults, states)), "optimality")
    yield check("effect", _over_windows(choice.effect_faults, states), "optimality")
    if result.solver.converged:
        allowed = (case.options.gap + 1e-6) * float(result.cost)
        swaps = (choice.merit_order_faults(answer, allowed) for answer in states)
        yield check("merit_order", chain.from_iterable(swaps), "optimality")
        yield check("shortfall", _over_windows(choice.shortfall_faults, states), "optimality")


def _over_windows(
    faults_of: Callable[[WindowAnswer, Sequence[CheckedState]], Iterable[str]], states: _States
) -> Iterator[str]:
    for answer, own in states.items():
        yield from faults_of(answer, own)


def _status_faults(result: TenderResult) -> Iterator[str]:
    is_short = any(window.missing_mw for window in result.windows)
    is_congested = any(state.remaining for state in result.states if state.purpose == "relief")
    if result.status != (status := "partial" if is_short or is_congested else "cleared"):
        yield f"the status should be {status}"
