"""Coupling a day. Nothing is returned that the verifier has not passed."""

import time

from flexclear.contracts.common import FLEXCLEAR_VERSION, SolverReport
from flexclear.contracts.coupling.clearing import FullResult
from flexclear.contracts.verification import passed
from flexclear.core.errors import refuse
from flexclear.core.optimisation.solver import solver_options, solver_version
from flexclear.core.progress import Progress, silent
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.solution.outcome import describe
from flexclear.coupling.engine.solution.price_coupling import PriceCoupling
from flexclear.coupling.engine.solution.search import Clear, choose_blocks
from flexclear.coupling.engine.solution.two_stages import TwoStages
from flexclear.coupling.engine.verifier import verify


def clear(case: CouplingCase, progress: Progress = silent) -> FullResult:
    refuse(case.faults())
    options, market = case.options, Market(case)
    deadline = time.monotonic() + options.time_limit_seconds
    with_blocks: Clear = (
        TwoStages(market, deadline, progress) if case.scenarios else PriceCoupling(market, progress)
    )
    best = choose_blocks(market, with_blocks, deadline, progress)
    solver = SolverReport(
        name=solver_version(),
        options=solver_options(options.gap) | {"time_limit": options.time_limit_seconds},
        gap=best.gap,
        rounds=best.rounds,
        converged=best.gap <= options.gap,
        flexclear_version=FLEXCLEAR_VERSION,
    )
    draft = describe(market, best.dispatch, solver)
    progress("verifying", 0.9)
    return draft.model_copy(update={"verification": passed(verify(case, draft))})
