"""Finding and clearing congestions. Neither returns what the verifier has not passed."""

import time
from collections.abc import Callable, Mapping

from flexclear.contracts.flex.clearing import Findings, FullResult
from flexclear.contracts.verification import passed
from flexclear.core.arrays import Complexes
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.network.violations import Violations
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.pricing.outcome import outcome_without_awards
from flexclear.flex.engine.products import of_each_product
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.solution.levelling import with_level_payback
from flexclear.flex.engine.solution.search import optimise
from flexclear.flex.engine.verifier import verify, verify_congestions


def find_congestions(day: GridDay, progress: Progress = silent) -> Findings:
    progress("power flow", 0.0)
    network = Network(day)
    congestions = Violations(network).of(network.before)
    needs = [
        need for state in network.coming for need in network.needs(state, network.before[state])
    ]
    verification = verify_congestions(
        day, congestions, _verifying(day, progress, start=0.2), _voltages(network.before)
    )
    return Findings(congestions=congestions, needs=needs, verification=passed(verification))


def clear(case: FlexCase, progress: Progress = silent) -> FullResult:
    def on_round(number: int) -> None:
        progress(f"solving, round {number}", 0.5 - 0.4 * 0.75 ** (number - 1))

    progress("power flow", 0.0)
    network = Network(case, case.firm_periods)
    deadline = time.monotonic() + case.options.time_limit_seconds
    products: list[ProductClearing] = [
        product(case, network, deadline, progress) for product in of_each_product("Clearing")
    ]
    offers = [offers for product in products for offers in product.offers()]
    optimum = optimise(network, offers, case.options, on_round)
    purchase = Appraisal(network, with_level_payback(network, optimum))
    outcome = outcome_without_awards(case, purchase)
    for product in products:
        outcome = product.award(outcome, purchase)
    starts = _voltages(network.before), _voltages(purchase.after)
    verification = verify(case, outcome, _verifying(case, progress, start=0.7), starts)
    return FullResult(**dict(outcome), verification=passed(verification))


def _voltages(flows: Mapping[OperatingState, Flow | None]) -> dict[int, Complexes]:
    """Return each period's voltages, from which the verifier's flows converge sooner."""
    return {state.period: flow.point.voltage for state, flow in flows.items() if flow}


def _verifying(day: GridDay, progress: Progress, start: float) -> Callable[[int], None]:
    step = (1 - start) / day.horizon.period_count
    return lambda period: progress("verifying", start + step * (period - 1))
