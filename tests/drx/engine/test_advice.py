import numpy as np
import pytest

from flexclear.contracts.drx.advice import Cost, Seller, SimulationRequest
from flexclear.core.orderbook.book import Book
from flexclear.core.orderbook.orders import PriceLimits
from flexclear.core.time import Horizon
from flexclear.drx.engine.advice.best_response import Precedent, best_offers
from flexclear.drx.engine.advice.buyer import demand_curves
from flexclear.drx.engine.advice.simulation import simulate
from flexclear.drx.engine.clearing import clear
from tests.support.books import auction, buy, filled, sell

A, BM = np.array([1, 1.5, 2, 2.5, 3]), np.array([10, 12, 15, 20, 25])
SELLERS = [Seller(a=a, bm=bm) for a, bm in zip(A, BM, strict=True)]
SETTLED_B = [27.2194, 23.0198, 22.7476, 25.5084, 29.0157]


def curves(load, prices, **limits):
    found = demand_curves(load, prices, PriceLimits(**limits))
    return [(s.period, s.quantity_mw, s.price_per_mwh, s.end_price_per_mwh) for s in found]


def test_a_buyers_curve_falls_to_the_base_price_over_the_load_beyond_the_base():
    assert curves([80, 100, 150, 100], [30, -10, 90, 50]) == [(1, 20, 30, -10), (3, 50, 90, -10)]


def test_a_buyers_curve_is_cut_to_the_price_limits():
    limited = curves([100, 200, 110], [-20, 80, -5], price_floor_per_mwh=0, price_cap_per_mwh=50)
    assert limited == [(2, 30, 50, 50), (2, 50, 50, 0)]


def test_the_sellers_settle_where_none_gains_by_moving():
    game = simulate(SimulationRequest(sellers=SELLERS, required_mw=100))
    assert [seller.b for seller in game.sellers] == pytest.approx(SETTLED_B, abs=5e-5)
    assert (game.converged, game.price_per_mwh) == (True, pytest.approx(59.9362, abs=5e-5))
    assert max(seller.could_gain_per_hour for seller in game.sellers) == 0
    competitive = (100 + (BM / A).sum()) / (1 / A).sum()
    assert game.markup_per_mwh == pytest.approx(59.9362 - competitive, abs=1e-4)


def test_a_round_is_the_papers_equation_8():
    total = (1 / A).sum()
    rivals = (BM / A).sum() - BM / A
    expected = A * (rivals + 100) / (A**2 * total**2 - 1) + A * total / (A * total + 1) * BM
    game = simulate(SimulationRequest(sellers=SELLERS, required_mw=100, max_rounds=1))
    assert [seller.b for seller in game.sellers] == pytest.approx(expected, abs=1e-5)
    assert not game.converged


def test_a_lone_seller_takes_the_cap():
    game = simulate(SimulationRequest(sellers=SELLERS[:1], required_mw=100, price_cap_per_mwh=500))
    assert (game.converged, game.price_per_mwh, game.sellers[0].mw) == (True, 500, 100)


def test_no_seller_sells_beyond_its_capacity_or_below_nothing():
    sellers = [Seller(a=1, bm=10, capacity_mw=5), *SELLERS[1:], Seller(a=1, bm=900)]
    game = simulate(SimulationRequest(sellers=sellers, required_mw=100))
    sold = [seller.mw for seller in game.sellers]
    assert (sold[0], sold[-1], sum(sold)) == (5, 0, pytest.approx(100))


def precedent(others, sellers_orders, **rules):
    case = auction(others + sellers_orders, **rules)
    result, offers = clear(case), auction(sellers_orders, **rules).orders
    fills = np.array([filled(result).get(name, 0.0) for name in offers.id])
    return Precedent(
        case, result.periods, result.curves, Book.of(offers, len(result.periods)), fills
    )


def test_the_best_response_to_settled_rivals_is_the_settled_offer_whatever_was_offered():
    rivals = [sell(f"r{n}", 200, None, a=A[n], b=SETTLED_B[n]) for n in range(1, 5)]
    offers = [sell("slope", 30, 5, 70), sell("step", 9, 40), sell("block", 7, 1, block="k")]
    earlier = precedent(rivals, offers, required_mw={1: 100})
    orders, expected = best_offers(Cost(a=1, bm=10, capacity_mw=50), earlier.rules, [earlier])
    assert (orders[0].price_per_mwh, orders[0].end_price_per_mwh) == pytest.approx(
        (27.2194, 77.2194), abs=1e-4
    )
    assert expected[0].price_per_mwh == pytest.approx(59.9362, abs=1e-4)


@pytest.mark.parametrize("a", [0, 0.7])
def test_no_other_offer_earns_more_over_two_earlier_auctions(a):
    books = [
        [buy("b", 60, 120, 20), sell("r", 25, 55), sell("s", 40, 30, 110)],
        [buy("b", 30, 95), buy("c", 20, 60), sell("r", 12, 20), sell("s", 50, 70)],
    ]
    earlier, cost = [precedent(book, []) for book in books], Cost(a=a, bm=25, capacity_mw=30)
    [offer, *_], [expected, *_] = best_offers(cost, earlier[0].rules, earlier)

    def profit(b):
        rise = offer.end_price_per_mwh - offer.price_per_mwh
        results = [clear(auction([*book, sell("own", 30, b, b + rise)])) for book in books]
        sold = [(filled(r).get("own", 0), r.periods[0].price_per_mwh) for r in results]
        return np.mean([mw * (price - 25 - a * mw / 2) for mw, price in sold])

    assert profit(offer.price_per_mwh) == pytest.approx(expected.profit, abs=0.2)
    assert max(map(profit, np.arange(20.3, 100, 2))) <= expected.profit + 1e-3


def test_a_long_day_takes_each_period_from_the_same_time_of_the_clock():
    earlier = precedent([buy("b", 10, 100, 0, period=19)], [])
    autumn = auction([], Horizon(day="2037-10-25", timezone="Europe/Berlin", period_minutes=15))
    _, expected = best_offers(Cost(a=1, bm=0, capacity_mw=10), autumn, [earlier])
    assert [period.period for period in expected if period.mw] == [77, 78, 79, 80]
