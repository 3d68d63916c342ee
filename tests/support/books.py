"""Order books for the exchange, and other ways to clear them."""

import itertools
import json

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linprog

from flexclear.contracts.drx.clearing import Rules
from flexclear.drx.engine.case import ExchangeCase, read_orders
from tests.support.cases import DAY


def order(name, side, mw, price, end=None, period=1, **terms):
    place = {"id": name, "participant": f"{side}er", "side": side, "period": period}
    return place | {"quantity_mw": mw, "price_per_mwh": price, "end_price_per_mwh": end} | terms


def sell(name, *terms, **more):
    return order(name, "sell", *terms, **more)


def buy(name, *terms, **more):
    return order(name, "buy", *terms, **more)


def auction(orders, horizon=DAY, floor=-500, cap=3000, **rules):
    rules = Rules(horizon=horizon, price_floor_per_mwh=floor, price_cap_per_mwh=cap, **rules)
    return ExchangeCase(**dict(rules), orders=read_orders(json.dumps(orders).encode(), rules))


def filled(result):
    return {fill.order: fill.mw for fill in result.fills if fill.mw}


def random_curves(draw, periods, count, sloped=0.5):
    """On whole numbers, so that ties and price intervals are common."""
    orders = []
    for number in range(count):
        sign, price = draw.choice([1, -1]), draw.randint(-3, 9) * 10
        end = price + sign * draw.randint(1, 40) if draw.random() < sloped else None
        side, period = "sell" if sign > 0 else "buy", draw.choice(periods)
        orders.append(order(f"c{number}", side, draw.randint(1, 6), price, end, period))
    return orders


def random_blocks(draw, periods, count):
    blocks = []
    for number in range(count):
        first, last = sorted(draw.choices(periods, k=2))
        terms = {"block": f"b{number}", "to_period": last, "participant": "blocks"}
        if number and draw.random() < 0.25:
            terms["parent"] = f"b{draw.randrange(number)}"
        elif draw.random() < 0.3:
            terms["exclusive_group"] = "g"
        side, price = draw.choice(["sell", "sell", "buy"]), draw.randint(0, 60)
        blocks.append(order(f"b{number}", side, draw.randint(1, 6), price, None, first, **terms))
    return blocks


def by_quadratic_program(orders):
    """The most welfare per hour, and each order's MW."""
    table = pd.DataFrame(orders).set_index("id").rename_axis("order")
    sign = xr.DataArray(table.side.map({"sell": 1.0, "buy": -1.0}))
    most, start = (xr.DataArray(table[n].astype(float)) for n in ("quantity_mw", "price_per_mwh"))
    rise = xr.DataArray(table.end_price_per_mwh.astype(float)).fillna(start) - start
    model = linopy.Model()
    mw = model.add_variables(0, most)
    model.add_constraints((sign * mw).groupby(xr.DataArray(table.period)).sum() == 0)
    model.add_objective((mw * mw * (sign * rise / most / 2)).sum() + (sign * start * mw).sum())
    assert model.solve("highs", output_flag=False, threads=1) == ("ok", "optimal")
    return -model.objective.value, mw.solution.to_series().to_dict()


def by_brute_force(steps, blocks, periods, floor=-500, cap=3000):
    """For each set of blocks, one linear program of fills and prices that are optimal together."""
    sign, most, price = (
        np.array([{"sell": 1, "buy": -1}.get(o[key], o[key]) for o in steps], float)
        for key in ("side", "quantity_mw", "price_per_mwh")
    )
    place = np.array([[o["period"] == period for o in steps] for period in periods]) * sign
    count, best = len(steps), -np.inf
    for size in range(len(blocks) + 1):
        for chosen in itertools.combinations(blocks, size):
            names = {None, *(block["block"] for block in chosen)}
            groups = [block for block in chosen if "exclusive_group" in block]
            if len(groups) > 1 or any(block.get("parent") not in names for block in chosen):
                continue
            sold = np.zeros((size, len(periods)))
            for row, b in zip(sold, chosen, strict=True):
                row[b["period"] - 1 : b["to_period"]] = b["quantity_mw"] * (
                    1 if b["side"] == "sell" else -1
                )
            costs, net = sold.sum(axis=1) * [b["price_per_mwh"] for b in chosen], sold.sum(axis=0)
            # Variables: each step's MW, each step's gain per MW, and the prices.
            gains = np.hstack([np.zeros((count, count)), -np.eye(count), place.T])
            no_loss = np.hstack([np.zeros((size, 2 * count)), -sold])
            duality = np.concatenate([sign * price, most, net])
            found = linprog(
                np.concatenate([sign * price, np.zeros(count + len(periods))]),
                np.vstack([gains, no_loss, duality]),
                np.concatenate([sign * price, -costs, [1e-9]]),
                np.hstack([place, np.zeros((len(periods), count + len(periods)))]),
                -net,
                [(0, mw) for mw in most] + [(0, None)] * count + [(floor, cap)] * len(periods),
            )
            if found.success:
                best = max(best, -found.fun - costs.sum())
    return best
