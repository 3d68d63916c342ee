"""What each role does, with nothing but a browser."""

import csv
import io
import json
from pathlib import Path

import pandapower
import pandapower.networks
import pytest
from playwright.sync_api import expect

from flexclear.core.tables import to_csv
from tests.support.cases import DAY, TWO_FEEDERS, profile, schedule_csv
from tests.support.servers import Market, Server, bid
from tests.support.taps import untyped_tap

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKUP = '<script>alert(1)</script><img src=//example.org/a><a href="//example.org">&lt;'


def table(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def example(market, name):
    return (EXAMPLES / market / name).read_bytes()


def close_gate(tab):
    tab.press("Close the gate and clear")
    expect(tab.fact("Status")).to_have_text("published")
    expect(tab.section("Verification")).to_contain_text("passed")


def test_a_dso_and_an_aggregator_go_from_a_grid_file_to_a_statement(server, open_tab):
    keys = [server.join(role).key for role in ("dso", "aggregator")]
    dso, seller = (open_tab(server.url, key) for key in keys)
    dso.follow("Flex")
    dso.submit("Upload a grid", {"name": "town"}, TWO_FEEDERS)
    dso.wait_for("Grid town")
    dso.submit("Upload a schedule", {"day": DAY.day}, schedule_csv({19: 11}))
    assert dso.rows("Congestions") == [
        ["18:00 (19)", "overload", "line 0", "", "110.00", "100.00", "%"]
    ]
    dso.submit("Assess the risk", {"errors.mape": 1, "errors.scenarios": 50})
    assert dso.rows("Elements at risk")[0][-1] == "100.0\xa0%"
    dso.submit("Open the call", {"gate_at": "2037-01-13T12:00"})
    expect(dso.fact("Gate")).to_have_text("2037-01-13 12:00 CET")
    call = dso.page.url.partition("#")[2]

    seller.follow("Bidding")
    [grid] = server.user(keys[0]).flex.grids()
    resource = {"grid_id": grid.id, "name": "pumps", "bus": 3, "capacity_mw": 4}
    seller.submit("Register a resource", resource)
    seller.is_told("pumps now waits")
    dso.follow("Flex", "Flexibility market")
    dso.press("Approve")
    expect(dso.section("Resources")).to_contain_text("approved")

    seller.go(call)
    [row] = table(seller.download("Template (CSV)"))
    assert (row["bus"], row["period"], float(row["quantity_mw"])) == ("3", "19", 4)
    cheap = row | {"id": "cheap", "quantity_mw": 2, "price_per_mwh": 50}
    dear = cheap | {"id": "dear", "price_per_mwh": 90}
    with seller.expecting("422"):
        rows = [cheap.values(), (dear | {"price_per_mwh": "ninety"}).values()]
        form = seller.submit("Upload bids", file=to_csv(list(row), rows))
        expect(form.locator("tbody td")).to_contain_text(["3", "price_per_mwh", "ninety"])
    seller.submit("Upload bids", file=to_csv(list(row), [cheap.values(), dear.values()]))
    seller.is_told("Accepted 2. You now have 2.")

    dso.go(call)
    close_gate(dso)
    expect(dso.fact("Cost")).to_have_text("50.00")
    awards = {award["bid"]: float(award["mw"]) for award in table(dso.download("Awards (CSV)"))}
    assert awards == pytest.approx({"cheap": 1, "dear": 0}, abs=1e-4)
    dso.page.get_by_label("Period").first.press("ArrowLeft")
    expect(dso.page.locator("output")).to_have_text("17:00 (18)")

    expect(seller.fact("Owed to you")).to_have_text("50.00")
    [(name, _, _, reason)] = seller.rows("Bids left out")
    assert name == "dear"
    assert reason
    expect(seller.section("The grid")).to_have_count(0)
    seller.follow("Statements")
    seller.follow(f"Statement for {DAY.day}")
    assert [line[1] for line in seller.rows("Lines")] == ["cheap"]
    assert not any(key in text for key in keys for text in (server.log(), *dso.requested))


def test_an_aggregator_offers_a_profile_and_sees_it_ordered(server, market, open_tab):
    seller, call = open_tab(server.url, market.aggregator().key), market.open_call()
    seller.go(f"/flex/calls/{call.id}")
    rows = profile("shift", 80, {19: 2, 23: -2}, least=0.5)
    seller.submit("Upload profiles", file=to_csv(list(rows[0]), [row.values() for row in rows]))
    seller.is_told("You now have 1.")
    market.cleared(call.id)
    [(name, _, percent, amount, outcome)] = seller.rows("Profiles")
    # 1 MW is needed, and the feeder's losses may ask for one percent more.
    assert (name, outcome) == ("shift", "Ordered")
    assert (percent, amount) in (("50", "40.00"), ("51", "40.80"))
    expect(seller.fact("Profiles ordered")).to_have_text("1 of 1")
    expect(seller.main).not_to_contain_text("No bid was awarded")


def test_a_dso_may_keep_to_the_voltage_bands_of_its_grid_file(server, open_tab):
    net = pandapower.networks.example_simple()
    net.bus["min_vm_pu"] = [1.05, *[None] * 6]  # its infeed holds 1.02 pu
    user = server.join("dso")
    grid, dso = (
        user.flex.upload_grid("banded", pandapower.to_json(net).encode()),
        open_tab(server.url, user.key),
    )
    dso.go(f"/flex/grids/{grid.id}")
    dso.submit(
        "Upload a schedule", {"day": DAY.day, "bus_bands": "true"}, schedule_csv({1: 1}, load=0)
    )
    assert ["undervoltage", "bus 0"] in [row[1:3] for row in dso.rows("Congestions")]


def test_a_dso_is_warned_of_an_ignored_tap_and_turns_it_on(server, open_tab):
    dso = open_tab(server.url, server.join("dso").key)
    for infer, warnings in (("false", 1), ("true", 0)):
        dso.go("/flex")
        dso.submit("Upload a grid", {"name": infer, "infer_tap_changers": infer}, untyped_tap())
        dso.wait_for(f"Grid {infer}")
        expect(dso.main.get_by_text("tap position of trafo 0 is ignored")).to_have_count(warnings)


def test_an_operator_runs_an_exchange_auction(server, open_tab):
    operator, seller, buyer = (
        open_tab(server.url, server.join(role).key) for role in ("operator", "aggregator", "buyer")
    )
    operator.follow("Exchange", "exchange")
    operator.submit("Open an auction")
    operator.wait_for("Exchange auction")
    auction, columns = (
        operator.page.url.partition("#")[2],
        "id,side,period,quantity_mw,price_per_mwh",
    )
    seller.go(auction)
    seller.submit("Register", {"name": "meter"})
    seller.is_told("Registered")
    buyer.go(auction)
    for tab, order in ((seller, "a,sell,1,10,20"), (buyer, "b,buy,1,4,50")):
        tab.submit("Upload orders", file=f"{columns}\n{order}".encode())
        tab.is_told("Accepted 1")
    close_gate(operator)
    expect(operator.fact("Welfare")).to_have_text("120.00")


def test_an_operator_couples_two_zones(server, open_tab):
    operator, zone = open_tab(server.url, server.join("operator").key), server.join("zone")
    operator.follow("Coupling", "coupling")
    zones = [{"name": name, "nemo_id": zone.id} for name in ("north", "south")]
    operator.submit("Open an auction", {"zones": json.dumps(zones)})
    operator.wait_for("Coupling auction")
    nemo = open_tab(server.url, zone.key)
    nemo.go(operator.page.url.partition("#")[2])
    columns = ["id", "zone", "side", "period", "quantity_mw", "price_per_mwh"]
    orders = [("a", "north", "sell", 1, 900, 20), ("b", "south", "buy", 1, 800, 50)]
    nemo.submit("Upload orders", file=to_csv(columns, orders))
    nemo.is_told("Accepted 2")
    close_gate(operator)
    expect(operator.fact("Congestion rent")).to_have_text("15,000.00")


def test_an_operator_commits_units_and_compares_tariffs(server, open_tab):
    user = server.join("operator")
    operator, generator = (
        open_tab(server.url, member.key) for member in (user, server.join("generator"))
    )
    operator.follow("ISO", "Unit commitment")
    operator.submit("Upload a grid", {"name": "three"}, example("iso", "lines.csv"))
    operator.is_told("Stored 3 buses")
    on_grid = {"grid_id": user.iso.uploads()[0].id, "day": DAY.day}
    operator.submit("Upload a load", on_grid, example("iso", "load.csv"))
    operator.submit("Upload renewables", on_grid, example("iso", "renewables.csv"))
    expect(operator.section("Uploads")).to_contain_text("renewables")
    operator.submit("Open an auction", {"renewables_id": user.iso.uploads()[-1].id})
    operator.wait_for("ISO auction")
    generator.go(operator.page.url.partition("#")[2])
    generator.submit("Upload units", file=example("iso", "units.csv"))
    generator.is_told("Accepted 3")
    close_gate(operator)
    operator.submit("Dispatch in real time", file=b"id,period,mw\nwind,1,15")
    operator.is_told("Periods 1 to 1")
    operator.submit("Compare tariffs")
    assert "flat" in {cell for row in operator.rows("Ranking") for cell in row}


def test_a_series_is_forecast_and_a_set_is_drawn(server, open_tab):
    tab = open_tab(server.url, server.join("buyer").key)
    tab.follow("Scenarios")
    rows = [(f"2037-01-{d:02}T{h:02}:00Z", 40 + h + d % 3) for d in range(1, 32) for h in range(24)]
    tab.submit("Upload a series", {"name": "spot"}, to_csv(["time", "EUR/MWh"], rows))
    tab.submit("Forecast a day", {"horizon.timezone": "UTC", "method": "naive"})
    expect(tab.section("Downloads")).to_contain_text("Quantiles")
    tab.follow("Scenarios")
    tab.submit("Draw a set")
    assert len({row["scenario"] for row in table(tab.download("Values (CSV)"))}) == 10


def test_an_admin_issues_and_revokes_a_key(server, open_tab):
    admin = open_tab(server.url, server.admin_key)
    admin.follow("Participants")
    admin.page.get_by_role("checkbox", name="viewer").check()
    admin.submit("Create a participant", {"id": "newcomer", "name": MARKUP})
    admin.submit("Issue a key", {"participant_id": "newcomer"})
    admin.is_told("shown once")
    viewer = open_tab(server.url, admin.page.locator("#message span").inner_text().split()[-1])
    expect(viewer.page.locator(".who span")).to_have_text(MARKUP)
    expect(viewer.page.locator("nav")).not_to_contain_text("Participants")
    with viewer.expecting("401"):
        admin.section("Keys").locator("tr", has_text="newcomer").get_by_role("button").click()
        expect(viewer.page.get_by_role("alert").last).to_contain_text("revoked")


def test_the_overview_updates_by_itself(server, open_tab):
    market = Market(server)
    tab = open_tab(server.url, market.dso.key)
    expect(tab.section("Open for bids")).to_contain_text("No call or auction is open")
    call = market.open_call(seconds=2 * 3600 - 30)
    expect(tab.page.locator(".countdown")).to_contain_text("1 h 5")
    market.aggregator().flex.bids.post(call.id, [bid("a", 2, 70)])
    market.cleared(call.id)
    expect(tab.section("Latest results")).to_contain_text("Cost 70.00")


def test_names_stay_text_in_tables_and_charts(server, open_tab):
    net = pandapower.networks.simple_four_bus_system()
    net.bus["name"] = net.line["name"] = net.trafo["name"] = MARKUP
    net.line["max_i_ka"] /= 10
    market = Market(server)
    dso = market.dso
    market.grid = dso.flex.upload_grid(MARKUP, pandapower.to_json(net).encode())
    market.schedule = dso.flex.post_schedule(market.grid.id, DAY, [])
    dso.flex.congestions(market.schedule.id)
    call = market.open_call()
    market.aggregator().flex.bids.post(call.id, [bid(MARKUP.replace("/", ""), 0.01, 70)])
    market.cleared(call.id)
    tab = open_tab(server.url, dso.key)
    tab.go(f"/flex/calls/{call.id}")
    expect(tab.fact("Grid")).to_have_text(MARKUP)
    assert MARKUP in {cell for row in tab.rows("Result") for cell in row}
    chart = tab.page.locator(".slides .chart").first
    hover = """chart => Plotly.Fx.hover(chart, [{
        curveNumber: chart.data.findIndex(trace => JSON.stringify(trace).includes("alert(1)")),
        pointNumber: 0}])"""
    chart.evaluate(hover)
    expect(chart.locator(".hovertext")).to_contain_text(MARKUP[:60])
    expect(tab.main.locator("script, img, svg a")).to_have_count(0)

    rows = [("2037-01-14T00:00Z", 1), ("2037-01-14T01:00Z", 2)]
    tab.follow("Scenarios")
    tab.submit("Upload a series", {"name": MARKUP, "kind": "load"}, to_csv(["time", "MW"], rows))
    tab.wait_for(MARKUP)
    assert tab.page.locator(".chart").first.evaluate("chart => chart.data[0].y").count(2) == 1
    expect(tab.main.locator("script, img, svg a")).to_have_count(0)


def test_the_policy_stops_a_script_that_is_put_into_the_page(server, open_tab):
    tab = open_tab(server.url, server.admin_key)
    with tab.expecting("Content Security Policy"):
        tab.main.evaluate("main => main.innerHTML = '<img src=data:, onerror=\"window.ran=1\">'")
        tab.page.wait_for_timeout(300)
    assert tab.page.evaluate("window.ran") is None


def test_a_wrong_key_a_missing_page_and_a_lost_server_are_each_named(tmp_path, open_tab):
    with Server(tmp_path).start("--no-worker") as workerless:
        tab = open_tab(workerless.url)
        with tab.expecting("401"):
            tab.page.goto(f"{workerless.url}/#key=fc_wrong")
            expect(tab.main).to_contain_text("unknown or has been revoked")
        assert "fc_wrong" not in tab.page.url + workerless.log() + json.dumps(tab.requested)
        tab.sign_in(workerless.join("dso").key)
        with tab.expecting("404"):
            tab.go("/flex/calls/call_0")
            expect(tab.main).to_contain_text("no call")
        tab.go("/")
        with tab.expecting("ERR_CONNECTION"):
            workerless.stop()
            expect(tab.page.locator("#offline")).to_be_visible()
            workerless.start("--no-worker")
            expect(tab.page.locator("#offline")).to_be_hidden()
        tab.press("Sign out")
        tab.wait_for("Sign in")
        assert tab.page.evaluate("sessionStorage.length") == 0
