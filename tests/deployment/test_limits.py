"""Each limit in docs/api.md is exceeded, in a process that has little memory and CPU time left."""

import io
import json
import resource
import shutil
import subprocess
import zipfile
from pathlib import Path

import openpyxl
import pandapower
import psutil
import pytest

from flexclear.core.tables import to_csv
from tests.support.cases import DAY, TWO_FEEDERS, matpower
from tests.support.markets import Exchange, System, Zones
from tests.support.servers import FLEXCLEAR, GATE, Market, Server

EXAMPLES = Path(__file__).parents[2] / "examples"
SPARE_BYTES, SPARE_CPU_SECONDS = 2**30, 20
HORIZON = {"day": str(DAY.day), "timezone": DAY.timezone}
QUERY = f"day={DAY.day}&timezone={DAY.timezone}"
TOWN = {"kind": "load", "name": "town", "forecast_mw": {"values": [5]}, "mape": 0.1}


def rows(titles, line, count):
    return "\n".join([titles, *(line.format(n=n, up=n + 1) for n in range(count))]).encode()


def workbook(sheet):
    book, plain, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    return packed.getvalue()


def sheet(cells, prologue=""):
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    return f'{prologue}<worksheet xmlns="{space}"><sheetData>{cells}</sheetData></worksheet>'


def entities(root):
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    return f'<!DOCTYPE {root} [<!ENTITY e0 "watt">{levels}]>'


def long_table(count):
    net = json.loads(pandapower.to_json(pandapower.create_empty_network()))
    table = {"columns": ["bus"], "index": list(range(count)), "data": [[0]] * count}
    net["_object"]["load"]["_object"] = json.dumps(table)
    return json.dumps(net).encode()


def coupling(**fields):
    prices = {"price_floor_per_mwh": 0, "price_cap_per_mwh": 100}
    return {"horizon": HORIZON, "gate_at": GATE, "zones": []} | prices | fields


def study(**fields):
    classes = [{"responsive_share": 0.5, "elasticity": {}}]
    return {"auction_id": "x", "base_tariff_per_mwh": 50, "customers": classes} | fields


def drawn(**fields):
    return {"horizon": HORIZON, "sites": [TOWN]} | fields


def forecast(**fields):
    return {"series_id": "x", "horizon": HORIZON} | fields


