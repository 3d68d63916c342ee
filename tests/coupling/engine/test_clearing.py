"""Small couplings whose every figure follows by hand."""

import time

import pytest
from pytest import approx  # noqa: PT013

from flexclear.coupling.engine.clearing import clear
from tests.support.books import buy, filled, sell
from tests.support.zones import both_ways, coupled, flows, link, prices, windy

TRADE = [sell("a", 100, 10, zone="A"), sell("b", 100, 50, zone="B"), buy("c", 80, 90, zone="B")]


def offer(name, zone, mw, price, inside=1, outside=1):
    terms = {"id": name, "participant": "agg", "zone": zone, "period": 1, "quantity_mw": mw}
    return terms | {"price_per_mwh": price, "inside_share": inside, "outside_share": outside}


def demand(**mw):
    return [{"zone": zone, "period": 1, "demand_mw": demand_mw} for zone, demand_mw in mw.items()]


def transfers(result):
    return {
        transfer.from_zone + transfer.to_zone: transfer.mw for transfer in result.demand_response
    }


def test_a_full_link_parts_the_prices_and_the_operator_keeps_the_rent():
    result = clear(coupled("AB", TRADE, both_ways("A", "B", 30)))
    assert (prices(result), flows(result), result.congestion_rent) == ([10, 50], {"AB": 30}, 1200)
    assert result.welfare == 80 * 90 - 30 * 10 - 50 * 50
    assert [payment.amount for payment in result.payments] == [-4000, 2800, 1200]


def test_capacity_is_by_direction_and_period():
    orders = [order | {"id": f"{order['id']}{t}", "period": t} for order in TRADE for t in (1, 2)]
    result = clear(coupled("AB", orders, [link("A", "B", [0] + [99] * 23), link("B", "A", 99)]))
    assert (flows(result), flows(result, 2), prices(result, 2)) == ({}, {"AB": 80}, [10, 10])


def test_power_takes_the_shortest_way_and_the_rest_passes_an_empty_zone():
    links = [*both_ways("A", "B", 50), *both_ways("A", "C", 99), *both_ways("C", "B", 99)]
    result = clear(coupled("ABC", TRADE, links))
    assert (flows(result), prices(result)) == ({"AB": 50, "AC": 30, "CB": 30}, [10] * 3)


@pytest.mark.parametrize(
    ("links", "price"), [([], None), ([link("B", "C", 9)], None), (both_ways("B", "C", 9), 50)]
)
def test_an_empty_zone_has_a_price_only_if_links_tie_it_to_one(links, price):
    assert prices(clear(coupled("ABC", TRADE, links))) == [None, 50, price]


def test_a_tie_is_shared_across_zones_as_far_as_the_links_allow():
    orders = [sell(z, mw, 10, zone=z) for z, mw in (("A", 100), ("B", 100), ("C", 200))]
    links = [link("A", "D", 5), link("B", "D", 99), link("C", "D", 99)]
    result = clear(coupled("ABCD", [*orders, buy("d", 65, 20, zone="D")], links))
    assert filled(result) == approx({"A": 5, "B": 20, "C": 40, "d": 65})


def test_each_zone_takes_the_middle_of_what_its_orders_and_links_leave():
    orders = [sell("a", 30, 10, zone="A"), buy("b", 30, 90, zone="B"), buy("c", 5, 40, zone="B")]
    assert prices(clear(coupled("AB", orders, [link("A", "B", 30)]))) == [50, 65]


def test_a_block_that_would_lose_behind_a_full_link_is_rejected():
    orders = [*TRADE[1:], sell("k", 60, 30, zone="A", block="k"), buy("a", 40, 20, zone="A")]
    narrow, wide = (clear(coupled("AB", orders, [link("A", "B", mw)])) for mw in (30, 70))
    assert (narrow.blocks[0].accepted, wide.blocks[0].accepted, prices(wide)) == (
        False,
        True,
        [50, 50],
    )


def test_demand_that_cannot_be_served_is_shed_pro_rata_at_the_cap():
    result = clear(coupled("AB", TRADE[:1], both_ways("A", "B", 99), forecasts=demand(A=150, B=50)))
    assert [cell.shed_mw for cell in result.prices if cell.period == 1] == [75, 25]
    assert (prices(result), result.cost) == ([3000, 3000], 100 * 10 + 100 * 3000)


def test_response_keeps_to_its_shares_and_reaches_its_buyer_over_the_links():
    links = [link("A", "B", 99), link("B", "C", 7)]
    fields = {
        "forecasts": demand(A=50, C=60),
        "demand_response": [offer("dr", "A", 40, 5, 0.25, 0.5)],
    }
    orders = [sell(zone, 99, 20, zone=zone) for zone in "AC"]
    result = clear(coupled("ABC", orders, links, **fields))
    assert transfers(result) == {"AA": 10, "AC": 7}
    assert transfers(clear(coupled("ABC", orders, **fields))) == {"AA": 10}


