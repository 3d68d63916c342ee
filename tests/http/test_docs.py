"""The Python, JSON and CSV examples in docs/, run as they are printed."""

import threading
from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from flexclear.contracts.flex.grids import OutageUpload
from flexclear.contracts.flex.programmes import NewProgramme
from flexclear.contracts.flex.tenders import NewTender
from flexclear.contracts.forwarding import Forwarding, OnwardForwarding
from flexclear.contracts.iso.api import NewAuction
from flexclear.core.tables import to_csv
from flexclear.core.time import Horizon
from tests.support.cases import DAY
from tests.support.harbours import asset
from tests.support.manual import ROOT, examples
from tests.support.markets import Exchange, Zones, buy
from tests.support.rehearsals import local
from tests.support.servers import GATE, Market, bid, eventually
from tests.support.towns import DAIRY, QUIET, Town
from tests.support.towns import town as town_file


def test_the_day_of_a_commitment(server, monkeypatch, capsys):
    monkeypatch.chdir(ROOT / "examples" / "iso")
    users = {role: server.join(role) for role in ("operator", "generator", "aggregator")}
    horizon = Horizon(day="2027-01-14", timezone="Europe/Berlin")
    [code] = examples("commitment.md", "python")
    exec(code, users | {"horizon": horizon, "gate": GATE, "Path": Path, "NewAuction": NewAuction})
    assert float(capsys.readouterr().out.split()[0]) > 0


def test_forwarding_and_profiles(server, shared_market):
    client, call = shared_market.aggregator(buses=[2]), shared_market.open_call()
    exchange = Exchange(server)
    client.drx.register_resource(exchange.operator.id, "site")
    ids = {"exchange_id": exchange.open(), "coupling_id": Zones(server).open(), "call": call}
    [code] = examples("forwarding.md", "python")
    exec(
        code,
        ids | {"client": client, "Forwarding": Forwarding, "OnwardForwarding": OnwardForwarding},
    )
    assert client.flex.forwarding(call.id).auction_id == ids["exchange_id"]
    assert client.drx.forwarding(ids["exchange_id"]).zone == "south"
    [table] = examples("files.md", "csv")
    assert client.flex.profiles.post(call.id, table.encode()).total == 1


def test_the_python_client(server, tmp_path, monkeypatch, capsys):
    market = Market(server)
    user, call = market.aggregator(), market.open_call()
    book = openpyxl.Workbook()
    for row in (bid("a", 2, 50), bid("a", 2, 50).values()):
        book.active.append(list(row))
    book.save(tmp_path / "bids.xlsx")
    monkeypatch.chdir(tmp_path)
    gate = threading.Thread(
        target=lambda: eventually(lambda: user.flex.bids.list(call.id)) and market.cleared(call.id)
    )
    gate.start()
    [code] = examples("api.md", "python")
    exec(code.replace("http://127.0.0.1:8000", server.url), {"key": user.key})
    gate.join()
    name, mw, _ = capsys.readouterr().out.split()
    assert (name, float(mw)) == ("a", pytest.approx(1, abs=1e-3))


def test_a_grid_over_time(server, capsys):
    town = Town(server)
    user, schedule = town.aggregator(DAIRY), town.schedule()
    names = {"dso": town.dso, "aggregator": user, "grid_id": town.grid_id}
    names |= {"call": town.open_call(schedule), "new_file": town_file(first=10)}
    version, *_, effects = examples("grid-versions.md", "python")
    for code in (version, effects):
        exec(code, names)
    assert capsys.readouterr().out.split() == ["2", "[]", DAIRY, "19", "up", "1.0"]
    [table] = examples("grid-versions.md", "csv")
    local = OutageUpload(timezone=DAY.timezone, version=1)
    assert len(town.flex.post_outages(town.grid_id, table.encode(), local)) == 2


