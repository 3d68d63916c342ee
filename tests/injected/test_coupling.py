"""Faults that are injected into the coupling, or into its result, fail verification."""

from dataclasses import replace

import numpy as np
import pytest

from flexclear.core.orderbook.book import Book
from flexclear.core.time import Horizon
from flexclear.coupling.engine import clearing
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.clearing import clear
from flexclear.coupling.engine.instance import response
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.pricing.ranges import Ranges
from flexclear.coupling.engine.solution.search import Best
from flexclear.coupling.engine.verifier import verify
from tests.support.books import buy, sell
from tests.support.changes import changed
from tests.support.injection import (
    becomes,
    distort,
    failed,
    forbid,
    held_back,
    plus,
    with_first_twice,
    without_first,
)
from tests.support.zones import both_ways, coupled, prices, windy

RESPONSE = {"id": "dr", "participant": "aggregator", "zone": "B", "period": 1, "quantity_mw": 8}
# A exports 30 MW at 10 to B at 50. The block "good" saves 20 x 30. "Stuck" would gain in B, but
# lies behind the full link. In period 2 any price from 20 to 60 would do.
CERTAIN = coupled(
    "AB",
    [
        sell("cheap", 100, 10, zone="A"),
        sell("dear", 100, 50, zone="B"),
        sell("good", 20, 20, zone="B", block="good"),
        buy("second bid", 5, 60, period=2, zone="B"),
        sell("second offer", 5, 20, period=2, zone="A"),
        sell("stuck", 10, 15, zone="A", block="stuck"),
    ],
    both_ways("A", "B", 30),
    forecasts=[{"zone": "B", "period": 1, "demand_mw": 100}],
    demand_response=[RESPONSE | {"price_per_mwh": 30}],
)
# The block saves 10 x (40 - 25) at the slack's price.
WINDY = windy([sell("k", 10, 25, zone="B", block="k")])
CASES = {"certain": CERTAIN, "windy": WINDY}


@pytest.fixture(scope="module")
def results():
    found = {name: clear(case) for name, case in CASES.items()}
    assert (prices(found["certain"]), prices(found["certain"], 2)) == ([10, 50], [40, 40])
    assert found["windy"].blocks[0].accepted
    return found


def choosing(monkeypatch, accepted, gap=0.0):
    def choose(_, clear_with, *__):
        return Best(clear_with(np.array(accepted, bool)), gap)

    monkeypatch.setattr(clearing, "choose_blocks", choose)


def priced_out(is_lost):
    def fault(book):
        asked = np.where(is_lost(book), 3000.0, book.start_price)
        return replace(book, start_price=asked, end_price=asked)

    return fault


def scaling(*factors):
    return lambda rows: rows * np.array(factors)[:, None]


@pytest.mark.parametrize(
    ("case", "holder", "builder", "fault", "check"),
    [
        ("certain", Book, "of", priced_out(lambda book: book.start_price == 10), "orders"),
        ("certain", Book, "of", priced_out(lambda book: book.block >= 0), "block flags"),
        ("certain", CouplingCase, "capacities", scaling(2, 2), "links"),
        ("certain", CouplingCase, "capacities", scaling(0.5, 0.5), "prices along links"),
        ("certain", CouplingCase, "forecast", scaling(1, 0.9), "orders"),
        ("certain", response, "_cheapest", lambda mw: mw / 2, "demand response"),
        ("windy", CouplingCase, "available_mw", lambda mw: 2 * mw, "scenarios"),
        ("windy", CouplingCase, "available_mw", lambda mw: mw / 2, "cheapest balancing"),
        ("windy", CouplingCase, "slack_prices", scaling(2, 1, 1, 1), "orders"),
    ],
    ids=[
        "loses the cheap offer",
        "loses all blocks",
        "doubles a capacity",
        "halves a capacity",
        "loses demand",
        "loses demand response",
        "doubles the wind",
        "halves the wind",
        "doubles the slack's price",
    ],
)
def test_a_case_that_is_read_wrongly_is_not_published(
    monkeypatch, case, holder, builder, fault, check
):
    distort(monkeypatch, holder, builder, fault)
    with held_back(check):
        clear(CASES[case])


def test_shedding_all_demand_for_want_of_any_offer_is_not_published(monkeypatch):
    distort(
        monkeypatch, Book, "of", lambda book: replace(book, quantity_mw=1e-9 * book.quantity_mw)
    )
    with held_back("orders", "cheap is not filled as it asks"):
        clear(CERTAIN)


