"""Clearing a day. No result is published that the verifier has not passed."""

import time

from flexclear.contracts.iso.clearing import DayAhead, FullResult, PeriodResult
from flexclear.contracts.verification import UNVERIFIED, passed
from flexclear.core.errors import InputError, refuse
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.progress import Progress, silent
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.model.stages import System
from flexclear.iso.engine.model.whole import DayAheadModel, Decisions, Problem
from flexclear.iso.engine.model.wiring import wiring_of
from flexclear.iso.engine.pricing import valuation
from flexclear.iso.engine.pricing.costs import day_costs, net_response_mw, table, total
from flexclear.iso.engine.pricing.payments import accounts, day_ahead_positions
from flexclear.iso.engine.solution import outcome
from flexclear.iso.engine.solution.diagnosis import diagnose, refuse_conflicts
from flexclear.iso.engine.solution.search import Search
from flexclear.iso.engine.verifier import verify

_DIAGNOSIS_SECONDS = 30.0
"""A diagnosis gets at least so long, whatever the time limit has left."""
_VALUATION_SHARE = 0.25
"""This share of the time limit is kept back for each valuation."""


def clear(case: CommitmentCase, progress: Progress = silent) -> FullResult:
    deadline = time.monotonic() + case.options.time_limit_seconds
    if not case.units:
        raise InputError("no unit was offered")
    refuse(case.size_faults())
    refuse_conflicts(case)
    result = commit(System(case, wiring_of(case)), deadline, progress)
    if not (case.network and case.network.ac):
        return result
    from flexclear.iso.engine.solution.ac_check import ac_findings  # pandapower is slow to import

    return result.model_copy(update={"ac": ac_findings(case, case.network.ac, result, progress)})


def commit(
    system: System, deadline: float, progress: Progress, known: Decisions | None = None
) -> FullResult:
    """Find a verified schedule, without the AC check. The search starts from `known` decisions."""
    options, asked = system.case.options, sorted(set(system.case.valuations))
    progress("building the model", 0.0)
    model = DayAheadModel(system)
    kept_back = _VALUATION_SHARE * options.time_limit_seconds
    search = Search(model, options.gap, deadline - kept_back * len(asked), progress)
    if known:
        search.consider(known.as_point(model))
    if search.run() is None:
        raise diagnose(system, max(deadline, time.monotonic() + _DIAGNOSIS_SECONDS), progress)
    others = {}
    for done, name in enumerate(asked, start=1):
        limit = deadline - kept_back * (len(asked) - done)

        def new_search(problem: Problem, limit: float = limit) -> Search:
            return Search(problem, options.gap, limit, lambda *_: progress("valuing", 0.8))

        others[name] = other = valuation.alternative(name, system, new_search)
        if isinstance(other, valuation.Alternative):
            search.consider(other.decisions.as_point(model))
    progress("verifying", 0.9)
    draft = _describe(system, model, search)
    values = [
        valuation.value(name, alternative, draft.cost, draft.bound)
        for name, alternative in others.items()
    ]
    return verified(system, draft.model_copy(update={"values": values}))


def trial(system: System, deadline: float) -> FullResult | None:
    """Return an unverified result within the gap, or None if there is no schedule."""
    if time.monotonic() < deadline:
        model = DayAheadModel(system)
        if (search := Search(model, system.case.options.gap, deadline, None)).run() is None:
            return None
        draft = _describe(system, model, search)
        if draft.solver.converged or time.monotonic() < deadline:
            return draft
    raise OutOfTimeError("the time limit passed before the gap was reached")


def verified(system: System, draft: FullResult) -> FullResult:
    verification = passed(verify(system.case, draft))
    return draft.model_copy(update={"verification": verification})


def _describe(system: System, model: DayAheadModel, search: Search) -> FullResult:
    case, dispatch = system.case, search.best
    assert dispatch is not None
    schedule = outcome.day_ahead(system, model.first, dispatch)
    scenarios = outcome.scenarios(system, model.second, dispatch) if model.second else []
    prices = (outcome.reserve_prices(reserve, dispatch, case.hours) for reserve in model.reserves)
    periods = _periods(case, schedule, *prices)
    costs = day_costs(case, schedule, scenarios)
    payments = [
        position.payment(case.hours) for position in day_ahead_positions(case, schedule, periods)
    ]
    served = system.load - table(case, schedule.buses, "shed_mw")
    secured = set(system.network.outage_shares[0].tolist())
    unsecured = [name for line, name in enumerate(system.network.names) if line not in secured]
    return FullResult(
        **dict(schedule),
        **dict(accounts(case, schedule, served, payments)),
        cost=total(costs),
        bound=search.bound_for(total(costs)),
        costs=costs,
        periods=periods,
        values=[],
        scenarios=scenarios,
        payments=payments,
        unsecured_lines=unsecured if case.n_minus_1 else [],
        ac=None,
        input_hash=case.input_hash,
        solver=search.report(total(costs), case.options.time_limit_seconds),
        verification=UNVERIFIED,
    )


def _periods(
    case: CommitmentCase, schedule: DayAhead, up_prices: list[float], down_prices: list[float]
) -> list[PeriodResult]:
    prices = table(case, schedule.buses, "price_per_mwh")
    sums = {
        "load_mw": case.load_mw(),
        "units_mw": table(case, schedule.units, "mw"),
        "renewables_mw": table(case, schedule.renewables, "mw"),
        "demand_response_mw": net_response_mw(case, schedule),
        "shed_mw": table(case, schedule.buses, "shed_mw"),
        "reserve_up_mw": table(case, schedule.units, "reserve_up_mw"),
        "reserve_down_mw": table(case, schedule.units, "reserve_down_mw"),
    }
    return [
        PeriodResult(
            period=at + 1,
            **{name: round(mw[:, at].sum(), 6) + 0.0 for name, mw in sums.items()},
            min_price_per_mwh=prices[:, at].min(),
            max_price_per_mwh=prices[:, at].max(),
            reserve_up_price_per_mwh=up_prices[at],
            reserve_down_price_per_mwh=down_prices[at],
        )
        for at in range(case.periods)
    ]
