"""The cost, the prices and the payments, worked out again from the offers."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from flexclear.contracts.iso.clearing import (
    Accounts,
    Balancing,
    DayAhead,
    Deployment,
    FullResult,
    Payment,
    Redispatch,
    Response,
    Stage,
    UnitSchedule,
)
from flexclear.contracts.iso.offers import Contract, Offered, Unit
from flexclear.core.scenario_set import Scenario
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier.response import term, windows_by_period
from flexclear.iso.engine.verifier.runs import TOLERANCE_HOURS
from flexclear.iso.engine.verifier.units import switches

_NUDGE_MW = 0.01
_CENT = 0.01

_Claim = tuple[Offered, Sequence[float], float, float | None]
"""A seller, its net MW, what its reserve earns, and the cost up to which it is made whole."""


def cost_faults(case: CommitmentCase, result: FullResult) -> Iterator[str]:
    total = sum(
        sum(_unit_costs(case, *pair)) for pair in zip(case.units, result.units, strict=True)
    )
    total += _stage_cost(case, result, None, case.periods)
    for number, (scenario, own) in enumerate(
        zip(case.scenarios, result.scenarios, strict=True), start=1
    ):
        cost = _stage_cost(case, own, scenario, case.periods)
        yield from compared(f"the cost of scenario {number}", own.cost, cost)
        total += scenario.probability * cost
    yield from compared("the cost", result.cost, total)
    yield from compared("the sum of the cost's parts", sum(dict(result.costs).values()), total)
    if result.bound > result.cost:
        yield "the bound is above the cost"
    yield from compared(
        "the gap", result.solver.gap * max(abs(total), 1e-6), result.cost - result.bound
    )


def price_faults(case: CommitmentCase, result: FullResult) -> Iterator[str]:
    """A unit that nothing else holds in place would gain by no move at its bus's price."""
    prices = {bus.bus: bus.price_per_mwh for bus in result.buses}
    for unit, own in zip(case.units, result.units, strict=True):
        if {unit.ramp_up_mw_per_hour, unit.ramp_down_mw_per_hour, unit.start_mw, unit.stop_mw} != {
            None
        }:
            continue
        rows = zip(_offers(case, unit), own.mw, prices[unit.bus], strict=True)
        for at, (offer, mw, price) in enumerate(rows):
            if own.on[at] and not own.reserve_up_mw[at] and not own.reserve_down_mw[at]:
                for move in (_NUDGE_MW, -_NUDGE_MW):
                    gain = price * move - _hourly(offer, mw + move) + _hourly(offer, mw)
                    if unit.min_mw <= mw + move <= unit.max_mw and gain > _NUDGE_MW * _CENT:
                        yield f"{unit.id} is not at its best output in period {at + 1}"


def day_ahead_faults(case: CommitmentCase, result: FullResult) -> Iterator[str]:
    claims = [_unit_claim(case, result, *own) for own in zip(case.units, result.units, strict=True)]
    claims += [
        (plant, own.mw, 0.0, 0.0)
        for plant, own in zip(case.renewables, result.renewables, strict=True)
    ]
    claims += _contract_claims(case, result, case.periods)
    load = case.load_mw() - [bus.shed_mw for bus in result.buses]
    yield from _payment_faults(case, result, result, result.payments, claims, load.tolist())


def real_time_faults(case: CommitmentCase, schedule: DayAhead, result: Redispatch) -> Iterator[str]:
    last = result.last_period
    yield from compared("the cost", result.cost, _stage_cost(case, result, case.scenarios[0], last))
    claims: list[_Claim] = [
        (
            unit,
            np.subtract(own.up_mw, own.down_mw)[:last].tolist(),
            0.0,
            _deployment_cost(case, unit, own, last),
        )
        for unit, own in zip(case.units, result.units, strict=True)
    ]
    for plant, first, own in zip(
        case.renewables, schedule.renewables, result.renewables, strict=True
    ):
        claims.append((plant, np.subtract(own.mw, first.mw)[:last].tolist(), 0.0, None))
    claims += _contract_claims(case, result, last)
    load = [[-mw for mw in bus.shed_mw[:last]] for bus in result.buses]
    yield from _payment_faults(case, result, result, result.payments, claims, load)


def _payment_faults(
    case: CommitmentCase,
    stage: Stage,
    accounts: Accounts,
    payments: Sequence[Payment],
    claims: Sequence[_Claim],
    load: Sequence[Sequence[float]],
) -> Iterator[str]:
    prices = {bus.bus: bus.price_per_mwh for bus in stage.buses}

    def worth(bus: int | None, mw: Sequence[float]) -> float:
        return case.hours * sum(own * price for own, price in zip(mw, prices[bus], strict=False))

    if [(own.id, own.participant) for own in payments] != [
        (own.id, own.participant) for own, *_ in claims
    ]:
        yield "the payments are not those of the case's sellers"
        return
    for paid, (seller, mw, reserve, cost) in zip(payments, claims, strict=True):
        energy = worth(seller.bus, mw)
        loss = 0.0 if cost is None else max(cost - energy - reserve, 0)
        yield from compared(f"the energy payment of {seller.id}", float(paid.energy), energy)
        yield from compared(f"the reserve payment of {seller.id}", float(paid.reserve), reserve)
        if (
            abs(float(paid.uplift) - loss)
            > _CENT + 2e-6 * case.periods * max(map(abs, mw)) + 1e-9 * loss
        ):
            yield f"the uplift of {seller.id} is {paid.uplift}, and should be {loss:.6f}"
    from_load = sum(map(worth, case.buses, load))
    yield from compared("the load's payment", float(accounts.load_payment), from_load)
    if accounts.congestion_rent != accounts.load_payment - sum(own.energy for own in payments):
        yield "the congestion rent is not what the load's payment leaves"
    if (accounts.uplift, accounts.reserve_payment) != (
        sum(p.uplift for p in payments),
        sum(p.reserve for p in payments),
    ):
        yield "the totals of uplift and reserve are not the sums of the payments"


