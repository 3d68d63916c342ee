"""Seeded cases against PyPSA, the exchange, and trying every set of blocks."""

import itertools
import random

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from flexclear.core.progress import silent
from flexclear.coupling.engine.clearing import clear
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.solution.price_coupling import PriceCoupling
from flexclear.drx.engine import clearing as exchange
from tests.support import books
from tests.support.zones import as_pypsa, both_ways, coupled, prices, random_links, solved_by_pypsa

PERIODS = [1, 2, 3]


def spread(draw, orders, zones):
    return [order | {"zone": draw.choice(zones)} for order in orders]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_meshed_zones_have_pypsas_welfare_and_prices(seed):
    draw, zones = random.Random(seed), list("ABCDEFG")
    orders = [
        books.order(
            f"{zone}{side}{t}-{n}", side, draw.uniform(1, 30), draw.uniform(-9, 90), None, t
        )
        | {"zone": zone}
        for zone, side, t, n in itertools.product(zones, ("buy", "sell"), PERIODS, range(4))
    ]
    case = coupled(zones, orders, random_links(draw, zones, [2.3, 7.1, 19.7]))
    result, (welfare, theirs) = clear(case), solved_by_pypsa(as_pypsa(case))
    assert result.welfare == approx(welfare)
    assert [prices(result, t) for t in PERIODS] == approx(theirs.to_numpy())
    assert len(set(prices(result))) > 1


@pytest.mark.parametrize("zones", ["A", "ABCD"])
@pytest.mark.parametrize("block_count", [0, 4])
def test_zones_without_limits_between_them_equal_the_exchange(zones, block_count):
    links = [border for pair in itertools.pairwise(zones) for border in both_ways(*pair, 1e9)]
    for seed in range(12):
        draw = random.Random(seed)
        orders = books.random_curves(draw, PERIODS, draw.randint(2, 16))
        orders += [
            order | {"price_per_mwh": order["price_per_mwh"] + draw.random()}
            for order in books.random_blocks(draw, PERIODS, block_count)
        ]
        theirs = exchange.clear(books.auction(orders))
        ours = clear(coupled(zones, spread(draw, orders, zones), links))
        assert ours.welfare == approx(theirs.welfare, abs=1e-5), seed
        assert books.filled(ours) == approx(books.filled(theirs)), seed
        for period in theirs.periods:
            assert prices(ours, period.period) == approx([period.price_per_mwh] * len(zones)), seed


def with_blocks(seed, zones="ABC"):
    draw = random.Random(seed)
    orders = books.random_curves(draw, PERIODS, 24) + books.random_blocks(draw, PERIODS, 5)
    return coupled(zones, spread(draw, orders, zones), random_links(draw, zones, [0, 1, 2, 5]))


@pytest.mark.parametrize("seed", range(6))
def test_no_set_of_blocks_that_keeps_the_rules_has_more_welfare(seed):
    market = Market(case := with_blocks(seed))
    blocks, couple = market.blocks, PriceCoupling(market, silent)
    found = [
        couple(chosen)
        for chosen in map(np.array, itertools.product([False, True], repeat=5))
        if (blocks.without(chosen, []) == chosen).all() and chosen[blocks.group >= 0].sum() <= 1
    ]
    best = max(dispatch.welfare for dispatch in found if dispatch and dispatch.prices is not None)
    assert clear(case).welfare == approx(best, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_scenario_that_is_the_forecast_changes_no_welfare(seed):
    draw, zones = random.Random(seed), "ABC"
    forecasts = [
        {"zone": zone, "period": t, "demand_mw": draw.uniform(0, 3), "wind_mw": draw.uniform(0, 4)}
        for zone, t in itertools.product(zones, PERIODS)
    ]
    orders = spread(draw, books.random_curves(draw, PERIODS, 30), zones)
    plain = orders, random_links(draw, zones, [1, 2, 5])
    certain = clear(coupled(zones, *plain, forecasts=forecasts))
    same = [{"probability": 1, "available_mw": {}}]
    assert clear(coupled(zones, *plain, forecasts=forecasts, scenarios=same)).welfare == approx(
        certain.welfare
    )
