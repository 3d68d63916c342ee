"""Balancing a day-ahead schedule that can no longer change."""

import numpy as np

from flexclear.contracts.iso.clearing import DayAhead
from flexclear.core.optimisation.algebra import Linear, constant
from flexclear.iso.engine.model.stages import Schedule, System
from flexclear.iso.engine.model.units import Commitment
from flexclear.iso.engine.pricing.costs import table


def as_constants(system: System, schedule: DayAhead) -> Schedule:
    case, islands = system.case, system.network.islands

    def given(part: str, field: str) -> Linear:
        return constant(table(case, getattr(schedule, part), field))

    on, mw, renewables = given("units", "on"), given("units", "mw"), given("renewables", "mw")
    response, recovery = given("demand_response", "mw"), given("demand_response", "recovery_mw")
    shed = given("buses", "shed_mw")
    reserves = (given("units", f"reserve_{way}_mw") for way in ("up", "down"))
    demand = system.load - system.by_bus(response - recovery, case.contracts) - shed
    injection = system.by_node(mw, renewables, demand)
    # What rounding left over must not have to be balanced.
    residue = injection.grouped(0, islands, system.network.island_count)
    injection -= (residue * (1 / np.bincount(islands))[:, None])[islands]
    units = Commitment(on, mw - system.fleet.min_mw * on, *reserves)
    drawn = constant(system.load.clip(0))
    return Schedule(units, renewables, response, recovery, shed, drawn, injection)