def test_ratings_contingencies_and_a_what_if(server, capsys):
    """With one cable out, the other carries 4 MW on a winter rating of 3.45 MVA."""
    town = Town(server)
    names = {"dso": town.dso, "grid_id": town.grid_id, "gate": GATE}
    names["schedule_id"] = town.schedule(QUIET | {19: 3}).id
    for code in examples("grid-versions.md", "python")[1:-1]:
        exec(code, names)
    period, percent, contingency = capsys.readouterr().out.split()
    assert (period, float(percent), contingency) == ("19", pytest.approx(115.9, abs=0.1), "None")
    assert names["call"].contingency_cover == "options"


def test_spending_limits_and_approval(server):
    town = Town(server)
    user = town.aggregator(1, mw=9)
    names = {"dso": town.dso, "schedule_id": town.schedule({19: 12}).id, "gate": GATE}
    opening, approving = examples("spending.md", "python")
    exec(opening, names)
    user.flex.bids.post(call_id := names["call"].id, [bid("a", 9, 300, bus=1)])
    town.flex.clear_call(call_id)
    exec(approving, names)
    call = town.flex.call(call_id)
    assert (call.approval, call.most_cost) == ("approved", pytest.approx(2100, abs=1))


def test_the_requests_that_need_no_id(server):
    user = server.join("aggregator")
    [scenario_set], [*_, sellers] = (
        examples("scenarios.md", "json"),
        examples("exchange-bidding.md", "json"),
    )
    assert user.http.post("/v1/drx/simulations", content=sellers).json()["converged"]
    drawn = user.http.post("/v1/scenarios/sets", content=scenario_set).json()
    assert user.scenarios.set_summary(drawn["id"], timeout=90).count == 10


def test_a_buyers_demand_curves(server):
    exchange, noise = Exchange(server), np.random.default_rng(1)
    buyer, body = exchange.buyer, examples("exchange-bidding.md", "json")[0]
    hours = [DAY.start + timedelta(hours=hour) for hour in range(-30 * 24, 0)]
    for kind, evening, otherwise in (("load", 160, 100), ("price", 90, 30)):
        rows = [
            (t.isoformat(), noise.normal(evening if t.hour == 17 else otherwise, 0.1))
            for t in hours
        ]
        series = buyer.scenarios.upload_series(kind, kind, to_csv(["time", "value"], rows))
        body = body.replace("series_…", series.id, 1)
    body = body.replace("auction_…", exchange.open())
    run = buyer.http.post("/v1/drx/demand-curves", content=body).json()
    [peak] = [
        order for order in buyer.drx.demand_curves(run["id"], 120).orders if order.period == 19
    ]
    curve = peak.quantity_mw, peak.price_per_mwh, peak.end_price_per_mwh
    assert curve == pytest.approx((60, 90, 30), abs=1)


def test_a_sellers_best_response(server):
    exchange, body = Exchange(server), examples("exchange-bidding.md", "json")[1]
    exchange.buyer.drx.orders.post(earlier := exchange.open(), [buy("b", 100, 100, 0)])
    exchange.cleared(earlier)
    body = body.replace("auction_…", exchange.open())
    advice = exchange.seller().http.post("/v1/drx/best-responses", content=body).json()
    # Alone against a demand of 100 - q, marginal revenue meets 15 + 2 q at 21.25 MW.
    hour = advice["expectations"][0]
    assert (hour["mw"], hour["price_per_mwh"]) == pytest.approx((21.25, 78.75))


def test_a_programme_and_its_tender_on_a_rehearsal(port, capsys):
    names = {"dso": port.dso, "admin": port.server.admin, "grid_id": port.grid_id, "day": port.day}
    names |= {"first_day": port.day, "last_day": port.day + timedelta(30), "timedelta": timedelta}
    names |= {"gate": local(port.eve, "12:00"), "evening": local(port.eve, "18:00")}
    names |= {"NewProgramme": NewProgramme, "NewTender": NewTender}
    seller = port.aggregator(asset("Cold store", connection="quay 1"))
    for page in ("programmes.md", "tenders.md"):
        exec(*examples(page, "python"), names)
    [table] = examples("tenders.md", "csv")
    seller.flex.tender_bids.post(names["tender"].id, table.encode())
    exec(*examples("rehearsals.md", "python"), names)
    assert capsys.readouterr().out.startswith(str(port.day))
    assert [contract.mw for contract in seller.flex.contracts()] == [0.6]
