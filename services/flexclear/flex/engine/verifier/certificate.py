"""First-order optimality: the optimiser's multipliers, on pandapower's own gradients.

A multiplier prices the headroom at one limit. Together they say what a MW is worth at each bus. At
an optimum only reached limits have a price, a block that is left out is not worth its price, and a
block that is bought is.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import GridDetail, MarginalValue
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.verifier.awards import MW
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.probes import VISIBLE

# A block may miss its condition by this much, since the optimiser's tangents lie a step away.
_SHARE_OF_TERMS = 0.1
_PER_MWH = 0.15

_SHARE_OF_COST = 0.005  # that all blocks together may gain beyond that, and beyond the gap
_CENT = 0.011
_VALUES_AGREE = 0.01  # as a share of the period's largest
_STILL_BROKEN = 2e-4  # points


@dataclass(frozen=True)
class Margins:
    """By block, what is surely gained for each MWh at the certificate's prices."""

    of_more: Floats
    of_less: Floats
    is_too_dear: Flags
    is_worth_it: Flags
    """Whether its activation, without its payback, is surely worth less or more than its price."""


def has_money_prices(day: BoughtDay) -> bool:
    """Where a violation remains that bids could lessen, it comes before any price."""
    certificate = day.outcome.certificate
    return certificate is not None and all(m.price_per_point_hour is not None for m in certificate)


def multiplier_faults(day: BoughtDay) -> Iterator[str]:
    if (certificate := day.outcome.certificate) is None:
        if day.outcome.solver.flexclear_version:
            yield "the result has no certificate"
        return
    names = Counter((m.period, m.kind, m.element, m.index) for m in certificate)
    is_congested = any(
        day.after[period].worst_excess > _STILL_BROKEN for period in day.firm & day.after.keys()
    )
    for multiplier in certificate:
        name = multiplier.period, multiplier.kind, multiplier.element, multiplier.index
        where = f"the multiplier of {multiplier.element} {multiplier.index} in period {name[0]}"
        if day.limit_of(multiplier) is None or names[name] > 1:
            yield f"{where} is not that of one limit of the grid"
        elif multiplier.price_per_point_hour is None and not is_congested:
            yield f"{where} has no price, though no congestion remains"
        elif (multiplier.price_per_point_hour or 0.0) < 0:
            yield f"{where} is negative"


def first_order_faults(day: BoughtDay, margins: Margins) -> Iterator[str]:
    case, hours = day.case, day.case.horizon.period_hours
    least, most = day.column("min_quantity_mw"), day.column("quantity_mw")
    can_grow = day.is_eligible & ((least == 0) | (day.bought_mw > 0))
    more = np.maximum(margins.of_more, 0) * (most - day.bought_mw) * can_grow * hours
    less = np.maximum(margins.of_less, 0) * np.maximum(day.bought_mw - least, 0) * hours
    unused = hours * sum(
        price * max(-day.after[period].excess[limit] - VISIBLE, 0.0)
        for period, prices in day.prices.items()
        for limit, price in prices.items()
    )
    allowed = (day.gap + _SHARE_OF_COST) * turnover(day) + _CENT
    if more.sum() + less.sum() + unused <= allowed:
        return
    if unused > max(more.sum(), less.sum()):
        yield f"the multipliers value headroom at {unused:.2f} that is left unused"
    elif more.sum() > less.sum():
        yield f"at the multipliers' prices, more of {case.blocks[more.argmax()].id} is worth buying"
    else:
        yield f"at the multipliers' prices, {case.blocks[less.argmax()].id} is not worth its price"


def turnover(day: BoughtDay) -> float:
    """The firm cost, in which what is earned from negative prices counts as well."""
    amounts = [a.amount for a in day.outcome.activations] + [p.amount for p in day.outcome.profiles]
    return float(sum(map(abs, amounts)))


def margins_of(day: BoughtDay) -> Margins:
    """A block's *charge* is what the headroom that it uses costs, so relief makes it negative.

    Buying more gains `-(price + charge + factor * charge of the payback)`, and buying less the
    opposite. The charges are known within bounds, and each gain takes those that are against it.
    """
    blocks, prices = day.case.blocks, day.column("price_per_mwh")
    factors, quantities = day.column("payback_factor"), day.column("quantity_mw")
    at_least, at_most = np.full(len(blocks), -np.inf), np.full(len(blocks), np.inf)
    for period, here in day.by_period.items():
        at_least[here], at_most[here] = _charges(day, period, here, 1, quantities[here])
    cheapest, dearest = _payback_charges(day)
    slack = _SHARE_OF_TERMS * np.abs(prices) + _PER_MWH
    return Margins(
        of_more=-(prices + slack + at_most + factors * cheapest),
        of_less=prices - slack + at_least + factors * dearest,
        is_too_dear=prices - slack + at_least > 0,
        is_worth_it=prices + slack + at_most < 0,
    )


