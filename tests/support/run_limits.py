"""A second opinion on run limits: try every pattern of running periods, with an LP for each.

All bids lie behind one lossless line, so a period needs the MW by which its load is above 10.
"""

import re
from itertools import product

import numpy as np
from scipy.optimize import linprog

from flexclear.contracts.flex.clearing import EarlierRun, LimitedResource
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.folder import case_files
from tests.support.cases import DAY, block, case

QUARTERS = DAY.model_copy(update={"period_minutes": 15})
_PER_MISSING_MW = 1e5


def offers(resource, mw, price, periods, **terms):
    """`price` is one for all periods, or one for each."""
    prices = np.broadcast_to(price, len(periods)).tolist()
    return [
        block(f"{resource}{period}", mw, price, period, resource=resource, **terms)
        for period, price in zip(periods, prices, strict=True)
    ]


def limited(schedule, blocks, resources, earlier=(), horizon=DAY, options=None, **more):
    """`resources` holds the limits by id, and `earlier` the periods of earlier runs by id."""
    runs = [
        EarlierRun(resource=name, period=period)
        for name, periods in dict(earlier).items()
        for period in periods
    ]
    listed = [LimitedResource(id=name, **limits) for name, limits in resources.items()]
    plain = case(schedule, blocks, horizon=horizon, options=options)
    return FlexCase(**dict(plain) | {"resources": listed, "earlier_runs": runs} | more)


def as_folder(given, folder):
    for name, content in case_files(given).items():
        (folder / name).write_bytes(content)
    return folder


def failures(report):
    """Return what each check that has failed says."""
    return {check.name: str(check) for check in report.checks if not check.passed}


def is_allowed(limits, ordered, earlier, horizon):
    """The day is written as text: `e` for an earlier run, `N` for a new order, `.` for a rest."""
    day = "".join(
        "e" if period in earlier else "N" if period in ordered else "."
        for period in range(-9, horizon.period_count + 11)
    )
    other_days = len(re.findall("e+", f"{day[:10]}.{day[-10:]}"))
    minutes, runs = horizon.period_minutes, re.findall("[eN]+", day)
    lengths = [len(run) * minutes for run in runs if "N" in run]
    rests = re.findall(r"(?<=N)\.+(?=[eN])|(?<=e)\.+(?=N)", day)
    return (
        all(limits.min_run_minutes <= run <= (limits.max_run_minutes or 9999) for run in lengths)
        and all(len(rest) * minutes >= limits.rest_minutes for rest in rests)
        and len(runs) <= max((limits.max_runs or 99) + other_days, len(re.findall("e+", day)))
        and all(period >= limits.first_period for period in ordered)
    )


def best_by_brute_force(given, needed_mw):
    """Return the least missing MW, and then the least cost. Each resource has a block a period."""
    choices = []
    for limits in given.resources:
        periods = [bid.period for bid in given.blocks if bid.resource == limits.id]
        earlier = {run.period for run in given.earlier_runs if run.resource == limits.id}
        patterns = (
            {period for period, is_on in zip(periods, flags, strict=True) if is_on}
            for flags in product((0, 1), repeat=len(periods))
        )
        allowed = [one for one in patterns if is_allowed(limits, one, earlier, given.horizon)]
        choices.append([(limits, pattern, earlier) for pattern in allowed])
    found = (_best_within(given, needed_mw, choice) for choice in product(*choices))
    return min(found, key=lambda best: _PER_MISSING_MW * best[0] + best[1])


def _best_within(given, needed_mw, choice):
    """The variables are the MW of each block, then the missing MW of each period."""
    blocks, hours, minutes = given.blocks, given.horizon.period_hours, given.horizon.period_minutes
    unit = np.eye(len(blocks) + len(needed_mw))
    rows = [
        (-sum((unit[n] for n, bid in enumerate(blocks) if bid.period == period), unit[place]), -mw)
        for place, (period, mw) in enumerate(needed_mw.items(), start=len(blocks))
    ]
    most = [bid.quantity_mw for bid in blocks] + [None] * len(needed_mw)
    for limits, pattern, earlier in choice:
        own = {bid.period: n for n, bid in enumerate(blocks) if bid.resource == limits.id}
        if limits.daily_energy_mwh is not None:
            left = max(limits.daily_energy_mwh - limits.used_up_mwh, 0)
            rows.append((hours * sum(unit[n] for n in own.values()), left))
        use = {period: unit[n] / blocks[n].quantity_mw for period, n in own.items()}
        could_cheat = max(limits.min_run_minutes, limits.rest_minutes) > minutes or limits.max_runs
        for period in pattern - earlier if could_cheat else ():
            if limits.min_run_minutes > minutes or {period - 1, period + 1} <= pattern | earlier:
                rows += [(limits.min_run_share * use[other] - use[period], 0) for other in pattern]
        for period in own.keys() - pattern:
            most[own[period]] = 0
    prices = np.array([hours * bid.price_per_mwh for bid in blocks])
    cost = np.append(prices, np.full(len(needed_mw), _PER_MISSING_MW))
    mw = linprog(cost, *zip(*rows, strict=True), bounds=[(0, high) for high in most]).x
    return mw[len(blocks) :].sum(), prices @ mw[: len(blocks)]
