"""The two stages: the balance (27), and balancing in each scenario, (37) and (40) to (42)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.iso.offers import Offered
from flexclear.core.arrays import Floats, Integers
from flexclear.core.optimisation.algebra import Linear, Variables
from flexclear.core.optimisation.formulation import Constraints, Formulation
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.model.fleet import Fleet
from flexclear.iso.engine.model.network import DcNetwork
from flexclear.iso.engine.model.response import Calls, Terms, add_calls, add_tie
from flexclear.iso.engine.model.units import Commitment
from flexclear.iso.engine.model.wiring import Wiring


class System:
    """This is a case as arrays. Each period may miss its balances and limits by `slack_mw`."""

    def __init__(
        self, case: CommitmentCase, wiring: Wiring, slack_mw: Floats | float = 0.0
    ) -> None:
        self.case, self.wiring, self.slack_mw = case, wiring, slack_mw
        self.fleet, self.network = Fleet(case.units, case), DcNetwork(wiring, case.n_minus_1)
        self.load = case.load_mw()

        self.must_take = np.reshape([plant.min_mw for plant in case.renewables], (-1, case.periods))
        self.bus_nodes = np.array([wiring.nodes[bus] for bus in case.buses], int)
        self._positions = {bus: at for at, bus in enumerate(case.buses)}

    def sheddable(self, drawn: Linear) -> Floats:
        """Return the bound on shed load. Where the load is a variable, a row has to bound it."""
        allowed = (self.load > 0) & (self.case.lost_load_per_mwh is not None)
        return np.where(allowed, np.inf if drawn.columns.size else self.load, 0.0)

    def buses_of(self, offers: Iterable[Offered]) -> Integers:
        return np.array([self._positions[offer.bus] for offer in offers], int)

    def by_bus(self, mw: Linear, offers: Iterable[Offered]) -> Linear:
        return mw.grouped(-2, self.buses_of(offers), len(self.load))

    def by_node(self, units: Linear, renewables: Linear, demand: Linear) -> Linear:
        supply = self.by_bus(units, self.case.units) + self.by_bus(renewables, self.case.renewables)
        return (supply - demand).grouped(-2, self.bus_nodes, self.wiring.node_count)


@dataclass(frozen=True)
class Balance:
    """These are one stage's injections by node, and the slack on its balances and limits."""

    nodal: Constraints
    injection: Variables
    overload: Variables
    shortage: Variables
    surplus: Variables


@dataclass(frozen=True)
class Schedule:
    """The second stage needs this of the first. In real time it is all constants."""

    units: Commitment
    renewables: Linear
    response: Linear
    recovery: Linear
    shed: Linear
    drawn: Linear
    """This is the load where it is above zero."""
    injection: Linear


@dataclass(frozen=True)
class FirstStage:
    schedule: Schedule
    calls: Calls
    balance: Balance
    rare: list[Constraints]
    """These rows seldom bind, and are left out until a point breaks them."""


@dataclass(frozen=True)
class SecondStage:
    up: Variables
    down: Variables
    spill: Variables
    renewables: Linear
    calls: Calls
    shed: Variables
    balance: Balance
    probabilities: Floats
    rare: list[Constraints]
    slight: list[Constraints]
    """These are more than half of all rows, but hardly raise the relaxation's cost."""


@dataclass(frozen=True)
class Requirement:
    direction: str
    rows: Constraints
    shortfall: Variables


def add_day_ahead(
    model: Formulation, system: System, units: Commitment, load_change: Linear
) -> FirstStage:
    """Each node injects its supply less its load, and a bus gives up at most what it draws.

    `load_change` is by bus and period, and leaves no load below zero that was above.
    """
    case, forecast = system.case, system.case.available_mw()
    calls = add_calls(model, "day_ahead", Terms(case, real_time=False), np.array(case.hours))
    spill = model.variables("day_ahead_spill", forecast - system.must_take)
    load, drawn = system.load + load_change, system.load.clip(0) + load_change
    shed = model.variables("day_ahead_shed", system.sheddable(drawn))
    kept = model.require("day_ahead_shed_load", shed <= drawn, where=np.isinf(shed.upper))
    relief = system.by_bus(calls.net, case.contracts) + shed
    served = model.require("day_ahead_served_load", relief <= drawn)
    output = system.fleet.min_mw * units.on + units.above_min
    supply = system.by_node(output, forecast - spill, load - relief)
    balance = _add_balance(model, "day_ahead", system, supply)
    model.pay(case.hours * (case.lost_load_per_mwh or 0) * shed)
    if not case.scenarios:
        model.pay(case.hours * case.spill_per_mwh * spill)
    schedule = Schedule(
        units, forecast - spill, calls.mw, calls.recovery, shed, drawn, balance.injection
    )
    return FirstStage(schedule, calls, balance, [served, kept])