def test_own_and_exported_response_together_stay_within_the_potential():
    zones = [{"name": "A", "dr_potential_share": 0.2}, "B"]
    offers = [offer("cheap", "A", 8, 5, 0.5, 0.5), offer("dear", "A", 8, 6, 0, 1)]
    result = clear(
        coupled(
            zones, TRADE, both_ways("A", "B", 200), forecasts=demand(A=50), demand_response=offers
        )
    )
    assert [(fill.inside_mw, fill.outside_mw) for fill in result.response_fills] == [(4, 4), (0, 2)]


def test_the_slack_buys_and_sells_at_its_price():
    slack = {"zone": "A", "price_per_mwh": [60] + [40] * 23}
    orders = [*TRADE[1:], buy("d", 25, 90, period=2, zone="B")]
    result = clear(coupled("AB", orders, both_ways("A", "B", 99), slack=slack))
    assert [traded.mw for traded in result.slack[:3]] == [-20, 25, 0]
    assert [prices(result, t) for t in (1, 2, 3)] == [[60, 60], [40, 40], [40, 40]]


def test_reserve_covers_both_directions():
    result = clear(windy())
    assert (result.slack[0].reserve_mw, result.slack[0].mw) == (10, 80)
    assert [scenario.regulation_mw[0] for scenario in result.scenarios] == [10, -10]
    assert [scenario.flow_mw[0][0] for scenario in result.scenarios] == [90, 70]
    assert (result.cost, prices(result)) == (80 * 40 + 10 * 3, [40, 40])


def test_a_scenario_that_reserve_cannot_cover_sheds_or_spills():
    result = clear(windy(max_reserve_mw=4, max_mw=80))
    calm, gusty = result.scenarios
    assert (calm.shed_mw[1][0], gusty.renewables_mw[1][0]) == approx((6, 24))
    assert calm.cost == approx(4 * 40 + 6 * 3000)


@pytest.mark.parametrize(("into_c_mw", "scheduled"), [(200, [10, 20]), (5, [5, 25])])
def test_wind_that_is_held_back_to_save_reserve_is_shared_pro_rata(into_c_mw, scheduled):
    # Reserve is dear, so of a forecast of 60 MW only the 30 are scheduled that are sure to come.
    forecasts = [
        {"zone": "A", "period": 1, "demand_mw": 100},
        {"zone": "B", "period": 1, "wind_mw": 20},
        {"zone": "C", "period": 1, "wind_mw": 40, "demand_mw": 30},
    ]
    calm = {f"{zone}/wind": [mw] + [0] * 23 for zone, mw in (("B", 5), ("C", 25))}
    result = clear(
        coupled(
            "ABC",
            [],
            [*both_ways("A", "B", 200), link("A", "C", into_c_mw), link("C", "A", 200)],
            slack={"zone": "A", "price_per_mwh": 40, "reserve_price_per_mwh": 900},
            forecasts=forecasts,
            scenarios=[{"probability": 0.5, "available_mw": available} for available in (calm, {})],
        )
    )
    assert [cell.renewables_mw for cell in result.prices if cell.period == 1][1:] == approx(
        scheduled
    )
    assert result.cost == approx(100 * 40)


def test_reactive_power_comes_from_the_zone_then_the_slack_and_the_rest_is_reported():
    forecast = {"zone": "B", "period": 1, "demand_mw": 9, "demand_mvar": 30, "max_mvar": 8}
    links, slack = [link("A", "B", 99, capacity_mvar=15)], {"zone": "A", "price_per_mwh": 1}
    reactive = clear(
        coupled("AB", [], links, forecasts=[forecast], slack=slack, reactive=True)
    ).reactive
    assert (reactive.supply_mvar[1][0], reactive.slack_mvar[0], reactive.unmet_mvar[1][0]) == (
        8,
        15,
        7,
    )


def test_with_scenarios_a_slope_is_filled_to_its_price():
    case = windy(orders=[sell("slope", 60, 10, 100, zone="B")], max_mw=0)
    result = clear(
        case.model_copy(
            update={"forecasts": [case.forecasts[0].model_copy(update={"demand_mw": 50})]}
        )
    )
    assert (filled(result)["slope"], prices(result)[1]) == approx((30, 55), abs=1e-4)


def test_blocks_that_balance_only_each_other_are_found_within_one_round(monkeypatch):
    # The best set has a block that loses, and without it the buyer's block does not balance.
    blocks = [
        buy("b", 10, 50, block="b"),
        sell("s", 10, 40, block="s"),
        sell("x", 11, 5, block="x"),
    ]
    orders = [order | {"zone": "A"} for order in (*blocks, buy("low", 5, 1))]
    clock = time.monotonic

    def run_out_of_time(stage, done):
        if stage == "choosing blocks" and done > 0.4:  # in the second round
            monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e4)

    assert filled(clear(coupled("A", orders), run_out_of_time)) == {"b": 10, "s": 10}
