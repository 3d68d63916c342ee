"""Finding and clearing congestions. Neither returns what the verifier has not passed."""

import time
from collections.abc import Callable, Sequence

from flexclear.contracts.flex.clearing import Findings, FullResult
from flexclear.contracts.verification import passed
from flexclear.core.arrays import Complexes
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.optimiser.awards import firm_awards, profile_orders
from flexclear.flex.engine.optimiser.book import Product
from flexclear.flex.engine.optimiser.cover import reserve_options
from flexclear.flex.engine.optimiser.levelling import with_level_payback
from flexclear.flex.engine.optimiser.network import Flow, Network
from flexclear.flex.engine.optimiser.outcome import describe
from flexclear.flex.engine.optimiser.search import Optimum, optimise
from flexclear.flex.engine.optimiser.shortlist import is_worth_shortlisting
from flexclear.flex.engine.optimiser.violations import Violations
from flexclear.flex.engine.verifier import verify, verify_congestions


def find_congestions(day: GridDay, progress: Progress = silent) -> Findings:
    progress("power flow", 0.0)
    network = Network(day)
    congestions = Violations(network).of(network.before)
    needs = [need for p in network.coming for need in network.needs(p, network.before[p])]
    verification = verify_congestions(
        day, congestions, _verifying(day, progress, start=0.2), _starts(network.before)
    )
    return Findings(congestions=congestions, needs=needs, verification=passed(verification))


def clear(case: FlexCase, progress: Progress = silent) -> FullResult:
    progress("power flow", 0.0)
    network = Network(case, case.firm_periods)
    deadline = time.monotonic() + case.options.time_limit_seconds
    firm = _buy_firm(case, network, progress)
    activations, paybacks = firm_awards(firm, case.horizon.period_hours)
    moves = [move for order in profile_orders(firm).values() for move in order.moves]
    options = reserve_options(case, network, activations, paybacks, moves, deadline, progress)
    outcome = describe(case, network, firm, options)
    starts = _starts(network.before), _starts(firm.after(network))
    verification = verify(case, outcome, _verifying(case, progress, start=0.7), starts)
    return FullResult(**dict(outcome), verification=passed(verification))


def _buy_firm(case: FlexCase, network: Network, progress: Progress) -> Optimum:
    def on_round(number: int) -> None:
        progress(f"solving, round {number}", 0.5 - 0.4 * 0.75 ** (number - 1))

    # Outside the firm periods a block can still make room for payback, unless it is an option.
    blocks = [
        block
        for block in case.blocks
        if block.period - 1 in network.firm or (block.reservation_fee is None and network.firm)
    ]
    product: Product = "firm" if case.kind == "day_ahead" else "real_time"
    profiles = case.profiles if network.firm else []
    optimum = optimise(network, blocks, product, case.options, on_round, profiles)
    if network.is_large and is_worth_shortlisting(network, optimum.book):
        return optimum  # the shortlist gave its payback roomy periods, and levelling is slow there
    return with_level_payback(network, optimum)


def _starts(flows: Sequence[Flow | None]) -> dict[int, Complexes]:
    return {period: flow.point.voltage for period, flow in enumerate(flows, start=1) if flow}


def _verifying(day: GridDay, progress: Progress, start: float) -> Callable[[int], None]:
    step = (1 - start) / day.horizon.period_count
    return lambda period: progress("verifying", start + step * (period - 1))
