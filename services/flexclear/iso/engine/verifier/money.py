"""The payments, worked out again from the offers and the prices."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.iso.clearing import DayAhead, FullResult, Redispatch, SellerKind
from flexclear.contracts.iso.offers import Offered, Unit
from flexclear.core.arrays import Flags, Floats
from flexclear.core.result_checks.claims import imbalance
from flexclear.core.result_checks.rows import row_faults
from flexclear.iso.engine.verifier.costs import (
    CENT,
    balancing_costs,
    compared,
    deployment_costs,
    response_costs,
    unit_costs,
)
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.runs import TOLERANCE_HOURS
from flexclear.iso.engine.verifier.terms import Terms


@dataclass(frozen=True)
class _Claim:
    kind: SellerKind
    seller: Offered
    mw: Floats
    """The seller sells this much, net, in the periods that are paid for."""
    offered_cost: float
    covered_cost: float
    """Uplift makes up for what it earns less than this."""
    reserve_payment: float = 0.0
    reserve_mw: float = 0.0
    """This is the reserve that it holds, summed over all periods."""


def day_ahead_faults(plan: Plan) -> Iterator[str]:
    terms, result = plan.terms, plan.result
    plants = zip(terms.case.renewables, plan.flows.renewables_mw[0], strict=True)
    claims = [
        *_unit_claims(plan),
        *(_Claim("renewable", plant, mw, 0.0, 0.0) for plant, mw in plants),
        *_contract_claims(terms, result, terms.periods),
    ]
    return _payment_faults(terms, result, claims, terms.load_mw - plan.flows.shed_mw[0])


def real_time_faults(terms: Terms, schedule: DayAhead, result: Redispatch) -> Iterator[str]:
    case, last = terms.case, result.last_period
    cost = balancing_costs(terms, result, case.scenarios[0])[:last].sum()
    yield from compared("the cost", result.cost, cost)
    deployed_mw = terms.table(result.units, "up_mw") - terms.table(result.units, "down_mw")
    costs = deployment_costs(terms, result)[:, :last].sum(axis=1)
    claims = [
        _Claim("unit", unit, mw[:last], cost, cost)
        for unit, mw, cost in zip(case.units, deployed_mw, costs, strict=True)
    ]
    changes = terms.table(result.renewables, "mw") - terms.table(schedule.renewables, "mw")
    for plant, mw in zip(case.renewables, changes, strict=True):
        claims.append(_Claim("renewable", plant, mw[:last], 0.0, -math.inf))
    claims += _contract_claims(terms, result, last)
    refunded_mw = terms.table(result.buses, "shed_mw")[:, :last]
    yield from _payment_faults(terms, result, claims, -refunded_mw)


def _payment_faults(
    terms: Terms, result: FullResult | Redispatch, claims: Sequence[_Claim], load_mw: Floats
) -> Iterator[str]:
    payments = result.payments
    payees = ((payment.kind, payment.id, payment.participant) for payment in payments)
    sellers = ((claim.kind, claim.seller.id, claim.seller.participant) for claim in claims)
    if strangers := list(row_faults("payments", payees, sellers)):
        yield from strangers
        return
    per_mw = terms.hours * terms.table(result.buses, "price_per_mwh")[:, : load_mw.shape[1]]
    bus_rows = terms.bus_rows(claim.seller for claim in claims)
    for paid, claim, bus_row in zip(payments, claims, bus_rows, strict=True):
        energy = claim.mw @ per_mw[bus_row]
        for name, stated, found in (
            ("energy payment", paid.energy, energy),
            ("reserve payment", paid.reserve, claim.reserve_payment),
            ("offered cost", paid.offered_cost, claim.offered_cost),
        ):
            yield from compared(f"the {name} of {paid.id}", float(stated), found)
        loss = max(claim.covered_cost - energy - claim.reserve_payment, 0)
        # Prices have six decimals, and a loss that their rounding explains is not paid.
        rounding = 2e-6 * (abs(claim.mw).sum() + claim.reserve_mw) + 1e-9 * loss
        if not abs(float(paid.uplift) - loss) <= CENT + rounding + 1e-12 * abs(energy):
            yield f"the uplift of {paid.id} is {paid.uplift}, and should be {loss:.6f}"
    yield from compared("the load's payment", float(result.load_payment), (load_mw * per_mw).sum())
    if imbalance(
        [-result.load_payment, result.congestion_rent, *(payment.energy for payment in payments)]
    ):
        yield "the congestion rent is not what the load's payment leaves"
    if imbalance([-result.uplift, *(payment.uplift for payment in payments)]):
        yield "the total of uplift is not the sum of the payments"
    if imbalance([-result.reserve_payment, *(payment.reserve for payment in payments)]):
        yield "the total for reserve is not the sum of the payments"


def _unit_claims(plan: Plan) -> Iterator[_Claim]:
    terms, case = plan.terms, plan.terms.case
    costs, held_mw = unit_costs(terms, plan.result).sum(axis=0), plan.up_mw + plan.down_mw
    for_reserve = plan.up_mw * plan.up_price + plan.down_mw * plan.down_price
    earned = terms.hours * (for_reserve + plan.mw * plan.unit_prices[0])
    for row, unit in enumerate(case.units):
        is_unpaid = _is_self_committed(terms, unit) & (not case.pay_self_commitment)
        covered = np.where(is_unpaid, np.minimum(costs[row], earned[row]), costs[row])
        reserve = terms.hours * for_reserve[row].sum(), held_mw[row].sum()
        yield _Claim("unit", unit, plan.mw[row], costs[row].sum(), covered.sum(), *reserve)


def _is_self_committed(terms: Terms, unit: Unit) -> Flags:
    """Say in which periods a unit's terms force it to be on."""
    if not unit.initial_on or unit.initial_hours is None:
        return np.full(terms.periods, unit.must_run)
    hours_on = unit.initial_hours + terms.hours * np.arange(terms.periods)
    return np.asarray((hours_on < unit.min_up_hours - TOLERANCE_HOURS) | unit.must_run)


def _contract_claims(terms: Terms, stage: FullResult | Redispatch, last: int) -> Iterator[_Claim]:
    calls = stage.demand_response
    net_mw = terms.table(calls, "mw") - terms.table(calls, "recovery_mw")
    costs = response_costs(terms, stage)[:, :last].sum(axis=1)
    for contract, mw, cost in zip(terms.case.contracts, net_mw, costs, strict=True):
        yield _Claim("contract", contract, mw[:last], cost, cost)