BID = "id,bus,period,direction,quantity_mw,price_per_mwh", "b{n},3,19,up,0.00001,5"
ORDER = "id,side,period,quantity_mw,price_per_mwh", "o{n},buy,1,1,5"
BLOCK = ORDER[0] + ",block", ORDER[1] + ",k{n}"
OFFER = "id,zone,period,quantity_mw,price_per_mwh", "o{n},north,1,1,5"
PROFILES = "flex/calls/{call}/profiles"
PROFILE = "id,option,bus,period,direction,quantity_mw,price"
UNIT = "id,bus,max_mw,price_per_mwh"
CONTRACT = "id,bus,period,to_period,max_mw,price_per_mwh", "c{n},3,1,2,1,5"
GRIDS, BIDS = "flex/grids?name=x", "flex/calls/{call}/bids"
SERIES, SETS = "scenarios/series?name=x&kind=load", "scenarios/sets"
TEXT = '<c t="inlineStr"><is><t>&e9;</t></is></c>'
# The path, the body, and what the refusal says.
REQUESTS = {
    "upload": (GRIDS, lambda: iter([bytes(2**20)] * 65), "at most 67,108,864 bytes"),
    "body": ("flex/calls", lambda: bytes(2**20 + 1), "at most 1,048,576 bytes"),
    "nesting": ("flex/calls", lambda: b"[" * 33 + b"]" * 33, "more than 32 levels"),
    "rows": (BIDS, lambda: BID[0].encode() + b"\n1" * 2_100_000, "2,000,000 rows"),
    "rows of JSON": (BIDS, lambda: b"[" + b"{}," * 20_000_000 + b"{}]", "lists and objects"),
    "lists of JSON": (
        GRIDS,
        lambda: b'{"a":[' + b"[]," * 20_000_000 + b"[]]}",
        "lists and objects",
    ),
    "columns": (BIDS, lambda: rows(BID[0] + ",x" * 501, BID[1], 1), "500 columns"),
    "cells": (BIDS, lambda: rows(BID[0], "1," * 400, 51_000), "20,000,000 cells"),
    "unpacked": (BIDS, lambda: workbook(sheet(" " * 2**28)), "at most 256 MiB"),
    "far cell": (
        BIDS,
        lambda: workbook(sheet('<row r="99999999"><c><v>1</v></c></row>')),
        "2,000,000 rows",
    ),
    "wide rows": (
        BIDS,
        lambda: workbook(sheet("".join(f'<row><c r="XFD{n}"/></row>' for n in range(1, 9999)))),
        "20,000,000 cells",
    ),
    "one endless row": (
        BIDS,
        lambda: workbook(sheet(f"<row>{'<c/>' * 50_000_000}</row>")),
        "1,000,000 tags",
    ),
    "workbook entities": (
        BIDS,
        lambda: workbook(sheet(f"<row>{TEXT}</row>", entities("worksheet"))),
        "not a readable xlsx",
    ),
    "XML entities": (
        SERIES,
        lambda: f'<?xml version="1.0"?>{entities("a")}<a>&e9;</a>'.encode(),
        "XML",
    ),
    "buses": (GRIDS, lambda: matpower([1] * 50_000, [(1, 2, 1)]), "50,000 buses"),
    "grid table": (GRIDS, lambda: long_table(250_001), "250,000 rows"),
    "statements": (GRIDS, lambda: TWO_FEEDERS + b"x = 1;" * 2000, "2,000 statements"),
    "bids": (BIDS, lambda: rows(*BID, 100_001), "100,000 bids"),
    "profiles": (PROFILES, lambda: rows(PROFILE, "p{n},1,3,19,up,0.001,5", 1001), "1,000 profiles"),
    "options": (PROFILES, lambda: rows(PROFILE, "p,{n},3,19,up,0.001,5", 21), "20 options"),
    "moves": (PROFILES, lambda: rows(PROFILE, "p,1,{n},19,up,0.001,5", 100_001), "100,000 rows"),
    "orders": ("drx/auctions/{drx}/orders", lambda: rows(*ORDER, 200_001), "200,000 orders"),
    "blocks": ("drx/auctions/{drx}/orders", lambda: rows(*BLOCK, 501), "500 blocks"),
    "zones": (
        "coupling/auctions",
        lambda: coupling(zones=[{"name": f"z{n}", "nemo_id": "x"} for n in range(501)]),
        "at most 500 items",
    ),
    "links": (
        "coupling/auctions",
        lambda: coupling(links=[{"from_zone": "a", "to_zone": "b", "capacity_mw": 1}] * 5001),
        "at most 5000 items",
    ),
    "offers": ("coupling/auctions/{coupling}/offers", lambda: rows(*OFFER, 20_001), "20,000 off"),
    "units": ("iso/auctions/{iso}/units", lambda: rows(UNIT, "u{n},1,9,5", 5001), "5,000 units"),
    "contracts": ("iso/auctions/{iso}/contracts", lambda: rows(*CONTRACT, 5001), "5,000 contr"),
    "steps": ("iso/auctions/{iso}/units", lambda: rows(UNIT, "u,1,{up},{n}", 201), "most 200"),
    "start-up costs": (
        "iso/auctions/{iso}/units",
        lambda: rows(f"{UNIT},start_cost,start_after_hours", "u,1,,,{n},{up}", 201) + b"\nu,1,9,5",
        "most 200",
    ),
    "programmes": ("iso/tariff-studies", lambda: study(programmes=[{}] * 51), "at most 50 items"),
    "optimisations": ("iso/tariff-studies", lambda: study(optimisations=[{}] * 51), "most 50 it"),
    "classes": ("iso/tariff-studies", lambda: study(customers=[{}] * 501), "at most 500 items"),
    "points": (
        SERIES,
        lambda: b"time,MW\n2000-01-01T00:00Z,1\n2000-01-01T00:01Z,1\n2030-01-01T00:00Z,1",
        "2,000,000 points",
    ),
    "exogenous": ("scenarios/forecasts", lambda: forecast(exogenous=["x"] * 6), "most 5 items"),
    "quantiles": ("scenarios/forecasts", lambda: forecast(quantiles=[0.5] * 100), "most 99 items"),
    "days": ("scenarios/backtests", lambda: forecast(days=1101), "1100"),
    "scenarios": (SETS, lambda: drawn(count=100_001), "100000"),
    "sites": (SETS, lambda: drawn(sites=[TOWN] * 5001), "at most 5000 items"),
    "values": (
        SETS,
        lambda: drawn(count=100_000, sites=[TOWN | {"name": f"t{n}"} for n in range(5)]),
        "10,000,000",
    ),
    "uploaded values": (
        f"{SETS}/upload?{QUERY}",
        lambda: rows("scenario,site,period,value", "s{n},t{n},1,1", 5000),
        "10,000,000 values",
    ),
    "reduction": (SETS, lambda: drawn(count=2000, reduce_to=1001), "1000"),
    "page": ("flex/calls?limit=10001", None, "10000"),
    "wait": ("registry/events?wait=61", None, "60"),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("limits")).start() as server:
        server.ids = {
            "call": Market(server).open_call().id,
            "drx": Exchange(server).open(),
            "coupling": Zones(server).open(),
            "iso": System(server).open(),
        }
        server.everyone = server.join("dso", "aggregator", "buyer", "operator", "generator")
        yield server


