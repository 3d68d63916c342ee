"""The Python, JSON and CSV examples in docs/, run as they are printed."""

import threading
from pathlib import Path

import openpyxl
import pytest

from flexclear.contracts.forwarding import Forwarding, OnwardForwarding
from flexclear.contracts.iso.api import NewAuction
from flexclear.core.time import Horizon
from tests.support.manual import ROOT, examples
from tests.support.markets import Exchange, Zones
from tests.support.servers import GATE, Market, bid, eventually


def test_the_day_of_a_commitment(server, monkeypatch, capsys):
    monkeypatch.chdir(ROOT / "examples" / "iso")
    users = {role: server.join(role) for role in ("operator", "generator", "aggregator")}
    horizon = Horizon(day="2027-01-14", timezone="Europe/Berlin")
    [code] = examples("commitment.md", "python")
    exec(code, users | {"horizon": horizon, "gate": GATE, "Path": Path, "NewAuction": NewAuction})
    assert float(capsys.readouterr().out.split()[0]) > 0


def test_forwarding_and_profiles(server, market):
    client, call = market.aggregator(buses=[2]), market.open_call()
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


def test_the_requests_that_need_no_id(server):
    user = server.join("aggregator")
    [scenario_set], [*_, sellers] = (
        examples("scenarios.md", "json"),
        examples("exchange-bidding.md", "json"),
    )
    assert user.http.post("/v1/drx/simulations", content=sellers).json()["converged"]
    drawn = user.http.post("/v1/scenarios/sets", content=scenario_set).json()
    assert user.scenarios.set_summary(drawn["id"], timeout=90).count == 10
