"""Clearing a case. It returns nothing that the verifier has not passed."""

import time
from collections.abc import Iterator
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
from flexclear.flex.engine.pricing.outcome import safety_of
from flexclear.flex.engine.purchase import Buyer
from flexclear.flex.engine.remedies import helpful_actions
from flexclear.flex.engine.stand_in import with_stand_ins
from flexclear.flex.engine.verifier import reporting_to, verify
from flexclear.flex.engine.verifier.head_start import head_start

__all__ = ["clear", "find_congestions"]


def clear(case: FlexCase, progress: Progress = silent) -> FullResult:
    progress("power flow", 0.0)
    deadline = time.monotonic() + case.options.time_limit_seconds
    network = Network(case)
    buyer = Buyer(case, network, deadline, progress)
    with head_start(case, period_voltages(network.before)) as collect:
        bought = buyer.buy(on_bought=collect)
        known = collect()
    bought = with_stand_ins(buyer, bought)
    outcome = bought.outcome
    remedies = list(_with_savings(case, outcome, deadline))
    outcome = outcome.model_copy(update={"safety": safety_of(case, outcome), "remedies": remedies})
    if network.faults:
        release_freed_memory()
    on_period = reporting_to(progress, case, start=0.7)
    verification = verify(case, outcome, on_period, bought.voltages, known)
    return FullResult(**dict(outcome), verification=passed(verification))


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
