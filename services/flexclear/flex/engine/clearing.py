"""The engine's two entry points. Neither returns what the verifier has not passed."""

from collections.abc import Callable

from flexclear.contracts.flex.clearing import Assessment, FullResult
from flexclear.core.documents import digest
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.optimiser.network import Network
from flexclear.flex.engine.optimiser.outcome import describe
from flexclear.flex.engine.optimiser.search import optimise
from flexclear.flex.engine.verifier import passed, verify, verify_congestions


def find_congestions(day: GridDay, progress: Progress = silent) -> Assessment:
    progress("power flow", 0.0)
    network = Network(day)
    congestions = network.violations(network.before)
    needs = [need for p, flow in enumerate(network.before) for need in network.needs(p, flow)]
    verification = verify_congestions(day, congestions, _verifying(day, progress, start=0.2))
    return Assessment(congestions=congestions, needs=needs, verification=passed(verification))


def clear(case: FlexCase, progress: Progress = silent) -> FullResult:
    progress("power flow", 0.0)
    network = Network(case)
    optimum = optimise(
        network,
        case.blocks,
        case.options,
        lambda number: progress(f"solving, round {number}", 0.7 - 0.6 * 0.75 ** (number - 1)),
    )
    outcome = describe(case, digest(case.seal()), network, optimum)
    verification = verify(case, outcome, _verifying(case, progress, start=0.7))
    return FullResult(**dict(outcome), verification=passed(verification))


def _verifying(day: GridDay, progress: Progress, start: float) -> Callable[[int], None]:
    step = (1 - start) / day.horizon.period_count
    return lambda period: progress("verifying", start + step * (period - 1))
