"""What a schedule costs at the offers, by who causes it and by period."""

from collections.abc import Sequence

import numpy as np

from flexclear.contracts.iso.clearing import Balancing, Costs, DayAhead
from flexclear.core.arrays import Floats
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.model.fleet import Fleet
from flexclear.iso.engine.model.response import Terms


def table(case: CommitmentCase, rows: Sequence[object], field: str) -> Floats:
    """Return a field of these rows as an array, with a column for each period."""
    return np.array([getattr(row, field) for row in rows], float).reshape(-1, case.periods)


def net_response_mw(case: CommitmentCase, stage: DayAhead | Balancing) -> Floats:
    """Return what each contract gives less what it recovers, by period."""
    calls = stage.demand_response
    return table(case, calls, "mw") - table(case, calls, "recovery_mw")


def unit_costs(case: CommitmentCase, schedule: DayAhead) -> tuple[Floats, Floats, Floats]:
    """Return the costs of production, of starts and stops, and of reserve."""
    fleet = Fleet(case.units, case)
    on, mw = table(case, schedule.units, "on"), table(case, schedule.units, "mw")
    floors, widths, prices = fleet.steps()
    steps = (prices * (mw - on * fleet.min_mw - floors).clip(0, widths)).sum(axis=0)
    squares = fleet.by_unit(lambda unit: unit.quadratic_per_mw2h) * mw**2
    up_fee = fleet.priced(lambda unit: unit.reserve_up_price_per_mwh)
    down_fee = fleet.priced(lambda unit: unit.reserve_down_price_per_mwh)
    reserve = up_fee * table(case, schedule.units, "reserve_up_mw")
    reserve += down_fee * table(case, schedule.units, "reserve_down_mw")
    change = np.diff(on, prepend=fleet.was_on)
    elapsed = np.arange(case.periods) * case.hours
    stopped_at = np.maximum.accumulate(np.where(change < 0, elapsed, -fleet.initial_hours), axis=1)
    switching = (change > 0) * fleet.start_costs(elapsed - stopped_at)
    switching += (change < 0) * fleet.by_unit(lambda unit: unit.stop_cost)
    production = on * fleet.cost_at_minimum() + steps + squares
    return case.hours * production, switching, case.hours * reserve


def response_costs(case: CommitmentCase, terms: Terms, stage: DayAhead | Balancing) -> Floats:
    return case.hours * terms.price * table(case, stage.demand_response, "mw")


def deployment_costs(case: CommitmentCase, stage: Balancing) -> Floats:
    """Return the cost of deployed reserve by unit and period. Down reserve is a refund."""
    up, down = Fleet(case.units, case).deploy_prices()
    up_mw, down_mw = (table(case, stage.units, name) for name in ("up_mw", "down_mw"))
    costs: Floats = up * up_mw - down * down_mw
    return case.hours * costs


def balancing_cost(
    case: CommitmentCase, terms: Terms, available: Floats, stage: Balancing
) -> Floats:
    """Return a scenario's cost of deployment, response, spill and shed load, by period."""
    offers = np.vstack([deployment_costs(case, stage), response_costs(case, terms, stage)])
    return np.asarray(offers.sum(axis=0) + _losses(case, stage, available))


def day_costs(case: CommitmentCase, schedule: DayAhead, scenarios: Sequence[Balancing]) -> Costs:
    production, switching, reserve = unit_costs(case, schedule)
    spilled_from = table(case, schedule.renewables, "mw") if case.scenarios else case.available_mw()
    parts = {
        "production": production,
        "starts_and_stops": switching,
        "reserve": reserve,
        "demand_response": response_costs(case, Terms(case, real_time=False), schedule),
        "shed_and_spill": _losses(case, schedule, spilled_from),
        "expected_balancing": np.array(
            [scenario.probability * scenario.cost for scenario in scenarios]
        ),
    }
    return Costs(**{name: round(float(cost.sum()), 6) + 0.0 for name, cost in parts.items()})


def total(costs: Costs) -> float:
    return float(round(sum(dict(costs).values()), 6))


def _losses(case: CommitmentCase, stage: DayAhead | Balancing, available: Floats) -> Floats:
    spilled = (available - table(case, stage.renewables, "mw")).sum(axis=0)
    shed = table(case, stage.buses, "shed_mw").sum(axis=0)
    costs = case.spill_per_mwh * spilled + (case.lost_load_per_mwh or 0) * shed
    return np.asarray(case.hours * costs)