def _charges(
    day: BoughtDay, period: int, blocks: Integers, sign: int, mw: Floats
) -> tuple[Floats, Floats]:
    """The least and the most that headroom costs for each MW that these blocks move.

    The most leaves out relief that the optimiser may have given no credit for.
    """
    effects = day.after[period].effects(day.positions[blocks], sign * day.mva_per_mw[blocks])
    per_mw, prices = effects.per_mw, day.limit_prices(period)
    has_credit = (effects.share >= day.clear_share) & (-per_mw * mw >= VISIBLE)
    slack = _SHARE_OF_TERMS * prices @ effects.gross
    return prices @ per_mw - slack, prices @ (per_mw * ((per_mw > 0) | has_credit)) + slack


def _payback_charges(day: BoughtDay) -> tuple[Floats, Floats]:
    """By block: in the cheapest period that could take more, and in the dearest that took some."""
    blocks, last_period = day.case.blocks, day.case.horizon.period_count
    owes, own_period = day.column("payback_factor") > 0, day.column("period")
    first, last = np.nan_to_num(day.column("payback_from"), nan=1), day.column("payback_to")
    first = first if day.case.kind == "day_ahead" else np.maximum(first, own_period)
    last, cap = np.nan_to_num(last, nan=last_period), day.column("payback_cap_mw")
    landed: dict[int, dict[int, float]] = defaultdict(dict)
    for at in np.flatnonzero(owes & (day.bought_mw > 0)).tolist():
        for period, mw in day.paybacks[blocks[at].id].items():
            landed[period][at] = mw
    cheapest, dearest = np.where(owes, np.inf, 0.0), np.where(owes, -np.inf, 0.0)
    for period in day.by_period:
        is_live = np.isfinite(day.after[period].state.vm_pu[day.positions])
        in_window = (first <= period) & (period <= last) & (own_period != period)
        here, paid = np.flatnonzero(owes & is_live & in_window), np.zeros(len(blocks))
        paid[list(landed[period])] = list(landed[period].values())
        at_least, at_most = _charges(day, period, here, -1, np.zeros(len(here)))
        is_full = paid[here] >= cap[here] - MW
        cheapest[here] = np.minimum(cheapest[here], np.where(is_full, np.inf, at_most))
        dearest[here] = np.maximum(dearest[here], np.where(paid[here] > 0, at_least, -np.inf))
    return cheapest, dearest


def marginal_value_faults(day: BoughtDay, detail: GridDetail) -> Iterator[str]:
    by_period: dict[int, list[MarginalValue]] = defaultdict(list)
    for value in detail.marginal_values:
        by_period[value.period].append(value)
    for period in sorted({*by_period, *day.prices}):
        yield from _period_value_faults(day, period, by_period[period])


def _period_value_faults(day: BoughtDay, period: int, values: list[MarginalValue]) -> Iterator[str]:
    positions = np.array([day.gauge.positions.get(value.bus, -1) for value in values], np.intp)
    stated = np.array([value.value_per_mwh for value in values], float)
    if (positions < 0).any() or (stated < 0).any():
        yield f"a marginal value in period {period} is negative, or at no bus of the grid"
        return
    if (certificate := day.outcome.certificate) is None:
        return
    probe, is_null = day.after.get(period), np.isnan(stated)
    is_scarce = any(m.period == period and m.price_per_point_hour is None for m in certificate)
    is_congested = period in day.firm and (not probe or probe.worst_excess > _STILL_BROKEN)
    if is_null.any() and not (is_scarce or is_congested):
        yield f"a marginal value in period {period} is null, though no congestion remains"
    everywhere = np.arange(len(day.gauge.positions))
    worth, shown = np.zeros(len(everywhere)), np.zeros(len(everywhere))
    if probe:
        worth = (
            -day.limit_prices(period)
            @ probe.effects(everywhere, np.ones(len(worth), complex)).per_mw
        )
    np.add.at(shown, positions, stated * [1 if v.direction == "up" else -1 for v in values])
    if (wrong := np.abs(shown - worth) > _VALUES_AGREE * np.abs(worth).max() + _CENT).any():
        at = int(wrong.argmax())
        yield (
            f"a MWh injected at bus {list(day.gauge.positions)[at]} in period {period} is valued "
            f"at {shown[at]:.2f}, and the multipliers give {worth[at]:.2f}"
        )