def cap_api(server):
    """The kernel ends the API process if it needs more, and the request then gets no 4xx."""
    api = psutil.Process(server.process.pid)
    spent, held = sum(api.cpu_times()[:2]), api.memory_info().data
    api.rlimit(resource.RLIMIT_DATA, (held + SPARE_BYTES, resource.RLIM_INFINITY))
    api.rlimit(resource.RLIMIT_CPU, (round(spent) + SPARE_CPU_SECONDS, resource.RLIM_INFINITY))


@pytest.fixture
def capped(site):
    if site.process.poll() is not None:
        site.start()
    cap_api(site)
    return site.everyone


def test_requests_beyond_the_rate_are_refused(tmp_path):
    with Server(tmp_path, requests_per_second=0.5).start("--no-worker") as server:
        eager = server.join("viewer")
        cap_api(server)
        statuses = [eager.http.get("/v1/registry/me").status_code for _ in range(200)]
    assert (statuses[:5], set(statuses)) == ([200] * 5, {200, 429})


@pytest.mark.parametrize("limit", REQUESTS)
def test_a_request_beyond_a_limit_is_refused(site, capped, limit):
    path, make, message = REQUESTS[limit]
    body = make and make()
    content = json.dumps(body) if isinstance(body, dict) else body
    url = f"/v1/{path.format(**site.ids)}"
    answer = capped.http.request("POST" if make else "GET", url, content=content)
    assert answer.status_code == (413 if "bytes" in message else 422), answer.text[:500]
    assert message in answer.text


def test_a_shapeshifter_message_beyond_a_mebibyte_is_refused(capped):
    xml = {"Content-Type": "text/xml"}
    answer = capped.http.post("/shapeshifter/api/v3/message", content=b" " * 2**26, headers=xml)
    assert answer.status_code == 413


def test_an_answer_lists_at_most_a_thousand_faults(site, capped):
    table = rows(BID[0], "b{n},x,x,x,x,x", 90_000)
    answer = capped.http.post(f"/v1/{BIDS.format(**site.ids)}", content=table)
    assert len(answer.json()["errors"]) == 1000