@pytest.mark.parametrize(
    ("case", "accepted", "detail"),
    [("certain", [0, 0], "seller/good gains 600.00"), ("windy", [0], "seller/k gains 150.00")],
)
def test_rejecting_every_block_with_a_gap_of_zero_is_not_published(
    monkeypatch, case, accepted, detail
):
    choosing(monkeypatch, accepted)
    with held_back("choice of blocks", detail):
        clear(CASES[case])


def test_a_block_that_gains_only_across_a_link_is_not_left_out(monkeypatch):
    """It displaces 20 MW at 50 in the other zone."""
    orders = buy("bid", 60, 90, zone="B"), sell("dear", 99, 50, zone="B")
    block = sell("k", 20, 20, zone="A", block="k")
    choosing(monkeypatch, [0])
    with held_back("choice of blocks", "gains 600.00"):
        clear(coupled("AB", [*orders, block], both_ways("A", "B", 20)))
    assert clear(coupled("AB", [*orders, block], both_ways("A", "B", 19))).welfare == 60 * 40


def test_a_bad_choice_is_published_only_with_a_gap_that_admits_it(monkeypatch):
    """Without blocks the welfare is 296,560, and 600 more is 0.2023 %."""
    choosing(monkeypatch, [0, 0], gap=0.00203)
    assert clear(CERTAIN).welfare == 100 * 3000 - 30 * 10 - 8 * 30 - 62 * 50 + 5 * 40
    choosing(monkeypatch, [0, 0], gap=0.00202)
    with held_back("choice of blocks"):
        clear(CERTAIN)


def test_a_price_from_the_end_of_its_range_is_not_published(monkeypatch):
    monkeypatch.setattr(Ranges, "aims", lambda ranges, _: ranges.lowest)
    with held_back("price rule", "period 2"):
        clear(CERTAIN)


def test_shedding_load_in_place_of_cheap_reserve_is_not_published(monkeypatch):
    case = windy(max_mw=200)
    without_reserve = changed(case, "slack.max_reserve_mw", becomes(0))
    monkeypatch.setattr(clearing, "Market", lambda _: Market(without_reserve))
    with held_back("cheapest balancing"):
        clear(case)


@pytest.mark.parametrize(
    ("case", "path", "change", "check"),
    [
        ("certain", "input_hash", becomes("0" * 64), "sealed_input"),
        ("certain", "prices.0.price_per_mwh", becomes(-1e6), "prices"),
        ("certain", "prices.1.price_per_mwh", plus(1), "price rule"),
        ("certain", "prices.2.price_per_mwh", becomes(7), "price rule"),
        ("certain", "flows.0.mw", plus(-1), "balance"),
        ("certain", "flows.0.congestion_rent", plus(1), "welfare and payments"),
        ("certain", "blocks.0.surplus", plus(1), "welfare and payments"),
        ("certain", "payments.0.amount", plus(1), "welfare and payments"),
        ("certain", "blocks.1.paradoxically_rejected", becomes(True), "block flags"),
        ("certain", "solver.gap", becomes(0.5), "gap"),
        ("certain", "blocks", without_first, "completeness"),
        ("certain", "payments", with_first_twice, "completeness"),
        ("certain", "payments.0.participant", becomes("stranger"), "completeness"),
        ("certain", "demand_response.0.to_zone", becomes("nowhere"), "completeness"),
        ("certain", "demand_response.0.period", becomes(0), "completeness"),
        ("certain", "fills.0.mw", becomes(1e308), "completeness"),
        ("windy", "slack.0.reserve_mw", plus(1), "cheapest balancing"),
        ("windy", "prices.24.price_per_mwh", plus(1), "prices along links"),
        ("windy", "scenarios.0.flow_mw", without_first, "completeness"),
        ("windy", "scenarios.1.shed_mw.0", without_first, "completeness"),
    ],
)
def test_a_false_figure_in_a_published_result_fails(results, case, path, change, check):
    assert check in failed(verify(CASES[case], changed(results[case], path, change)))


@pytest.mark.parametrize("case", CASES)
def test_the_verifier_needs_none_of_the_optimisers_builders(monkeypatch, results, case):
    methods = (
        "shape",
        "places",
        "each",
        "forecast",
        "available_mw",
        "capacities",
        "slack_prices",
    )
    forbid(monkeypatch, CouplingCase, *methods)
    forbid(monkeypatch, Book, "of")
    forbid(monkeypatch, Horizon, "period_count", "period_hours")
    assert not failed(verify(CASES[case], results[case]))
