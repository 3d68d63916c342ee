"""The cost of a schedule, worked out again from the offers, and the bound and gap beside it."""

from collections.abc import Iterator

import numpy as np

from flexclear.contracts.iso.clearing import Balancing, DayAhead, FullResult, Stage
from flexclear.core.arrays import Floats
from flexclear.core.result_checks.claims import gap_faults
from flexclear.core.scenario_set import Scenario
from flexclear.iso.engine.verifier.terms import Terms
from flexclear.iso.engine.verifier.units import switching_costs

CENT = 0.01
_TANGENT_MW2 = 1e-6
"""The search sees a square of output as its tangents, which miss it by less than this."""


def compared(name: str, stated: float, found: float) -> Iterator[str]:
    if not abs(stated - found) <= CENT + 1e-8 * abs(found):
        yield f"{name} is {stated:.6f}, and should be {found:.6f}"


def cost_faults(terms: Terms, result: FullResult) -> Iterator[str]:
    case, expected = terms.case, 0.0
    for number, (scenario, stage) in enumerate(zip(case.scenarios, result.scenarios, strict=True)):
        cost = balancing_costs(terms, stage, scenario).sum()
        yield from compared(f"the cost of scenario {number + 1}", stage.cost, cost)
        expected += scenario.probability * cost
    production, switching, reserve = unit_costs(terms, result).sum(axis=(1, 2))
    spilled_from = terms.table(result.renewables, "mw") if case.scenarios else terms.available_mw()
    parts = {
        "production": production,
        "starts_and_stops": switching,
        "reserve": reserve,
        "demand_response": response_costs(terms, result).sum(),
        "shed_and_spill": _losses(terms, result, spilled_from).sum(),
        "expected_balancing": expected,
    }
    for name, found in parts.items():
        yield from compared(f"the cost's part {name}", getattr(result.costs, name), found)
    yield from compared("the cost", result.cost, total := sum(parts.values()))
    if result.bound > result.cost:
        yield "the bound is above the cost"
    stated_gap = result.solver.gap * max(abs(total), 1e-6)
    yield from compared("the gap", stated_gap, result.cost - result.bound)


def convergence_faults(terms: Terms, result: FullResult) -> Iterator[str]:
    allowed = terms.case.options.gap
    tangents = (
        _TANGENT_MW2 * terms.periods * sum(unit.quadratic_per_mw2h for unit in terms.case.units)
    )
    most = allowed * abs(result.cost) + cost_noise(terms, result) + tangents
    if result.solver.converged and result.cost - result.bound > most:
        yield from gap_faults(result.solver.gap, True, allowed)


def cost_noise(terms: Terms, result: FullResult) -> float:
    """Return by how much the solver's tolerances can move a cost or a bound."""
    highest_prices = abs(terms.table(result.buses, "price_per_mwh")).max(axis=0, initial=0)
    parts = sum(map(abs, dict(result.costs).values()))
    return float(CENT + 1e-6 * parts + 1e-5 * terms.hours * highest_prices.sum())


def unit_costs(terms: Terms, schedule: DayAhead) -> Floats:
    """Return the costs of production, of starts and stops and of reserve, by unit and period."""
    production, switching, reserve = costs = np.zeros((3, len(terms.offers), terms.periods))
    for row, (offer, unit) in enumerate(zip(terms.offers, schedule.units, strict=True)):
        production[row] = terms.hours * offer.hourly_cost(np.array(unit.mw)) * unit.on
        fees = offer.up_fee * unit.reserve_up_mw + offer.down_fee * unit.reserve_down_mw
        reserve[row] = terms.hours * fees
        for period, cost in switching_costs(terms, offer.unit, unit.on).items():
            switching[row, period - 1] = cost
    return costs


def deployment_costs(terms: Terms, stage: Balancing) -> Floats:
    """Return the cost of deployed reserve by unit and period. Down reserve is a refund."""
    paid = terms.table(terms.offers, "up_price") * terms.table(stage.units, "up_mw")
    refunded = terms.table(terms.offers, "down_price") * terms.table(stage.units, "down_mw")
    return np.asarray(terms.hours * (paid - refunded))


def response_costs(terms: Terms, stage: Stage) -> Floats:
    """Return the cost of demand response by contract and period."""
    prices = terms.real_time.price if isinstance(stage, Balancing) else terms.day_ahead.price
    return np.asarray(terms.hours * prices * terms.table(stage.demand_response, "mw"))


def balancing_costs(terms: Terms, stage: Balancing, scenario: Scenario) -> Floats:
    """Return a scenario's cost of deployment, response, spill and shed load, by period."""
    offers = deployment_costs(terms, stage).sum(axis=0) + response_costs(terms, stage).sum(axis=0)
    return np.asarray(offers + _losses(terms, stage, terms.available_mw(scenario)))


def _losses(terms: Terms, stage: Stage, available_mw: Floats) -> Floats:
    """Return the cost of spill and of shed load, by period."""
    costs = terms.case.spill_per_mwh * (available_mw - terms.table(stage.renewables, "mw")).sum(0)
    costs += (terms.case.lost_load_per_mwh or 0) * terms.table(stage.buses, "shed_mw").sum(0)
    return np.asarray(terms.hours * costs)
