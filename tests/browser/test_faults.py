"""The pages of a grid that has contingencies and limits of its own."""

import pandapower
import pytest
from playwright.sync_api import expect

from flexclear.contracts.flex.api import NewCall
from tests.support.cases import DAY
from tests.support.manual import ROOT
from tests.support.operated import open_ring
from tests.support.servers import GATE, Server
from tests.support.towns import offer

EXAMPLE = ROOT / "examples" / "operation"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("faults")).start() as server:
        yield server


def cleared(site, dso, schedule, bids, **terms):
    seller = site.join("aggregator")
    for bus in {bid["bus"] for bid in bids}:
        resource = seller.flex.register_resource(schedule.grid_id, f"at {bus}", bus, 9, ["up"])
        dso.flex.approve_resource(resource.id)
    dso.flex.congestions(schedule.id, 120)
    call = dso.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=GATE, **terms))
    seller.flex.bids.post(call.id, bids)
    dso.flex.clear_call(call.id)
    dso.flex.result(call.id, 120)
    return call


def test_faults_are_named_apart_from_the_intact_grid(site, open_tab):
    dso = site.join("dso")
    grid = dso.flex.upload_grid("ring", (EXAMPLE / "network.json").read_bytes())
    faults = (EXAMPLE / "contingencies.csv").read_text().replace("east head", MARKUP)
    dso.flex.contingencies.put(grid.id, faults.encode())
    schedule = dso.flex.post_schedule(grid.id, DAY, (EXAMPLE / "schedule.csv").read_bytes())
    call = cleared(site, dso, schedule, [offer("dairy", 2, period=18, bus=3)])
    tab = open_tab(site.url, dso.key)

    tab.go(f"/flex/calls/{call.id}")
    expect(tab.section("Result")).to_contain_text("The grid is not safe.")
    expect(tab.fact("Limits broken")).to_have_text("1 → 0")
    assert {row[0] for row in tab.rows("Still broken after a fault")} == {MARKUP, "west head"}
    assert tab.rows("Cut off by a fault") == [["east tail", "18:00 (19)", "7.000", "1"]]
    expect(tab.section("The grid")).to_contain_text("Up to 50 % of limit")

    tab.go(f"/flex/schedules/{schedule.id}")
    after_faults = {row[1] for row in tab.rows("Congestions after a fault")}
    assert "18:00 (19)" in after_faults
    expect(tab.section("Congestions")).to_contain_text("No limit is broken without a fault.")

    tab.submit("Assess the risk", {"errors.scenarios": "10"})
    assert {row[0] for row in tab.rows("Worst cases after a fault")} == {MARKUP, "west head"}
    expect(tab.section("Risk by period")).to_contain_text("Congested after a fault")


def test_a_dso_approves_what_relieves_a_rated_switch(site, open_tab):
    dso, net = site.join("dso"), open_ring()
    pandapower.create_switch(net, 3, 3, "l", in_ka=0.15)
    grid = dso.flex.upload_grid("ring", pandapower.to_json(net).encode())
    schedule = dso.flex.post_schedule(grid.id, DAY, b"period,element,index,p_mw\n19,load,3,6\n")
    call = cleared(site, dso, schedule, [offer("a", 2, bus=4)], spending={"approval_above": 1})
    tab = open_tab(site.url, dso.key)
    tab.go(f"/flex/calls/{call.id}")
    expect(tab.section("Result")).to_contain_text("The grid is safe.")
    expect(tab.section("The day")).to_contain_text("Loading of switch 1")
    tab.press("Approve")
    expect(tab.fact("Status")).to_have_text("published", timeout=60_000)
