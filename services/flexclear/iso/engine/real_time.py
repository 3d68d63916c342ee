"""Dispatching again when the actual wind is known, with the day-ahead decisions fixed.

The wind may come for the whole day or a few periods at a time. Each run decides the new periods,
leaves earlier ones as they were, and keeps the later ones ready for every scenario.
"""

import time
from typing import TypeVar

import numpy as np

from flexclear.contracts.iso.clearing import Balancing, DayAhead, Redispatch
from flexclear.contracts.verification import UNVERIFIED, passed
from flexclear.core.arrays import rounded
from flexclear.core.errors import InputError
from flexclear.core.model import Model
from flexclear.core.progress import Progress, silent
from flexclear.core.scenario_set import Scenario
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.actuals import Actuals
from flexclear.iso.engine.model.stages import System
from flexclear.iso.engine.model.whole import RealTimeModel
from flexclear.iso.engine.model.wiring import wiring_of
from flexclear.iso.engine.pricing.costs import balancing_cost, table
from flexclear.iso.engine.pricing.payments import accounts, real_time_positions
from flexclear.iso.engine.solution import outcome
from flexclear.iso.engine.solution.diagnosis import diagnose_real_time
from flexclear.iso.engine.solution.fixed_schedule import as_constants
from flexclear.iso.engine.solution.search import Search
from flexclear.iso.engine.verifier import verify_redispatch

GAP, TIME_LIMIT_SECONDS = 1e-4, 60.0

PartT = TypeVar("PartT", bound=Model)


def redispatch(
    case: CommitmentCase,
    schedule: DayAhead,
    actuals: Actuals,
    earlier: Redispatch | None = None,
    progress: Progress = silent,
) -> Redispatch:
    deadline, past = time.monotonic() + TIME_LIMIT_SECONDS, earlier.last_period if earlier else 0
    if actuals.first_period != past + 1:
        raise InputError(f"real time has to go on with period {past + 1}")
    lost_load = case.lost_load_per_mwh or case.last_resort_per_mwh
    futures = _futures(case, actuals, earlier)
    case = case.model_copy(update={"scenarios": futures, "lost_load_per_mwh": lost_load})
    # Past periods are not balanced again, so that their rounding cannot get in the way.
    system = System(case, wiring_of(case), np.where(np.arange(case.periods) < past, np.inf, 0.0))

    def build(system: System) -> RealTimeModel:
        model = RealTimeModel(
            system, as_constants(system, schedule), range(past, actuals.last_period)
        )
        if earlier:
            _hold_the_past(case, model, earlier)
        return model

    search = Search(model := build(system), GAP, deadline, progress)
    if (dispatch := search.run()) is None:
        raise diagnose_real_time(system, build, deadline + TIME_LIMIT_SECONDS, progress)
    stage = _likeliest(outcome.scenarios(system, model.second, dispatch))
    solver = search.report(round(dispatch.point.cost, 6), TIME_LIMIT_SECONDS)
    if earlier:
        stage = _joined(earlier, stage)
    last = actuals.last_period
    now = futures[0].model_copy(update={"probability": 1.0})
    case = case.model_copy(update={"scenarios": [now]})
    costs = balancing_cost(case, model.second.calls.terms, case.available_mw(now), stage)
    payments = [
        position.payment(case.hours)
        for position in real_time_positions(case, schedule, stage, last)
    ]
    refunded = -table(case, stage.buses, "shed_mw") * (np.arange(case.periods) < last)
    draft = Redispatch(
        **dict(stage) | {"cost": round(float(costs[:last].sum()), 6) + 0.0},
        **dict(accounts(case, stage, refunded, payments)),
        first_period=actuals.first_period,
        last_period=last,
        available_mw=now.available_mw,
        payments=payments,
        solver=solver,
        verification=UNVERIFIED,
    )
    verification = verify_redispatch(case, schedule, draft, earlier)
    return draft.model_copy(update={"verification": passed(verification)})


def _futures(case: CommitmentCase, actuals: Actuals, earlier: Redispatch | None) -> list[Scenario]:
    """Return the scenarios, the likeliest first, each with the wind that is known by now."""
    past = actuals.first_period - 1
    scenarios = sorted(case.scenarios, key=lambda scenario: -scenario.probability)
    if actuals.last_period == case.periods or not scenarios:
        scenarios = [Scenario(probability=1, available_mw={})]
    futures = []
    for scenario in scenarios:
        available = {}
        for plant, mw in zip(case.renewables, case.available_mw(scenario).tolist(), strict=True):
            mw[:past] = earlier.available_mw[plant.id][:past] if earlier else []
            present = slice(past, actuals.last_period)
            mw[present] = actuals.mw.get(plant.id, plant.max_mw[present])
            available[plant.id] = mw
        futures.append(scenario.model_copy(update={"available_mw": available}))
    return futures


def _likeliest(stages: list[Balancing]) -> Balancing:
    """Return the first scenario's balancing, with the expected prices of all scenarios."""
    by_stage = [[bus.price_per_mwh for bus in stage.buses] for stage in stages]
    prices = np.average(by_stage, axis=0, weights=[stage.probability for stage in stages])
    buses = [
        bus.model_copy(update={"price_per_mwh": price})
        for bus, price in zip(stages[0].buses, rounded(prices, 6), strict=True)
    ]
    return stages[0].model_copy(update={"buses": buses, "probability": 1.0})


def _hold_the_past(case: CommitmentCase, model: RealTimeModel, earlier: Redispatch) -> None:
    second, program, past = model.second, model.program, slice(earlier.last_period)
    spilled = case.available_mw(case.scenarios[0]) - table(case, earlier.renewables, "mw")
    for variables, values in (
        (second.up, table(case, earlier.units, "up_mw")),
        (second.down, table(case, earlier.units, "down_mw")),
        (second.spill, spilled),
        (second.shed, table(case, earlier.buses, "shed_mw")),
        (second.calls.on, table(case, earlier.demand_response, "on")),
        (second.calls.mw, table(case, earlier.demand_response, "mw")),
        (second.calls.recovery, table(case, earlier.demand_response, "recovery_mw")),
    ):
        columns = variables.labels[..., past]
        program.lower[columns] = program.upper[columns] = values[:, past]


def _joined(earlier: Redispatch, stage: Balancing) -> Balancing:
    """Join the past as it was published, with its prices, to the rest as it is now."""
    past = earlier.last_period

    def joined(old: PartT, new: PartT) -> PartT:
        lists = {
            name: getattr(old, name)[:past] + values[past:]
            for name, values in new
            if isinstance(values, list)
        }
        return new.model_copy(update=lists)

    parts = {
        name: list(map(joined, getattr(earlier, name), rows))
        for name, rows in stage
        if isinstance(rows, list)
    }
    return stage.model_copy(update=parts)
