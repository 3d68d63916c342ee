import json

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import Bid
from flexclear.core.time import Horizon
from flexclear.flex.calls.tables import CallRow
from tests.support.cases import DAY, TWO_FEEDERS, matpower, schedule_csv
from tests.support.servers import Market, bid


def approx(expected):
    return pytest.approx(expected, abs=1e-4)


def test_a_day_from_congestion_to_awards_export_and_replay(server, market, tmp_path):
    dso, [congestion] = market.dso, market.congestions
    assert (congestion.period, congestion.element, congestion.size) == (19, "line", approx(10))
    alice, bob = market.aggregator(), market.aggregator(buses=(3, 4))

    cursor = alice.registry.events().next
    call = market.open_call()
    [heard] = alice.registry.events(after=cursor, wait=10).items
    assert (heard.type, heard.subject_id) == ("call.opened", call.id)
    assert heard.payload["needs"] == [
        {"period": 19, "direction": "up", "buses": [2, 3], "product": "firm"}
    ]

    alice.flex.bids.post(call.id, [bid("1", 0.6, 500), bid("2", 1, 1)])
    alice.flex.bids.put(call.id, Bid(**bid("1", 0.6, 50, payback_factor=0.5, payback_from=20)))
    alice.flex.bids.withdraw(call.id, "2")
    table = "ID;Bus;Period;Direction;Quantity MW;Price per MWh\r\n1;3;19;up;0,5;80\r\n"
    table += "=2;3;19;up;1;99,5\r\n3;4;19;up;1;5\r\n"
    assert bob.flex.bids.post(call.id, table.encode("utf-16")).total == 3
    assert dso.http.get(f"/v1/flex/calls/{call.id}/result").status_code == 202

    job = dso.registry.wait_for_job(dso.flex.clear_call(call.id).id)
    assert (job.status, job.attempts, job.progress) == ("succeeded", 1, 1)
    assert dso.flex.clear_call(call.id).id == job.id
    result = dso.flex.result(call.id)
    assert (result.status, float(result.cost)) == ("cleared", approx(0.6 * 50 + 0.4 * 80))
    assert result.verification.passed
    assert result.input_hash == alice.flex.call(call.id).input_hash

    [award] = alice.flex.awards(call.id)
    assert (award.bid, award.mw, award.amount) == ("1", 0.6, 30)
    paybacks = [(line.period, line.direction, line.mw) for line in alice.flex.paybacks(call.id)]
    assert paybacks == [(period, "down", approx(0.3 / 5)) for period in range(20, 25)]
    outcomes = {award.bid: award.reason for award in bob.flex.awards(call.id)}
    assert outcomes == {"1": None, "=2": "too_dear", "3": "no_effect"}
    assert bob.flex.paybacks(call.id) == []
    assert alice.registry.events(after=heard.cursor).items[-2].payload == {
        "activated": 1,
        "reserved": 0,
        "amount": 30,
    }

    head = dso.flex.loadings(call.id, period=19)[0]
    assert (head.before_percent, head.after_percent) == approx((110, 100))
    assert len(dso.flex.voltages(call.id)) == 4 * 24
    assert {(v.bus, v.value_per_mwh) for v in dso.flex.marginal_values(call.id)} == {
        (2, 80),
        (3, 80),
    }
    assert '"\'=2"' in bob.http.get(f"/v1/flex/calls/{call.id}/awards?format=csv").text

    folder = tmp_path / "case"
    assert (
        server.cli_here("export", call.id, folder, "--url", server.url, "--key", dso.key).returncode
        == 0
    )
    for clearing in (call.id, folder):
        replay = json.loads(server.cli_here("replay", clearing, "--json").stdout)
        assert (replay["agrees"], replay["input_hash"]) == (True, result.input_hash)
    bids = folder / "bids.csv"
    bids.write_text(bids.read_text().replace(",80.0,", ",120.0,"))
    tampered = server.cli_here("replay", folder)
    assert tampered.returncode == 1
    assert "input_hash was" in tampered.stdout
    assert f"MW activated of {bob.id}/=2 was 0.0 and" in tampered.stdout


def test_a_25_hour_day_in_quarter_hours_clears_by_itself_at_the_gate(server):
    long_day = Horizon(day="2037-10-25", timezone="Europe/Berlin", period_minutes=15)
    market = Market(server, long_day, period=100)
    aggregator, call = market.aggregator(), market.open_call()
    with pytest.raises(ApiError, match="no period 101: 2037-10-25 has 100 periods"):
        aggregator.flex.bids.post(call.id, [bid("late", 1, 80, period=101)])
    aggregator.flex.bids.post(
        call.id, [bid("last", 2, 80, period=100, payback_factor=1, payback_from=99)]
    )
    server.set_instant(CallRow.gate_at, call.id)
    [award] = aggregator.flex.awards(call.id, timeout=60)
    assert (award.mw, float(award.amount)) == approx((1, 80 / 4))
    assert [payback.period for payback in award.paybacks] == [99]
    assert len(market.dso.flex.result(call.id).periods) == 100


def test_too_few_bids_give_a_partial_result_with_what_remains(market):
    call = market.open_call()
    market.aggregator().flex.bids.post(call.id, [bid("small", 0.25, 80)])
    market.dso.flex.clear_call(call.id)
    result = market.dso.flex.result(call.id)
    assert result.status == "partial"
    assert [(left.period, left.size) for left in result.remaining] == [(19, approx(7.5))]


def test_a_diverging_flow_is_listed_among_the_congestions(shared_market):
    grid = shared_market.dso.flex.upload_grid("weak", matpower([1], [(1, 2, 99, 0.5, 0.1)]))
    schedule = shared_market.dso.flex.post_schedule(grid.id, DAY, schedule_csv({7: 60}, load=0))
    assert [(c.period, c.kind) for c in shared_market.dso.flex.congestions(schedule.id)] == [
        (7, "diverged")
    ]


def test_a_schedule_with_faults_is_refused_whole(server):
    dso = server.join("dso")
    grid = dso.flex.upload_grid("g", TWO_FEEDERS)
    table = (
        b"period,element,index,p_mw\n1,load,0,1\n25,load,0,1\n1,load,9,1\n1,load,0,2\n2,load,0,x\n"
    )
    with pytest.raises(ApiError) as refusal:
        dso.flex.post_schedule(grid.id, DAY, table)
    places = [(fault.row, fault.column) for fault in refusal.value.problem.errors]
    assert places == [(3, "period"), (4, "index"), (5, "index"), (6, "p_mw")]
    assert dso.registry.jobs() == []


def test_a_cancelled_call_takes_no_bids_and_is_never_cleared(shared_market):
    aggregator, call = shared_market.aggregator(), shared_market.open_call()
    assert shared_market.dso.flex.cancel_call(call.id).status == "cancelled"
    assert aggregator.registry.events().items[-1].type == "call.cancelled"
    for attempt in (
        lambda: aggregator.flex.bids.post(call.id, [bid("a", 1, 1)]),
        lambda: shared_market.dso.flex.clear_call(call.id),
        lambda: aggregator.flex.awards(call.id),
    ):
        with pytest.raises(ApiError, match="409 Conflict: the call was cancelled"):
            attempt()


def test_a_gate_in_the_past_is_refused(shared_market):
    with pytest.raises(ApiError, match="gate_at: should be in the future"):
        shared_market.open_call(seconds=-1)
