"""Cases with batteries, and a second opinion on them from SciPy.

All bids lie behind one lossless line, which carries 10 MW either way. The reference is written in
the battery's total charging and discharging, where the engine has the parts of a new move.
"""

from itertools import pairwise, product

import numpy as np
from scipy.optimize import linprog

from flexclear.contracts.flex.clearing import Battery, Commitment, EarlierMove
from tests.support.run_limits import is_allowed, limited

_PER_MISSING_MW = 1e5


def battery(name="b", power_mw=2, energy_mwh=4, start_mwh=2, efficiency=0.8, price=10, **terms):
    return Battery(
        id=name,
        aggregator="agg",
        power_mw=power_mw,
        energy_mwh=energy_mwh,
        start_mwh=start_mwh,
        efficiency=efficiency,
        price_per_mwh=price,
        **{"bus": 3} | terms,
    )


def with_batteries(schedule, batteries, blocks=(), moved=(), resources=(), **more):
    """`moved` holds the earlier moves of the first battery by period, which are committed too."""
    first, moved = batteries[0], dict(moved).items()
    return limited(
        schedule,
        list(blocks),
        dict(resources),
        batteries=batteries,
        earlier_moves=[EarlierMove(battery=first.id, period=at, mw=mw) for at, mw in moved],
        commitments=[Commitment(period=at, bus=first.bus, p_mw=mw) for at, mw in moved],
        **more,
    )


def moves(result, name="b"):
    return {move.period: move.mw for move in result.battery_moves if move.battery == name}


def best_over_all_ways(given, load_mw):
    """Return the least excess in MW and then the least cost, for one battery and some blocks.

    In each period the total charges or discharges, and the new move is paid or is not. Every such
    choice gets an LP. With a resource, a period may also be idle.
    """
    [bid], limits = given.batteries, next(iter(given.resources), None)
    earlier = {move.period: move.mw for move in given.earlier_moves}

    def stretches(period):
        cuts = sorted({-bid.power_mw, 0, earlier.get(period, 0), bid.power_mw})
        return [*pairwise(cuts), *([(0, 0)] if limits else [])]

    periods, found = range(bid.from_period, bid.to_period + 1), []
    for choice in product(*map(stretches, periods)):
        running = {at for at, (low, high) in zip(periods, choice, strict=True) if low < high}
        if limits is None or is_allowed(limits, running, set(), given.horizon):
            found.append(_best_within(given, load_mw, earlier, periods, choice, running))
    return min(filter(None, found), key=lambda best: _PER_MISSING_MW * best[0] + best[1])


def _best_within(given, load_mw, earlier, periods, choice, running):
    """The variables are the battery's total MW by period, the excess by period, and the blocks."""
    [bid], hours, count = given.batteries, given.horizon.period_hours, len(periods)
    unit = np.eye(2 * count + len(given.blocks))
    total, excess, bought = unit[:count], unit[count : 2 * count], unit[2 * count :]
    is_up = np.array([high > 0 for _, high in choice])
    stored = np.cumsum(-hours * total * np.where(is_up, 1, bid.efficiency)[:, None], axis=0)
    rows = [(row, bid.energy_mwh - bid.start_mwh) for row in stored]
    rows += [(-row, bid.start_mwh) for row in stored] + [(stored[-1], 0), (-stored[-1], 0)]
    cost, fixed, most_excess = np.zeros(len(unit)), 0.0, []
    for place, period in enumerate(periods):
        relief, before_mw = total[place].copy(), earlier.get(period, 0)
        for column, block in zip(bought, given.blocks, strict=True):
            if block.period == period:
                relief += column if block.direction == "up" else -column
                cost += hours * block.price_per_mwh * column
        rows += [(-relief - excess[place], 10 - load_mw[period])]
        rows += [(relief - excess[place], 10 + load_mw[period])]
        most_excess.append((0, max(abs(load_mw[period] - before_mw) - 10, 0)))
        if choice[place][0] >= before_mw:
            cost += hours * bid.price_per_mwh * total[place]
            fixed -= hours * bid.price_per_mwh * before_mw
    for limits in given.resources:
        size = dict(zip(periods, total * np.where(is_up, 1, -1)[:, None], strict=True))
        rows += _rows_of_limits(limits, size, is_up, running, given.horizon)
    bounds = [*choice, *most_excess, *((0, block.quantity_mw) for block in given.blocks)]
    weighted = cost + _PER_MISSING_MW * excess.sum(axis=0)
    best = linprog(weighted, *zip(*rows, strict=True), bounds=bounds)
    return (excess.sum(axis=0) @ best.x, cost @ best.x + fixed) if best.success else None


def _rows_of_limits(limits, size, is_up, running, horizon):
    minutes, rows = horizon.period_minutes, []
    for way in (is_up, ~is_up) if limits.daily_energy_mwh else ():
        rows.append((horizon.period_hours * (way @ [*size.values()]), limits.daily_energy_mwh))
    could_cheat = max(limits.min_run_minutes, limits.rest_minutes) > minutes or limits.max_runs
    for period in running if could_cheat else ():
        if limits.min_run_minutes > minutes or {period - 1, period + 1} <= running:
            rows += [(limits.min_run_share * size[other] - size[period], 0) for other in running]
    return rows