def _contract_claims(case: CommitmentCase, stage: Stage, last: int) -> Iterator[_Claim]:
    for contract, own in zip(case.contracts, stage.demand_response, strict=True):
        cost = _response_cost(case, contract, own, isinstance(stage, Balancing), last)
        yield contract, np.subtract(own.mw, own.recovery_mw)[:last].tolist(), 0.0, cost


def _offers(case: CommitmentCase, unit: Unit) -> list[Unit]:
    """By period."""
    repriced = unit.repriced()
    return [repriced.get(period, unit) for period in range(1, case.periods + 1)]


def _hourly(unit: Unit, mw: float) -> float:
    """The steps' prices added up from zero to `mw`. The first and last go on without end."""
    cost, floor = unit.no_load_per_hour + unit.quadratic_per_mw2h * mw**2, -math.inf
    for step in unit.steps:
        ceiling = math.inf if step is unit.steps[-1] else step.max_mw
        cost += step.price_per_mwh * (min(max(mw, floor), ceiling) - min(max(0, floor), ceiling))
        floor = ceiling
    return cost


def _unit_costs(case: CommitmentCase, unit: Unit, own: UnitSchedule) -> list[float]:
    """By period."""
    costs = []
    for at, offer in enumerate(_offers(case, unit)):
        fees = offer.reserve_up_price_per_mwh * own.reserve_up_mw[at]
        fees += offer.reserve_down_price_per_mwh * own.reserve_down_mw[at]
        costs.append(case.hours * (own.on[at] * _hourly(offer, own.mw[at]) + fees))
    for period, starts, hours in switches(case, unit, own.on):
        due = [s for s in unit.starts if s.start_after_hours <= hours + TOLERANCE_HOURS]
        start_cost = max((s.start_cost for s in due or unit.starts[:1]), default=0)
        costs[period - 1] += start_cost if starts else unit.stop_cost
    return costs


def _unit_claim(case: CommitmentCase, result: FullResult, unit: Unit, own: UnitSchedule) -> _Claim:
    prices = next(bus.price_per_mwh for bus in result.buses if bus.bus == unit.bus)
    was_on_for = (
        unit.initial_hours if unit.initial_on and unit.initial_hours is not None else math.inf
    )
    reserve = covered = 0.0
    for at, (cost, period) in enumerate(
        zip(_unit_costs(case, unit, own), result.periods, strict=True)
    ):
        earned = case.hours * own.reserve_up_mw[at] * period.reserve_up_price_per_mwh
        earned += case.hours * own.reserve_down_mw[at] * period.reserve_down_price_per_mwh
        is_held = was_on_for + at * case.hours < unit.min_up_hours - TOLERANCE_HOURS
        if (unit.must_run or is_held) and not case.pay_self_commitment:
            cost = min(cost, earned + case.hours * own.mw[at] * prices[at])
        reserve, covered = reserve + earned, covered + cost
    return unit, own.mw, reserve, covered


def _deployment_cost(case: CommitmentCase, unit: Unit, own: Deployment, last: int) -> float:
    prices = [offer.deploy_prices for offer in _offers(case, unit)[:last]]
    return case.hours * sum(
        up * own.up_mw[at] - down * own.down_mw[at] for at, (up, down) in enumerate(prices)
    )


def _response_cost(
    case: CommitmentCase, contract: Contract, own: Response, later: bool, last: int
) -> float:
    windows = windows_by_period(contract).items()
    return case.hours * float(
        sum(term(w, "price_per_mwh", later) * own.mw[t - 1] for t, w in windows if t <= last)
    )


def _stage_cost(case: CommitmentCase, stage: Stage, scenario: Scenario | None, last: int) -> float:
    """Without the units' day-ahead costs."""
    responses = zip(case.contracts, stage.demand_response, strict=True)
    cost = sum(_response_cost(case, *pair, scenario is not None, last) for pair in responses)
    cost += (
        case.hours
        * (case.lost_load_per_mwh or 0)
        * sum(sum(bus.shed_mw[:last]) for bus in stage.buses)
    )
    if scenario or not case.scenarios:
        used = sum(sum(own.mw[:last]) for own in stage.renewables)
        cost += (
            case.hours * case.spill_per_mwh * (case.available_mw(scenario)[:, :last].sum() - used)
        )
    if isinstance(stage, Balancing):
        cost += sum(
            _deployment_cost(case, *pair, last)
            for pair in zip(case.units, stage.units, strict=True)
        )
    return cost


def compared(name: str, stated: float, found: float) -> Iterator[str]:
    if not abs(stated - found) <= _CENT + 1e-8 * abs(found):
        yield f"{name} is {stated:.6f}, and should be {found:.6f}"
