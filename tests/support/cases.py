"""Small cases whose answers can be worked out by hand."""

import numpy as np

from flexclear.contracts.flex.clearing import Block, ClearingOptions
from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import ScheduleRow, read_schedule
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.tables import to_csv
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.products.profiles.bids import profiles_of
from flexclear.flex.engine.uncertainty import linked

DAY = Horizon(day="2037-01-14", timezone="Europe/Berlin")


def matpower(loads, branches):
    """Bus 1 is the infeed, and buses 2, 3, ... carry `loads`, which become loads 0, 1, ...

    A branch is (from, to, rating in MVA) or (from, to, rating, r, x), per unit on 10 MVA. Without
    r and x it has next to no impedance, so that its loading is its MVA over its rating.
    """
    buses = [f"{n} 1 {mw} 0 0 0 1 1 0 20" for n, mw in enumerate(loads, start=2)]
    lines = [
        f"{start} {end} {' '.join(map(str, impedance or (0, 1e-5)))} 0 {rating} 0 0 0 0 1"
        for start, end, rating, *impedance in branches
    ]
    return (
        "mpc.baseMVA = 10;\n"
        f"mpc.bus = [1 3 0 0 0 0 1 1 0 20; {'; '.join(buses)}];\n"
        "mpc.gen = [1 0 0 99 -99 1 10 1];\n"
        f"mpc.branch = [{'; '.join(lines)}];\n"
    ).encode()


# Two feeders rated 10 MVA: 1-2-3 with load 1 at its end, and 1-4 with load 2. Each carries 5 MW.
TWO_FEEDERS = matpower([1e-9, 5, 5], [(1, 2, 10), (2, 3, 99), (1, 4, 10)])


def schedule_csv(mw_by_period, load=1):
    rows = [(period, "load", load, mw, 0) for period, mw in mw_by_period.items()]
    return to_csv(list(ScheduleRow.model_fields), rows)


def block(name, mw, price, period=19, bus=3, direction="up", payback=None, **terms):
    """`payback` is (factor, first period, last period)."""
    if payback:
        terms |= dict(zip(("payback_factor", "payback_from", "payback_to"), payback, strict=True))
    return Block(
        id=name,
        aggregator="agg",
        bus=bus,
        period=period,
        direction=direction,
        quantity_mw=mw,
        price_per_mwh=price,
        **terms,
    )


def profile(name, price, mw_by_period, least=None, option="1", bus=3):
    """The rows of one option. Positive MW lower the load."""
    terms = {"id": name, "option": option, "bus": bus, "price": price}
    return [
        terms
        | {"period": period, "direction": "up" if mw > 0 else "down", "quantity_mw": abs(mw)}
        | {"min_activation_factor": least}
        for period, mw in mw_by_period.items()
    ]


def case(schedule, blocks, grid=TWO_FEEDERS, horizon=DAY, options=None, profiles=(), **limits):
    """`schedule` is a table, or the MW of load 1 by period."""
    model = read_grid(grid).grid
    table = schedule if isinstance(schedule, bytes) else schedule_csv(schedule)
    return FlexCase(
        horizon=horizon,
        limits=Limits(**limits),
        grid=model,
        schedule=read_schedule(table, model, horizon),
        blocks=blocks,
        profiles=profiles_of([ProfileRow(**row) for row in profiles], "agg"),
        options=ClearingOptions(**options or {}),
    )


def scenario_set(by_site):
    """Equally likely. A scenario is the MW in period 19, or by period. Otherwise it is 5 MW."""
    values = [
        [[(mw if isinstance(mw, dict) else {19: mw}).get(p, 5) for p in range(1, 25)] for mw in row]
        for row in zip(*by_site.values(), strict=True)
    ]
    equal = np.full(len(values), 1 / len(values))
    return ScenarioSet(DAY, "MW", list(by_site), equal, np.array(values, float))


def scenarios(by_site, fresh=None):
    grid = read_grid(TWO_FEEDERS).grid
    return linked(grid, DAY, scenario_set(by_site), fresh and scenario_set(fresh), None)


def bought(result):
    return {activation.block: activation.mw for activation in result.activations}


def paid_back(result):
    return {(payback.block, payback.period): payback.mw for payback in result.paybacks}


def reasons(result):
    return {rejection.block: rejection.reason for rejection in result.rejections}
