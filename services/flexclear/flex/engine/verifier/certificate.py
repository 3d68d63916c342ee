"""Whether a result's multipliers name real limits, and give the marginal values that it states.

A multiplier prices the headroom at one limit. On pandapower's own gradients, they say together what
a MW is worth at each bus.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from flexclear.contracts.flex.clearing import GridDetail, MarginalValue
from flexclear.flex.engine.verifier.bought_day import BoughtDay

_CENT = 0.011
_VALUES_AGREE = 0.01
"""Marginal values may be off by this share of the period's largest."""
_VALUES_AGREE_AMONG_SPLITS = 0.1
"""Two splits may be equally bad for a limit, and yet have gradients that differ by this share."""
_STILL_BROKEN_POINTS = 2e-4


def multiplier_faults(day: BoughtDay) -> Iterator[str]:
    if (certificate := day.outcome.certificate) is None:
        if day.outcome.solver.flexclear_version:
            yield "the result has no certificate"
        return
    counts = Counter((line.period, day.limit_of(line)) for line in certificate)
    is_congested = any(_is_congested(day, period) for period in day.firm & day.after.keys())
    for multiplier in certificate:
        period, limit = multiplier.period, day.limit_of(multiplier)
        where = f"the multiplier of {multiplier.element} {multiplier.index} in period {period}"
        if limit is None or counts[period, limit] > 1:
            yield f"{where} is not that of one limit of the grid"
        elif multiplier.price_per_point_hour is None and not is_congested:
            yield f"{where} has no price, though no congestion remains"
        elif (multiplier.price_per_point_hour or 0.0) < 0:
            yield f"{where} is negative"


def _is_congested(day: BoughtDay, period: int) -> bool:
    left = [found for found in day.outcome.remaining if found.period == period]
    is_listed = any(found.contingency or period in day.split_periods for found in left)
    return day.after[period].worst_excess > _STILL_BROKEN_POINTS or is_listed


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
    is_scarce = any(
        line.period == period and line.price_per_point_hour is None for line in certificate
    )
    is_congested = period in day.firm and (not probe or _is_congested(day, period))
    if is_null.any() and not (is_scarce or is_congested):
        yield f"a marginal value in period {period} is null, though no congestion remains"
    if period in day.split_periods and day.gauge.is_large:
        return
    share = _VALUES_AGREE_AMONG_SPLITS if period in day.split_periods else _VALUES_AGREE
    everywhere = np.arange(len(day.gauge.positions))
    worth, shown = np.zeros(len(everywhere)), np.zeros(len(everywhere))
    if probe:
        worth = (
            -day.limit_prices(period)
            @ probe.effects(everywhere, np.ones(len(worth), complex)).per_mw
        )
    np.add.at(shown, positions, stated * [1 if value.direction == "up" else -1 for value in values])
    if (wrong := np.abs(shown - worth) > share * np.abs(worth).max() + _CENT).any():
        position = int(wrong.argmax())
        yield (
            f"a MWh injected at bus {list(day.gauge.positions)[position]} in period {period} is "
            f"valued at {shown[position]:.2f}, and the multipliers give {worth[position]:.2f}"
        )