def test_a_large_set_is_not_given_as_text(capped):
    sites = [TOWN, TOWN | {"name": "village"}]
    run = capped.http.post(f"/v1/{SETS}", json=drawn(count=60_000, sites=sites)).json()
    capped.scenarios.set_summary(run["id"])
    assert "2,500,000 values" in capped.http.get(f"/v1/{SETS}/{run['id']}/values").text


def scenario_rows(site, count):
    lines = [(f"s{n}", site, period, 1) for n in range(count) for period in range(1, 25)]
    return to_csv(["scenario", "site", "period", "value"], lines)


def chain(count):
    return rows("id,from_bus,to_bus,reactance_pu,capacity_mw", "l{n},{n},{up},0.1,500", count)


def ring(count):
    return rows("from_zone,to_zone,capacity_mw", "z{n},z{up},5", count) + b"".join(
        b"\nz0,%b,5" % zone for zone in (b"north", b"centre", b"south")
    )


NAMES = ["north", "centre", "south", *(f"z{n}" for n in range(401))]
ZONES = {"zones": [{"name": name} for name in NAMES]}
QUARTERS = ZONES | {"horizon": HORIZON | {"period_minutes": 15}}
ZONAL = f"participant,zone,{BLOCK[0]}", f"p,north,{BLOCK[1]}"
# The example, what changes in its case.json, the files that are replaced, and the message.
CASES = {
    "bids": (
        "flex",
        {},
        lambda: {"bids": rows(f"aggregator,{BID[0]}", f"a,{BID[1]}", 200_001)},
        "200,000 blocks",
    ),
    "blocks": (
        "drx",
        {},
        lambda: {"orders": rows(f"participant,{BLOCK[0]}", f"p,{BLOCK[1]}", 20_001)},
        "20,000 blocks",
    ),
    "block cells": (
        "coupling",
        QUARTERS,
        lambda: {"links": ring(400), "orders": rows(*ZONAL, 1000)},
        "30,000,000",
    ),
    "coupled scenarios": (
        "coupling",
        {},
        lambda: {"scenarios": scenario_rows("north/wind", 201)},
        "at most 200",
    ),
    "coupling size": (
        "coupling",
        ZONES,
        lambda: {"links": ring(400), "scenarios": scenario_rows("north/wind", 200)},
        "3,000,000",
    ),
    "periods": ("iso", {"periods": 701}, dict, "700"),
    "scenarios": ("iso", {}, lambda: {"scenarios": scenario_rows("wind", 201)}, "at most 200"),
    "secured lines": ("iso", {"n_minus_1": True}, lambda: {"network": chain(5001)}, "5,000 lines"),
    "commitment size": (
        "iso",
        {},
        lambda: {"network": chain(1000), "scenarios": scenario_rows("wind", 200)},
        "3,000,000",
    ),
    "customers": ("iso", {}, lambda: {"network": chain(35_000)}, "20,000,000"),
}


@pytest.mark.parametrize("limit", CASES)
def test_a_case_beyond_a_limit_is_refused(tmp_path, limit):
    example, fields, make, message = CASES[limit]
    case = shutil.copytree(EXAMPLES / example, tmp_path / "case") / "case.json"
    for name, content in (files := make()).items():
        case.with_name(f"{name}.csv").write_bytes(content)
    named = {name: f"{name}.csv" for name in files}
    case.write_text(json.dumps(json.loads(case.read_text()) | fields | named))

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 * SPARE_BYTES,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (2 * SPARE_CPU_SECONDS,) * 2)

    command = [*FLEXCLEAR, "tariffs" if limit == "customers" else "clear", case]
    ended = subprocess.run(command, preexec_fn=cap, capture_output=True, text=True, timeout=240)
    assert (ended.returncode, message in ended.stderr) == (2, True), ended.stderr[-1000:]
