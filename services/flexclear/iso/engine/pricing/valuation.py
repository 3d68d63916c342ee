"""What real-time demand response, and planning for scenarios, are worth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.iso.clearing import Valuation, Value
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.scenario_set import Scenario
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.model.stages import System
from flexclear.iso.engine.model.whole import DayAheadModel, Decisions, Problem, RealTimeModel
from flexclear.iso.engine.pricing.costs import day_costs, total
from flexclear.iso.engine.solution import outcome
from flexclear.iso.engine.solution.fixed_schedule import as_constants
from flexclear.iso.engine.solution.search import Search

NewSearch = Callable[[Problem], Search]


@dataclass(frozen=True)
class Alternative:
    """This schedule was made without what is valued. It is feasible for the whole case too."""

    cost: float
    bound: float
    decisions: Decisions


def alternative(name: Valuation, system: System, new_search: NewSearch) -> Alternative | str:
    """Schedule without what is valued, or say why that cannot be done."""
    if not system.case.scenarios:
        return "the case has no scenarios"
    schedule = _without_response if name == "real_time_dr" else _for_the_mean
    try:
        return schedule(system, new_search)
    except OutOfTimeError:
        return "the time limit passed first"


def value(name: Valuation, other: Alternative | str, cost: float, bound: float) -> Value:
    if isinstance(other, str):
        return Value(name=name, value=None, at_least=None, at_most=None, note=other)
    least, found, most = (
        round(max(more, 0.0), 4)
        for more in (other.bound - cost, other.cost - cost, other.cost - bound)
    )
    return Value(name=name, value=found, at_least=min(least, found), at_most=most)


def without_real_time_response(case: CommitmentCase) -> CommitmentCase:
    none = {"real_time_min_mw": 0.0, "real_time_max_mw": 0.0, "real_time_price_per_mwh": None}
    contracts = [
        contract.model_copy(
            update={"windows": [window.model_copy(update=none) for window in contract.windows]}
        )
        for contract in case.contracts
    ]
    return case.model_copy(update={"contracts": contracts})


def _without_response(system: System, new_search: NewSearch) -> Alternative | str:
    model = DayAheadModel(System(without_real_time_response(system.case), system.wiring))
    if (found := (search := new_search(model)).run()) is None:
        return "without real-time demand response there is no schedule"
    return Alternative(found.point.cost, search.bound, Decisions.of(model, found.point.values))


def _for_the_mean(system: System, new_search: NewSearch) -> Alternative | str:
    """Schedule as if the mean were certain, and then meet each scenario with that schedule."""
    case = system.case
    mean = np.sum(
        [scenario.probability * case.available_mw(scenario) for scenario in case.scenarios], axis=0
    )
    available = {plant.id: mw for plant, mw in zip(case.renewables, mean.tolist(), strict=True)}
    expected = Scenario.model_construct(probability=1.0, available_mw=available)
    certain = case.model_copy(update={"scenarios": [expected]})
    model = DayAheadModel(naive := System(certain, system.wiring))
    if (first := new_search(model).run()) is None:
        return "there is no schedule for the mean of the scenarios"
    schedule = outcome.day_ahead(naive, model.first, first)
    balancing = RealTimeModel(system, as_constants(system, schedule))
    if (second := (search := new_search(balancing)).run()) is None:
        return "the schedule for the mean cannot be balanced in every scenario"
    spent, point = total(day_costs(case, schedule, [])), first.point.values
    calls = [model.first.calls.on.at(point), balancing.second.calls.on.at(second.point.values)]
    decisions = Decisions(point[model.on], calls)
    return Alternative(spent + second.point.cost, spent + search.bound, decisions)
