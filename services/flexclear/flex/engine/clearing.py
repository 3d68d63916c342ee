"""Clearing a case. It returns nothing that the verifier has not passed."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

from flexclear.contracts.flex.clearing import FullResult, Outcome
from flexclear.contracts.flex.security import Remedy
from flexclear.contracts.verification import passed
from flexclear.core.errors import EngineError
from flexclear.core.memory import release_freed_memory
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.findings import find_congestions
from flexclear.flex.engine.network.flows import period_voltages
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.pricing.outcome import outcome_without_awards, safety_of
from flexclear.flex.engine.products import of_each_product
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.remedies import helpful_actions
from flexclear.flex.engine.solution.fault_generation import secure_purchase
from flexclear.flex.engine.solution.levelling import with_level_payback
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.search import optimise
from flexclear.flex.engine.stand_in import cheaper_when_firm, dear_standby, left_by_options
from flexclear.flex.engine.verifier import reporting_to, verify
from flexclear.flex.engine.verifier.flows import Starts
from flexclear.flex.engine.verifier.head_start import head_start

__all__ = ["clear", "find_congestions"]

_LEAST_SECONDS = 5.0
"""A further search gets so long even when the clearing's time is up."""


def clear(case: FlexCase, progress: Progress = silent) -> FullResult:
    progress("power flow", 0.0)
    deadline = time.monotonic() + case.options.time_limit_seconds
    network = Network(case, case.duties().firm)
    with head_start(case, period_voltages(network.before)) as collect:
        outcome, starts = _buy(case, network, (), deadline, progress, on_bought=collect)
        known = collect()
    stand_in, dear = left_by_options(case, outcome), dear_standby(case, outcome)
    if dear:
        firm, _ = _buy_standing_in(case, stand_in | dear, deadline, progress)
        stand_in |= cheaper_when_firm(dear, outcome, firm)
    if stand_in:
        outcome, starts = _buy_standing_in(case, stand_in, deadline, progress)
    remedies = list(_with_savings(case, outcome, deadline))
    outcome = outcome.model_copy(update={"safety": safety_of(case, outcome), "remedies": remedies})
    if network.faults:
        release_freed_memory()
    on_period = reporting_to(progress, case, start=0.7)
    verification = verify(case, outcome, on_period, starts, known)
    return FullResult(**dict(outcome), verification=passed(verification))


def _buy(
    case: FlexCase,
    intact: Network,
    stand_in: Collection[int],
    deadline: float,
    progress: Progress,
    on_bought: Callable[[], object] = lambda: None,
) -> tuple[Outcome, tuple[Starts, Starts]]:
    """Return the awards, and the voltages before and after them."""
    duties, products = case.duties(stand_in), list[ProductClearing]()
    least_seconds = min(_LEAST_SECONDS, case.options.time_limit_seconds)

    def on_round(number: int) -> None:
        progress(f"solving, round {number}", 0.5 - 0.4 * 0.75 ** (number - 1))

    def search(network: Network) -> Optimum:
        products[:] = [
            kind(case, network, deadline, progress) for kind in of_each_product("Clearing")
        ]
        offers = [offers for product in products for offers in product.offers()]
        seconds = max(deadline - time.monotonic(), least_seconds)
        settings = case.options.model_copy(update={"time_limit_seconds": seconds})
        return with_level_payback(
            network, optimise(network, offers, settings, on_round, case.spending)
        )

    purchase = Appraisal(secure_purchase(intact, duties.guarded, search), duties)
    if intact.faults:  # Their states have taken many tangents.
        release_freed_memory()
    on_bought()
    outcome = outcome_without_awards(case, purchase)
    outcome = outcome.model_copy(update={"stand_in_periods": sorted(stand_in)})
    for product in products:
        outcome = product.award(outcome, purchase)
    return outcome, (period_voltages(purchase.network.before), period_voltages(purchase.after))


def _buy_standing_in(
    case: FlexCase, periods: Collection[int], deadline: float, progress: Progress
) -> tuple[Outcome, tuple[Starts, Starts]]:
    return _buy(case, Network(case, case.duties(periods).firm), periods, deadline, progress)


def _with_savings(case: FlexCase, outcome: Outcome, deadline: float) -> Iterator[Remedy]:
    """Clear the same bids with each helpful action, as long as time is left."""
    for remedy in helpful_actions(case, outcome.congestions):
        figures = {}
        if (seconds := deadline - time.monotonic()) > 1:
            settings = case.options.model_copy(update={"time_limit_seconds": seconds})
            switched = case.with_action(remedy.action, remedy.periods)
            with suppress(EngineError):  # The purchase stands without this figure.
                other = clear(switched.model_copy(update={"options": settings}))
                figures = {
                    "cost": other.cost,
                    "saving": outcome.cost - other.cost,
                    "status": other.status,
                }
        yield remedy.model_copy(update=figures)
