"""A solved model as the parts of a result, with the solver's noise rounded away."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from flexclear.contracts.iso.clearing import (
    Balancing,
    BusResult,
    DayAhead,
    Deployment,
    Flow,
    Response,
    Stage,
    UnitSchedule,
)
from flexclear.core.arrays import Floats, rounded
from flexclear.iso.engine.model.response import Calls
from flexclear.iso.engine.model.stages import Balance, FirstStage, Requirement, SecondStage, System
from flexclear.iso.engine.pricing.costs import balancing_cost
from flexclear.iso.engine.solution.search import Dispatch

_mw, _prices = partial(rounded, decimals=9), partial(rounded, decimals=6)


def day_ahead(system: System, stage: FirstStage, dispatch: Dispatch) -> DayAhead:
    point, schedule, case = dispatch.point.values, stage.schedule, system.case
    on = schedule.units.on.at(point).round()
    mw = on * (system.fleet.min_mw + schedule.units.above_min.at(point))
    up, down = on * schedule.units.reserve_up.at(point), on * schedule.units.reserve_down.at(point)
    rows = zip(case.units, on.astype(int).tolist(), _mw(mw), _mw(up), _mw(down), strict=True)
    units = [
        UnitSchedule(id=unit.id, on=is_on, mw=output, reserve_up_mw=up_mw, reserve_down_mw=down_mw)
        for unit, is_on, output, up_mw, down_mw in rows
    ]
    powers = schedule.renewables.at(point), schedule.shed.at(point)
    [shared] = _stages(system, stage.calls, stage.balance, dispatch, *powers, np.ones((1, 1, 1)))
    return DayAhead(**dict(shared), units=units)


def scenarios(system: System, stage: SecondStage, dispatch: Dispatch) -> list[Balancing]:
    point, case = dispatch.point.values, system.case
    # Where its two prices are the same, a unit could be deployed both ways at once.
    net = (stage.up - stage.down).at(point)
    powers = stage.renewables.at(point), stage.shed.at(point)
    shared = _stages(system, stage.calls, stage.balance, dispatch, *powers, stage.probabilities)
    found = []
    for scenario, common, mw in zip(case.scenarios, shared, net, strict=True):
        units = [
            Deployment(id=unit.id, up_mw=up, down_mw=down)
            for unit, up, down in zip(case.units, _mw(mw.clip(0)), _mw((-mw).clip(0)), strict=True)
        ]
        draft = Balancing(**dict(common), units=units, probability=scenario.probability, cost=0)
        cost = balancing_cost(case, stage.calls.terms, case.available_mw(scenario), draft).sum()
        found.append(draft.model_copy(update={"cost": round(float(cost), 6) + 0.0}))
    return found


def reserve_prices(requirement: Requirement, dispatch: Dispatch, hours: float) -> list[float]:
    return list(_prices(dispatch.duals[requirement.rows.labels] / hours))


def _stages(
    system: System,
    calls: Calls,
    balance: Balance,
    dispatch: Dispatch,
    renewables: Floats,
    shed: Floats,
    probabilities: Floats,
) -> Iterator[Stage]:
    case, point, count = system.case, dispatch.point.values, len(probabilities)

    def by_stage(values: Floats) -> Floats:
        return values.reshape(count, *values.shape[-2:])

    prices = by_stage(dispatch.duals[balance.nodal.labels]) / probabilities / case.hours
    on, injections = by_stage(calls.on.at(point)).round(), by_stage(balance.injection.at(point))
    mw, recovery = on * by_stage(calls.mw.at(point)), by_stage(calls.recovery.at(point))
    for at in range(count):
        responses = zip(
            case.contracts, on[at].astype(int).tolist(), _mw(mw[at]), _mw(recovery[at]), strict=True
        )
        buses = zip(case.buses, prices[at, system.bus_nodes], _mw(by_stage(shed)[at]), strict=True)
        plants = zip(case.renewables, _mw(by_stage(renewables)[at]), strict=True)
        lines = zip(system.network.names, _mw(system.network.flows(injections[at])), strict=True)
        yield Stage(
            renewables=[Flow(id=plant.id, mw=power) for plant, power in plants],
            demand_response=[
                Response(id=contract.id, on=is_on, mw=given, recovery_mw=recovered)
                for contract, is_on, given, recovered in responses
            ],
            buses=[
                BusResult(bus=bus, price_per_mwh=_prices(price), shed_mw=lost)
                for bus, price, lost in buses
            ],
            lines=[Flow(id=name, mw=power) for name, power in lines],
        )
