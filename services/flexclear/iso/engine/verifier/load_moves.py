"""Whether renewables, shed load and called contracts are at their best MW at the prices."""

from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.runs import NUDGE_MW, TOLERANCE_PER_MWH


def renewable_faults(plan: Plan) -> Iterator[str]:
    terms, flows, case = plan.terms, plan.flows, plan.terms.case
    spill = plan.weights * case.spill_per_mwh
    spill[0] *= not case.scenarios  # with scenarios, spill is counted in them
    margin = plan.stage_prices[:, terms.bus_rows(case.renewables)] + spill
    can_rise = flows.renewables_mw < flows.available_mw - NUDGE_MW
    can_fall = flows.renewables_mw > flows.must_take_mw + NUDGE_MW
    is_wrong = _would_gain(plan, margin, can_rise, can_fall)
    plants = [plant.id for plant in case.renewables]
    return flows.named(is_wrong, plants, "is not at its best output")


def shed_faults(plan: Plan) -> Iterator[str]:
    terms, shed_mw = plan.terms, plan.flows.shed_mw
    if (lost_load := terms.case.lost_load_per_mwh) is None:
        return
    unshed_mw = terms.load_mw - shed_mw
    unshed_mw[1:] -= shed_mw[0]
    can_rise = _can_relieve(plan) & _in_later_stages_too(unshed_mw > NUDGE_MW)
    margin = plan.weights * (plan.prices - lost_load)
    is_wrong = _would_gain(plan, margin, can_rise, shed_mw > NUDGE_MW)
    buses = [f"bus {bus}" for bus in terms.buses]
    yield from plan.flows.named(is_wrong, buses, "does not shed load as its price asks")


def contract_faults(plan: Plan) -> Iterator[str]:
    """A curtailment may change in one period. A shift must give as much less in another."""
    terms, flows, contracts = plan.terms, plan.flows, plan.terms.case.contracts
    stages = [terms.day_ahead] + [terms.real_time] * len(terms.case.scenarios)
    least_mw, most_mw, offered, most_recovered = (
        np.array([getattr(windows, name) for windows in stages])
        for name in ("min_mw", "max_mw", "price", "recovery_mw")
    )
    is_called = flows.is_called
    can_call_more, can_call_less = _room(plan, flows.called_mw, least_mw, most_mw)
    can_recover_more, can_recover_less = _room(plan, flows.recovered_mw, 0.0, most_recovered)
    bus_rows = terms.bus_rows(contracts)
    can_rise = np.where(is_called, can_call_more, can_recover_less)
    can_rise = can_rise & _can_relieve(plan)[:, bus_rows]
    can_fall = np.where(is_called, can_call_less, can_recover_more)
    margin = plan.weights * (plan.prices[:, bus_rows] - is_called * offered)
    lowest = np.where(can_fall, margin + plan.price_noise, np.inf).min(axis=-1, keepdims=True)
    is_wrong = np.where(
        terms.shifts[:, None],
        can_rise & (margin - lowest > TOLERANCE_PER_MWH + plan.price_noise),
        _would_gain(plan, margin, can_rise, can_fall),
    )
    return flows.named(is_wrong, [contract.id for contract in contracts], "would gain by other MW")


def _room(plan: Plan, mw: Floats, least_mw: Floats | float, most_mw: Floats) -> tuple[Flags, Flags]:
    """Say where a contract's MW can rise and fall. Real time may be tied to the day ahead."""
    can_rise, can_fall = mw < most_mw - NUDGE_MW, mw > least_mw + NUDGE_MW
    if plan.terms.case.tie_real_time_dr:
        is_below_award = mw[1:] < mw[0] - NUDGE_MW
        can_rise[1:] &= is_below_award
        can_fall[0] &= is_below_award.all(axis=0)
    return can_rise, can_fall


def _can_relieve(plan: Plan) -> Flags:
    return _in_later_stages_too(plan.flows.served_mw > NUDGE_MW)


def _in_later_stages_too(is_free: Flags) -> Flags:
    """What is taken off a day ahead is also missing in every scenario."""
    return np.concatenate([is_free.all(axis=0, keepdims=True), is_free[1:]])


def _would_gain(plan: Plan, margin: Floats, can_rise: Flags, can_fall: Flags) -> Flags:
    tolerance = TOLERANCE_PER_MWH + plan.price_noise
    return np.asarray((can_rise & (margin > tolerance)) | (can_fall & (margin < -tolerance)))
