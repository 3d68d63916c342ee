"""The exchange over HTTP. Every figure follows by hand."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from flexclear.client import ApiError
from flexclear.contracts.drx.advice import BestResponseRequest, NewDemandCurves, SimulationRequest
from tests.support.cases import DAY
from tests.support.markets import Exchange, buy, sell
from tests.support.servers import meter_rows


@pytest.fixture
def exchange(server):
    return Exchange(server)


def test_an_auction_from_orders_to_statements_export_and_replay(server, exchange, tmp_path):
    operator, buyer = exchange.operator, exchange.buyer
    homes, factory = exchange.seller("buyer"), exchange.seller()
    auction = exchange.open(required_mw={2: 20}, settlement={"penalty_per_mwh": 10})
    assert [e.type for e in homes.registry.events().items if e.subject_id == auction] == [
        "auction.opened"
    ]
    buyer.drx.orders.post(auction, [buy("1", 100, 100, 0)])
    table = (
        "ID;Side;Period;Quantity (MW);a;b;theta\r\n1;Sell;1;100;0,5;20;0,5\r\n2;sell;2;9;0;50;\r\n"
    )
    homes.drx.orders.post(auction, table.encode("utf-16"))
    blocks = [
        sell("1", 15, 20, block="k", to_period=2),
        sell("2", 1, 999, block="dear"),
        sell("3", 1, 999),
    ]
    factory.drx.orders.post(auction, blocks)
    factory.drx.orders.withdraw(auction, "3")
    for seller in (homes, factory):
        seller.drx.nominate_baselines(DAY, meter_rows({1: 80, 2: 80}, "site"))

    result = exchange.cleared(auction)
    figures = [(p.price_per_mwh, p.volume_mw, p.operator_mw) for p in result.periods[:3]]
    assert figures == [(35, 65, 0), (50, 20, 20), (None, 0, 0)]
    assert (result.buyer_surplus, result.seller_surplus) == (2112.5, 625 + 15 * (15 + 30))
    assert [(f.order, f.mw) for f in homes.drx.fills(auction)] == [("1", 50), ("2", 5)]
    assert [(b.block, b.accepted) for b in factory.drx.blocks(auction)] == [
        ("dear", False),
        ("k", True),
    ]
    assert (buyer.drx.blocks(auction), len(operator.drx.fills(auction))) == ([], 5)
    viewer = server.join("viewer")
    corners = [(c.side, c.price_per_mwh, c.mw) for c in viewer.drx.curves(auction, period=1)]
    assert corners == [("sell", 10, 0), ("sell", 60, 100), ("buy", 100, 0), ("buy", 0, 100)]
    for part in ("result", "periods", "curves"):
        text = viewer.http.get(f"/v1/drx/auctions/{auction}/{part}").text
        assert not any(user.id in text for user in (homes, factory, buyer))
    with pytest.raises(ApiError, match="the baseline is locked"):
        factory.drx.nominate_baselines(DAY, meter_rows({2: 99}, "site"))

    # The homes deliver 40 of their 50 MW in the first hour. The factory's readings are late.
    assert homes.drx.post_readings(DAY, meter_rows({1: 40, 2: 75}, "site")).settled == 2
    totals = [user.registry.statement(DAY.day)[-1] for user in (homes, factory, buyer)]
    expected = [(40 * 35 + 5 * 50, 100, 0), (15 * (35 + 50), 0, 2), (65 * 35, 0, 0)]
    assert [(t.exchange, t.penalties, t.open_lines) for t in totals] == expected
    accounts = [
        sum(e.amount for e in user.registry.ledger_entries())
        for user in (homes, factory, buyer, operator)
    ]
    assert accounts == [1550, 1275, -2275, -1000 + 350 + 100]

    assert (
        server.cli_here(
            "export", auction, tmp_path, "--url", server.url, "--key", operator.key
        ).returncode
        == 0
    )
    for clearing in (tmp_path, auction):
        replay = json.loads(server.cli_here("replay", clearing, "--json").stdout)
        assert (replay["agrees"], replay["input_hash"]) == (True, result.input_hash)


def test_a_request_with_any_fault_is_refused_whole(exchange):
    seller, auction = exchange.seller(), exchange.open()
    seller.drx.orders.post(auction, [sell("kept", 1, 5, block="k")])
    table = [
        sell("fine", 1, 5),
        sell("falls", 1, 50, 40),
        sell("kept", 1, 5),
        sell("fine", 1, 5),
        sell("dear", 1, 3001),
        buy("buys", 1, 5),
        sell("more", 1, 5, block="k", exclusive_group="g"),
    ]
    for send, rows in (
        (seller.drx.orders.post, [2, 3, 4, 5, 6, 7]),
        (seller.drx.orders.replace, [2, 4, 5, 6]),
    ):
        with pytest.raises(
            ApiError, match=r"(?s)422.*runs the wrong way.*above the cap"
        ) as refusal:
            send(auction, table)
        assert [fault.row for fault in refusal.value.problem.errors] == rows
        assert [order.id for order in seller.drx.orders.list(auction)] == ["kept"]
    with pytest.raises(ApiError, match="to sell, register a resource"):
        exchange.server.join("aggregator").drx.orders.post(auction, [sell("a", 1, 5)])


def test_a_block_is_withdrawn_whole_and_never_from_under_its_child(exchange):
    seller, auction = exchange.seller(), exchange.open()
    seller.drx.orders.post(auction, [sell(n, 1, 5, block="p") for n in ("a/1", "a/2")])
    seller.drx.orders.post(auction, [sell("child", 1, 5, block="c", parent="p")])
    with pytest.raises(ApiError, match=r"409 .* 'c' needs this one"):
        seller.drx.orders.withdraw(auction, "a/1")
    for name in ("child", "a/1"):
        seller.drx.orders.withdraw(auction, name)
    assert seller.drx.orders.list(auction) == []


def test_the_gate_closes_by_itself_and_a_late_order_is_refused(exchange):
    seller = exchange.seller()
    auction = exchange.open(datetime.now(UTC) + timedelta(seconds=1))
    assert exchange.buyer.drx.result(auction, timeout=90).welfare == 0
    with pytest.raises(ApiError, match="409 Conflict: the gate closed at 20"):
        seller.drx.orders.post(auction, [sell("late", 1, 5)])
    assert seller.drx.orders.list(auction) == []


def test_only_its_own_operator_steers_an_auction_and_never_bids_in_it(server, exchange, tmp_path):
    exchange.operator = server.join("operator", "buyer")
    auction, other = exchange.open(), server.join("operator")
    for act in (other.drx.clear_auction, other.drx.cancel_auction):
        with pytest.raises(ApiError, match="403"):
            act(auction)
    with pytest.raises(ApiError, match="cannot bid in its own auction"):
        exchange.operator.drx.orders.post(auction, [buy("a", 1, 5)])
    with pytest.raises(ApiError, match="the bids stay sealed"):
        exchange.operator.drx.export_case(auction, tmp_path)
    with pytest.raises(ApiError, match="you already have an auction for"):
        exchange.open(horizon=DAY.model_copy(update={"period_minutes": 15}))
    exchange.buyer.drx.orders.post(auction, [buy("a", 1, 5)])
    exchange.cleared(auction)
    assert other.drx.fills(auction) == []
    with pytest.raises(ApiError, match="403"):
        other.drx.export_case(auction, tmp_path)


def test_a_buyer_posts_the_curves_that_its_forecasts_give(exchange):
    buyer, auction = exchange.buyer, exchange.open()

    def series(kind, evening, otherwise):
        hours = (DAY.start + timedelta(hours=hour) for hour in range(-30 * 24, 0))
        rows = [f"{t.isoformat()},{evening if t.hour == 17 else otherwise}" for t in hours]
        return buyer.scenarios.upload_series(
            kind, kind, "\n".join(["time,value", *rows]).encode()
        ).id

    ids = {"load_series_id": series("load", 160, 100), "price_series_id": series("price", 90, -5)}
    request = NewDemandCurves(auction_id=auction, method="naive", load_share=0.5, **ids)
    run = buyer.drx.start_demand_curves(request)
    sheet = buyer.http.get(f"/v1/drx/demand-curves/{run.id}/orders?format=csv&wait=60").content
    buyer.drx.orders.post(auction, sheet)
    [order] = buyer.drx.orders.list(auction)
    assert (order.period, order.quantity_mw, order.price_per_mwh, order.end_price_per_mwh) == (
        19,
        30,
        90,
        -5,
    )
    assert buyer.drx.demand_curves_runs() == [buyer.drx.demand_curves_run(run.id)]
    assert {entry.service for entry in buyer.registry.audit_entries()} == {None, "drx"}

    thief = exchange.server.join("buyer")
    with pytest.raises(ApiError, match="404"):
        thief.drx.demand_curves(run.id)
    with pytest.raises(ApiError, match="the scenario service answered 404"):
        thief.drx.demand_curves(thief.drx.start_demand_curves(request).id)


def test_a_sellers_best_response_earns_what_it_promises(exchange):
    seller, earlier, auction = exchange.seller(), exchange.open(), exchange.open()
    request = BestResponseRequest(auction_id=auction, a=1, bm=10, capacity_mw=50)
    for auction_id in (earlier, auction):
        exchange.buyer.drx.orders.post(auction_id, [buy("b", 100, 100, 0)])
    for ids, message in ((None, "no auction yet"), ([auction], "has not been published")):
        with pytest.raises(ApiError, match=message):
            seller.drx.best_response(request.model_copy(update={"earlier_ids": ids}))
    seller.drx.orders.post(earlier, [sell("at cost", 50, 10, 60)])
    exchange.cleared(earlier)

    # Alone against a demand of 100 - q, marginal revenue meets 10 + q at 30 MW.
    advice = seller.drx.best_response(request)
    hour = advice.expectations[0]
    assert (hour.b, hour.price_per_mwh, hour.mw, hour.profit) == pytest.approx((40, 70, 30, 1350))
    seller.drx.orders.post(auction, advice.orders)
    assert exchange.cleared(auction).periods[0].price_per_mwh == pytest.approx(70)

    # Two like sellers: (8) gives b = (b + 20) / 3 + 2 * 10 / 3.
    game = seller.drx.simulate(SimulationRequest(sellers=[{"a": 1, "bm": 10}] * 2, required_mw=20))
    assert (game.converged, game.price_per_mwh, game.markup_per_mwh) == (True, 30, 10)