def add_requirement(
    model: Formulation, system: System, direction: str, held: Linear
) -> Requirement:
    """The units together hold at least the required reserve."""
    name = f"reserve_{direction}"
    required = np.array(system.case.by_period(getattr(system.case, f"{name}_mw")))
    shortfall = model.variables(f"{name}_shortfall", np.minimum(required, system.slack_mw))
    rows = model.require(f"{name}_requirement", held.sum(0) + shortfall >= required, required > 0)
    return Requirement(direction, rows, shortfall)


def add_scenarios(model: Formulation, system: System, first: Schedule) -> SecondStage:
    """In each scenario, a node injects its day-ahead MW plus the changes in real time.

    A bus gives up at most what it draws, over both stages. The load itself appears only in the day-
    ahead balance, whose dual is therefore the price.
    """
    case, fleet = system.case, system.fleet
    probabilities = np.array([scenario.probability for scenario in case.scenarios])[:, None, None]
    weights, by_scenario = case.hours * probabilities, np.ones(probabilities.shape)
    up, down = (
        _add_deployment(model, system, first.units, name, by_scenario) for name in ("up", "down")
    )
    ramps = _add_scenario_ramps(model, fleet, first.units.above_min + up - down)
    available = np.array([case.available_mw(scenario) for scenario in case.scenarios])
    spill = model.variables("real_time_spill", (available - system.must_take).clip(0))
    calls = add_calls(model, "real_time", Terms(case, real_time=True), weights)
    slight = list(calls.switching)
    if case.tie_real_time_dr:
        add_tie(model, "mw", calls.mw, first.response)
        slight.append(add_tie(model, "recovery", calls.recovery, first.recovery))
    shed = model.variables("real_time_shed", by_scenario * system.sheddable(first.drawn))
    relief = system.by_bus(calls.net, case.contracts) + shed
    earlier = system.by_bus(first.response - first.recovery, case.contracts) + first.shed
    served = model.require("real_time_served_load", earlier + relief <= first.drawn)
    kept = model.require("real_time_shed_load", first.shed + shed <= first.drawn, shed.upper > 0)
    change = system.by_node(up - down, available - spill - first.renewables, -relief)
    balance = _add_balance(model, "real_time", system, first.injection + change)
    up_price, down_price = fleet.deploy_prices()
    model.pay(
        weights * (up_price * up - down_price * down),
        weights * case.spill_per_mwh * spill,
        weights * (case.lost_load_per_mwh or 0) * shed,
    )
    rare = [served, kept, *ramps]
    return SecondStage(
        up, down, spill, available - spill, calls, shed, balance, probabilities, rare, slight
    )


def add_common_present(model: Formulation, stage: SecondStage, periods: range) -> None:
    """In the periods whose wind is known, every scenario acts as the first one does."""
    calls, is_known = stage.calls, np.isin(np.arange(stage.up.shape[-1]), periods)
    for mw in (stage.up, stage.down, stage.spill, stage.shed):
        model.require("common_balancing", mw[1:].equals(mw[:1]), where=is_known)
    for call in (calls.on, calls.mw, calls.recovery):
        calls.switching.append(model.require("common_calls", call[1:].equals(call[:1]), is_known))


def _add_balance(model: Formulation, stage: str, system: System, supply: Linear) -> Balance:
    """Each node's injection is its net supply, and those of an island add up to zero."""
    network, (*scenarios, _, periods) = system.network, supply.shape
    injection = model.variables(f"{stage}_injection", np.full(supply.shape, np.inf), -np.inf)
    nodal = model.require(f"{stage}_balance", supply.equals(injection))
    total = injection.grouped(-2, network.islands, network.island_count)
    overload = model.variables(f"{stage}_overload", np.full((*scenarios, periods), system.slack_mw))
    shortage = model.variables(f"{stage}_shortage", np.full(total.shape, system.slack_mw))
    surplus = model.variables(f"{stage}_surplus", np.full(total.shape, system.slack_mw))
    model.require(f"{stage}_island_balance", total.equals(surplus - shortage))
    return Balance(nodal, injection, overload, shortage, surplus)


def _add_deployment(
    model: Formulation, system: System, units: Commitment, direction: str, by_scenario: Floats
) -> Variables:
    """A unit deploys at most the reserve that it holds."""
    fleet, name = system.fleet, f"reserve_{direction}"
    offered = fleet.by_period(fleet.by_unit(lambda unit: getattr(unit, f"{name}_mw")))
    deployed = model.variables(f"deployed_{direction}", by_scenario * offered)
    model.require(f"deployment_{direction}", deployed <= getattr(units, name), where=offered > 0)
    return deployed


def _add_scenario_ramps(model: Formulation, fleet: Fleet, above_min: Linear) -> list[Constraints]:
    """With its deployed reserve, a unit's output still rises and falls within its ramps."""
    rise, before = above_min - above_min.lagged(), np.where(fleet.is_first, fleet.initial, 0.0)
    up, down = fleet.ramp_up + before, fleet.ramp_down - before
    return [
        model.require("scenario_ramp_up", rise <= up, where=up < fleet.span),
        model.require("scenario_ramp_down", -rise <= down, where=down < fleet.span),
    ]
