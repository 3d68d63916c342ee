"""The coupling service over HTTP. Every figure follows by hand."""

import json

import pytest

from flexclear.client import ApiError
from tests.support.cases import DAY
from tests.support.commitments import contract_row
from tests.support.markets import Exchange, System, Zones, buy, sell
from tests.support.zones import link


@pytest.fixture
def zones(server):
    return Zones(server)


def test_a_day_from_forecasts_to_the_ledger_export_and_replay(server, zones, tmp_path):
    operator, north, south, aggregator = (
        zones.operator,
        zones.north,
        zones.south,
        server.join("aggregator"),
    )
    rows = [
        {"scenario": str(mw), "site": "south/wind", "period": t, "value": mw * (t == 1)}
        for mw in (10, 30)
        for t in range(1, 25)
    ]
    wind = operator.scenarios.upload_set(DAY, json.dumps(rows).encode())
    slack = {"zone": "north", "price_per_mwh": 40, "reserve_price_per_mwh": 3}
    auction = zones.open(slack=slack, scenario_set_id=wind.id, links=[link("north", "south", 50)])
    south.coupling.forecasts.post(
        auction, "Zone;Period;Demand (MW);Wind (MW)\nsouth;1;100,0;20\n".encode("utf-16")
    )
    south.coupling.orders.post(auction, [sell("gas", 99, 90, zone="south")])
    north.coupling.orders.post(auction, [sell("hydro", 70, 10, zone="north", block="k")])
    offer = {"id": "dr", "zone": "south", "period": 1, "quantity_mw": 8, "price_per_mwh": 60}
    aggregator.coupling.offers.post(auction, [offer])
    operator.coupling.clear_auction(auction)

    result = server.join("viewer").coupling.result(auction, timeout=90)
    # The link has to carry 50 MW in the calm scenario, so gas and DR make the other 40.
    assert [price.price_per_mwh for price in result.prices if price.period == 1] == [40, 90]
    assert (result.flows[0].mw, result.slack[0].reserve_mw, result.congestion_rent) == (
        40,
        10,
        2000,
    )
    assert not any(word in result.model_dump_json() for word in ("gas", "hydro", aggregator.id))
    assert [(fill.order, fill.mw) for fill in south.coupling.fills(auction)] == [("gas", 32)]
    assert [(award.offer, award.inside_mw) for award in aggregator.coupling.awards(auction)] == [
        ("dr", 8)
    ]
    assert (len(operator.coupling.fills(auction)), south.coupling.blocks(auction)) == (2, [])

    def balance(user):
        return sum(entry.amount for entry in user.registry.ledger_entries())

    assert [*map(balance, (north, south, aggregator, operator))] == [1630, -48 * 90, 720, 2000 - 30]
    exported = server.cli_here(
        "export", auction, tmp_path, "--url", server.url, "--key", operator.key
    )
    assert exported.returncode == 0, exported.stderr
    for source in (tmp_path, auction):
        replayed = json.loads(server.cli_here("replay", source, "--json").stdout)
        assert (replayed["agrees"], replayed["input_hash"]) == (True, result.input_hash)


def test_each_kind_of_bid_is_replaced_and_withdrawn_alike(server, zones):
    user, system, exchange = server.join("aggregator"), System(server), Exchange(server)
    place = {"id": "a", "zone": "north", "period": 1, "quantity_mw": 1, "price_per_mwh": 1}
    for client, auction, noun, row in (
        (user.coupling, zones.open(), "offer", place),
        (zones.north.coupling, zones.open(), "order", place | {"side": "buy"}),
        (exchange.buyer.drx, exchange.open(), "order", buy("a", 1, 1)),
        (user.iso, system.open(), "contract", contract_row("a")),
    ):
        desk = getattr(client, f"{noun}s")
        desk.post(auction, [row | {"id": "old"}])
        assert desk.replace(auction, [row, row | {"id": "b"}]).total == 2
        desk.withdraw(auction, "a")
        assert [stored.id for stored in desk.list(auction)] == ["b"]
        desk.withdraw_all(auction)
        assert desk.list(auction) == []


def test_a_nemo_posts_only_for_its_own_zones_and_a_link_needs_two_known_ones(zones):
    with pytest.raises(ApiError, match=r"links\.0\.to_zone: there is no zone 'west'"):
        zones.open(links=[link("north", "west", 5)])
    with pytest.raises(ApiError, match=r"zones\.0\.nemo_id: should be another participant"):
        zones.open(zones=[{"name": "north", "nemo_id": "nobody"}], links=[])
    auction, north = zones.open(), zones.north.coupling
    with pytest.raises(ApiError) as refused:
        north.orders.post(
            auction, [sell(zone, 1, 1, zone=zone) for zone in ("north", "south", "x")]
        )
    assert [(fault.row, fault.message) for fault in refused.value.problem.errors] == [
        (2, "you are not the NEMO of 'south'"),
        (3, "there is no zone 'x'"),
    ]
    north.forecasts.post(auction, forecast := [{"zone": "north", "period": 1, "demand_mw": 5}])
    with pytest.raises(ApiError, match="column zone: you have the forecast 'north' already"):
        north.forecasts.post(auction, forecast)
    assert (north.orders.list(auction), zones.south.coupling.forecasts.list(auction)) == ([], [])
    north.forecasts.withdraw(auction, "north")
    assert north.forecasts.list(auction) == []
