"""Orders with time stamps and kW, posted to the exchange and to the market coupling."""

import pytest

from flexclear.client import ApiError
from tests.support.cases import DAY
from tests.support.markets import Exchange, Zones


def test_the_exchange_takes_time_stamps_and_kilowatts(server):
    exchange = Exchange(server)
    auction, orders = exchange.open(), exchange.buyer.drx.orders
    header = "id,side,start,quantity_kw,price_per_mwh\n"
    orders.post(auction, f"{header}a,buy,{DAY.day}T17:00Z,1500,80".encode())
    assert [(order.period, order.quantity_mw) for order in orders.list(auction)] == [(19, 1.5)]
    with pytest.raises(ApiError, match=r"row 2, column start: .* is not the start of a period"):
        orders.post(auction, f"{header}b,buy,{DAY.day} 18:10,1500,80".encode())


def test_the_coupling_takes_time_stamps_and_kilowatts(server):
    zones, aggregator = Zones(server), server.join("aggregator").coupling
    auction, north = zones.open(), zones.north.coupling
    place = {"zone": "north", "start": f"{DAY.day} 03:00"}
    offer = place | {"id": "a", "quantity_kw": 2500, "price_per_mwh": 40}
    north.orders.post(auction, [offer | {"side": "sell"}])
    aggregator.offers.post(auction, [offer])
    north.forecasts.post(auction, [place | {"demand_kw": 750}])
    for bids in (north.orders, aggregator.offers):
        assert [(bid.period, bid.quantity_mw) for bid in bids.list(auction)] == [(4, 2.5)]
    assert [(row.period, row.demand_mw) for row in north.forecasts.list(auction)] == [(4, 0.75)]
