"""Clearing an auction. No result is returned that the verifier has not passed."""

from dataclasses import dataclass

import numpy as np

from flexclear.contracts.common import FLEXCLEAR_VERSION, SolverReport
from flexclear.contracts.drx.clearing import Curve, FullResult, Payment, Rules
from flexclear.contracts.verification import UNVERIFIED, passed
from flexclear.core.optimisation.solver import solver_options, solver_version
from flexclear.core.orderbook.blocks import Blocks
from flexclear.core.orderbook.book import Book
from flexclear.core.orderbook.results import Fill
from flexclear.core.progress import Progress, silent
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.engine.model.market import Market
from flexclear.drx.engine.outcome import Outcome
from flexclear.drx.engine.solution import search
from flexclear.drx.engine.solution.allocation import allocate
from flexclear.drx.engine.verifier import verify, verify_book


@dataclass(frozen=True)
class Cleared:
    book: Book
    outcome: Outcome
    solver: SolverReport


def clear(case: ExchangeCase, progress: Progress = silent) -> FullResult:
    return describe(case, match_orders(case, progress))


def clear_book(book: Book, rules: Rules, progress: Progress = silent) -> Cleared:
    """Clear orders that are arrays already, and verify the answer against those arrays."""
    cleared = _match(book, rules, progress)
    passed(verify_book(book, rules, cleared.outcome, cleared.solver))
    return cleared


def match_orders(case: ExchangeCase, progress: Progress = silent) -> Cleared:
    """Find an answer that is not verified yet. Only `describe` turns it into a result."""
    return _match(Book.of(case.orders, case.horizon.period_count), case, progress)


def describe(case: ExchangeCase, cleared: Cleared) -> FullResult:
    """Write an answer out, and verify that against the case itself."""
    draft = _draft(case, cleared)
    verification = verify(case, draft, cleared.outcome.positions, cleared.book.participants)
    return draft.model_copy(update={"verification": passed(verification)})


def _match(book: Book, rules: Rules, progress: Progress) -> Cleared:
    progress("crossing the curves", 0.0)
    market = Market(book, rules)
    if book.block_names:
        settings = rules.options
        best = search.choose_blocks(market, settings, progress)
        method = solver_version()
        options = solver_options(settings.gap) | {"time_limit": settings.time_limit_seconds}
    else:
        best = search.Best(market.choose(np.zeros(0, bool)))
        method, options = "sorted breakpoints", {}
    solver = SolverReport(
        name=method,
        options=options,
        gap=best.gap,
        rounds=best.rounds,
        converged=best.converged,
        flexclear_version=FLEXCLEAR_VERSION,
    )
    outcome = allocate(best.choice, rules.horizon.period_hours)
    progress("verifying", 0.9)
    return Cleared(book, outcome, solver)


def _draft(case: ExchangeCase, cleared: Cleared) -> FullResult:
    outcome, book, hours = cleared.outcome, cleared.book, case.horizon.period_hours
    prices = np.array([period.price_per_mwh for period in outcome.periods], float)
    blocks = Blocks.of(book).results(book.block_names, outcome.accepted, prices, hours)
    buyers, sellers, cost = (
        round(sum(getattr(period, field) for period in outcome.periods), 6)
        for field in ("buyer_surplus", "seller_surplus", "operator_cost")
    )
    owners = [*cleared.book.participants, None]
    return FullResult(
        welfare=round(buyers + sellers - cost, 6),
        buyer_surplus=buyers,
        seller_surplus=sellers,
        operator_cost=cost,
        periods=outcome.periods,
        accepted_blocks=sum(block.accepted for block in blocks),
        paradoxically_rejected_blocks=sum(block.paradoxically_rejected for block in blocks),
        input_hash=case.input_hash,
        solver=cleared.solver,
        verification=UNVERIFIED,
        fills=[
            Fill(order=name, mw=mw)
            for name, mw in zip(case.orders.id, outcome.fill_mw.tolist(), strict=True)
        ],
        blocks=blocks,
        payments=[
            Payment(participant=name, amount=amount)
            for name, amount in zip(owners, outcome.payments, strict=True)
        ],
        curves=[
            Curve(
                period=at // 2 + 1,
                side="buy" if at % 2 else "sell",
                price_per_mwh=(prices + 0.0).tolist(),
                mw=mw.round(9).tolist(),
            )
            for at, (prices, mw) in enumerate(outcome.curves)
            if len(mw)
        ],
    )
