"""Tenders and contracts. With the quay at 6 MW, the harbour's cable needs 1 MW of relief."""

from datetime import timedelta

import pytest

import flexclear
from flexclear.client import ApiError
from flexclear.contracts.drx.api import NewAuction
from flexclear.contracts.flex.need_scans import NewNeedScan
from flexclear.contracts.flex.tenders import NewTender
from flexclear.core.tables import to_csv
from tests.support.harbours import asset, read
from tests.support.markets import LIMITS, Exchange, sell
from tests.support.rehearsals import ZONE, Port, local, standing
from tests.support.towns import events, faults, offer


def open_tender(port, days=3, window=None, **terms):
    """Ask for 1 MW from 18:00 to 20:00, with 2 hours of use expected. The gate is at 09:00."""
    evenings = {
        "id": "evenings",
        "direction": "up",
        "first_day": port.day,
        "last_day": port.day + timedelta(days - 1),
        "from_time": "18:00",
        "to_time": "20:00",
        "quantity_mw": 1,
        "expected_hours": 2,
    }
    fields = {"grid_id": port.grid_id, "name": "Evenings", "gate_at": local(port.eve, "09:00")}
    fields |= {"windows": [evenings | (window or {})], "spending": {"budget": 5000}}
    return port.flex.open_tender(NewTender(**fields | terms))


def season_bid(resource, availability=10, use=100, mw=1, **terms):
    prices = {"availability_price_per_mwh": availability, "use_price_per_mwh": use}
    return (
        {"id": resource, "window": "evenings", "resources": resource, "quantity_mw": mw}
        | prices
        | terms
    )


def contracted(port, window=None, rules=None, asset_mw=1, **terms):
    """Return an aggregator that has a contract for 1 MW over three evenings, at 10 and 100."""
    while (port.day + timedelta(2)).month != port.day.month:
        port.begin_on(port.day)
    port.start(**rules or {})
    seller, tender = port.seller(price=None, mw=asset_mw), open_tender(port, window=window)
    seller.flex.tender_bids.post(tender.id, [season_bid("quay 1", **terms)])
    port.until("09:00", port.eve)
    return seller


def availability(seller):
    [contract] = seller.flex.contracts()
    return float(contract.availability_payment)


def evening(port, start="18:00", end="20:00", **more):
    return [
        {"resource": "quay 1", "start": local(port.day, start), "end": local(port.day, end)} | more
    ]


def test_the_bid_that_is_cheapest_in_availability_and_use_together_wins_and_replays(port, tmp_path):
    port.start()
    worst = {"window": "evenings", "schedule_id": port.forecast({19: 5.99}).id, "period": 19}
    tender = open_tender(port, states=[worst])
    sellers = [port.seller(name, price=None) for name in ("quay 1", "quay 2", "south 1")]
    # Over 6 hours with 2 of use, they cost 6 + 600, 120 + 200, and 0 where nothing helps.
    for seller, bid in zip(
        sellers,
        (season_bid("quay 1", 1, 300), season_bid("quay 2", 20, 100), season_bid("south 1", 0, 0)),
        strict=True,
    ):
        seller.flex.tender_bids.post(tender.id, [bid])
    port.until("09:00", port.eve)
    result = port.flex.tender_result(tender.id)
    assert (result.status, float(result.cost)) == ("cleared", pytest.approx(320))
    assert [len(seller.flex.contracts()) for seller in sellers] == [0, 1, 0]
    [lost] = sellers[2].flex.tender_awards(tender.id)
    assert (lost.bid, lost.reason) == ("south 1", "no_effect")
    assert sum(entry.amount for entry in sellers[1].registry.ledger_entries()) == 120
    assert events(sellers[1], "contracts.awarded")[0]["payload"]["availability_amount"] == 120
    assert sellers[0].flex.tender(tender.id).spending.budget is None
    port.flex.export_tender_case(tender.id, tmp_path)
    assert flexclear.clear(flexclear.read_case(tmp_path)).input_hash == result.input_hash
    assert port.server.cli_here("replay", tender.id).returncode == 0


def test_a_tender_needs_a_programme_a_budget_a_known_area_and_a_gate_before_its_season(port):
    with pytest.raises(ApiError, match="has no programme"):
        open_tender(port)
    port.start()
    for terms, field in (
        ({"spending": {}}, "spending.budget"),
        ({"spending": {"budget": 1, "use_cap_per_mwh": 1001}}, "spending.use_cap_per_mwh"),
        ({"area": "Moon"}, "area"),
        ({"gate_at": local(port.day, "18:00")}, "gate_at"),
        ({"window": {"expected_hours": 7}}, "windows.0.expected_hours"),
    ):
        with pytest.raises(ApiError) as refusal:
            open_tender(port, **terms)
        assert faults(refusal) == [field]
    assert "No worst state" in open_tender(port).warnings[0]


def test_a_bid_that_no_call_could_use_is_refused(port):
    port.start()
    tender = open_tender(port, area="Harbour")
    seller = port.aggregator(
        asset("quay 1"),
        asset("quay 2", notice_minutes=120),
        asset("quay 3", energy_mwh=0.25),
        asset("south 1"),
    )
    for bid, cause in (
        (season_bid("south 1"), "outside the area"),
        (season_bid("quay 2"), "more than 40 minutes of notice"),
        (season_bid("quay 3"), "energy for 0.25 MW"),
        (season_bid("quay 1", max_run_minutes=15), "at least the tender's 60 minutes"),
        (season_bid("quay 1", mw=1.5), "1 MW is approved"),
        (season_bid("quay 1", window="nights"), "one of the tender's windows"),
    ):
        with pytest.raises(ApiError, match=cause):
            seller.flex.tender_bids.post(tender.id, [bid])
    assert seller.flex.tender_bids.list(tender.id) == []
    able = [row.resource for row in seller.flex.tender_resources(tender.id) if not row.reason]
    assert able == ["quay 1", "quay 3"]


def test_the_same_mw_go_to_one_tender_until_that_bid_is_withdrawn(port):
    port.start()
    first, second = (
        open_tender(port),
        open_tender(port, window={"from_time": "19:30", "to_time": "21:00"}),
    )
    seller = port.seller(price=None, mw=1)
    seller.flex.tender_bids.post(first.id, [season_bid("quay 1")])
    with pytest.raises(ApiError, match=first.id):
        seller.flex.tender_bids.post(second.id, [season_bid("quay 1")])
    seller.flex.tender_bids.withdraw_all(first.id)
    assert seller.flex.tender_bids.post(second.id, [season_bid("quay 1")]).accepted == 1


def test_a_bid_whose_resource_is_suspended_gets_no_contract(port):
    port.start()
    tender, seller = open_tender(port), port.seller(price=None)
    seller.flex.tender_bids.post(tender.id, [season_bid("quay 1")])
    port.decide("suspend", "quay 1")
    port.until("09:00", port.eve)
    assert (port.flex.tender_result(tender.id).status, seller.flex.contracts()) == ("partial", [])


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_contract_holds_its_resource_and_bids_only_in_its_window(rehearsal_server, minutes):
    port, per_hour = Port(rehearsal_server, minutes), 60 // minutes
    seller, inside, outside = contracted(port), 18 * per_hour + 1, 20 * per_hour + 1
    port.forecast({inside: 5.5, outside: 5.5})
    port.until("11:00", port.day - timedelta(1))
    with pytest.raises(ApiError, match="reserved in the flex contract"):
        seller.flex.bids.post(
            port.day_call().id, [offer("again", 0.1, period=inside, resources="quay 1")]
        )
    port.until("12:00")
    assert port.orders() == [("firm", inside, 0.5)]
    port.forecast({inside: 6.5})  # The contract has only its other half left.
    port.until("17:30")
    assert port.orders() == [("firm", inside, 0.5), ("real_time", inside, 0.5)]
    assert {line.price_per_mwh for line in seller.registry.dispatches()} == {100}
    port.stop()


def test_a_contract_is_used_for_no_more_than_its_hours(port):
    seller = contracted(port, window={"expected_hours": 1.5}, max_hours=1.5)
    for number in range(3):
        port.forecast({19: 6}, port.day + timedelta(number))
    port.until("20:00", port.day + timedelta(2))
    assert port.orders() == [("firm", 19, 1.0), ("firm", 19, 0.5)]
    assert seller.flex.contracts()[0].used_hours == pytest.approx(1.5, abs=1e-6)


def test_a_contract_is_used_for_no_more_than_its_runs_and_their_length(port):
    use = {"expected_hours": 2, "expected_runs": 2}
    seller = contracted(port, window=use, max_runs=2, max_run_minutes=60)
    for number in range(3):
        port.forecast({19: 6, 20: 5.5}, port.day + timedelta(number))
    port.until("20:00", port.day + timedelta(2))
    assert port.orders() == [("firm", 19, 1.0)] * 2
    assert seller.flex.contracts()[0].used_runs == 2


def test_availability_falls_with_declared_unavailability_until_a_mistake_is_taken_back(port):
    seller = contracted(port)
    seller.registry.declare_unavailability(evening(port, available_mw=0.25))
    assert availability(seller) == 60 - 2 * 7.5
    seller.registry.withdraw_unavailability(seller.registry.unavailabilities()[0].id)
    assert availability(seller) == 60
    assert sum(entry.amount for entry in seller.registry.ledger_entries()) == 60


def test_a_contract_that_hides_from_a_call_is_not_paid_for_taking_that_back(port):
    seller = contracted(port)
    seller.registry.declare_unavailability(evening(port))
    port.forecast({19: 6})
    port.until("12:00")
    seller.registry.withdraw_unavailability(seller.registry.unavailabilities()[0].id)
    assert (port.orders(), availability(seller)) == ([], 40)


def test_unavailability_also_counts_for_the_part_that_a_call_holds_as_an_option(port):
    options = {"errors": {"scenarios": 20, "mape": 0.001}, "strategy": {"sure_congested": "option"}}
    seller = contracted(port, rules=options)
    port.forecast({19: 5.5})
    port.until("12:00")
    assert {product for product, _, _ in port.orders()} == {"reservation_fee"}
    seller.registry.declare_unavailability(evening(port, end="19:00"))
    assert availability(seller) == pytest.approx(50, abs=1e-4)


def test_a_months_availability_falls_with_the_share_that_is_not_delivered(port):
    seller = contracted(port)
    read(seller, "baselines", port.horizon, quay_1=1)
    port.forecast({19: 5.8})
    port.until("20:00")
    read(port.dso, "readings", port.horizon, quay_1=0.8)
    assert availability(seller) == pytest.approx(60 * 0.2 / 0.8, abs=0.05)
    [total] = [row for row in seller.registry.statement(port.day) if row.location == "total"]
    assert float(total.availability) == pytest.approx(5, abs=0.02)


def test_a_holder_cannot_make_its_resource_unusable_and_keep_the_payment(port):
    seller = contracted(port)
    for change in ({"notice_minutes": 1440}, {"daily_energy_mwh": 0.01}, {"up_mw": 0.1}):
        with pytest.raises(ApiError, match="409"):
            seller.registry.edit_resources([{"resource": "quay 1"} | change])
    with pytest.raises(ApiError, match="409"):
        seller.registry.retire_resources([{"resource": "quay 1"}])


def test_a_bid_under_the_contracts_own_id_does_not_keep_it_from_bidding(port):
    seller = contracted(port, asset_mw=2)
    port.forecast({19: 6})
    port.until("11:00", port.day - timedelta(1))
    name = f"{seller.flex.contracts()[0].id}/19"
    seller.flex.bids.post(port.day_call().id, [offer(name, 1, 900, resources="quay 1")])
    port.until("12:00")
    assert max(seller.registry.dispatches(), key=lambda row: row.kw).price_per_mwh == 100


def test_a_contract_that_the_dso_ends_is_no_longer_paid_nor_used(port):
    seller = contracted(port)
    [contract], next_day = seller.flex.contracts(), port.day + timedelta(1)
    with pytest.raises(ApiError, match="should be after today"):
        port.flex.end_contract(contract.id, port.eve)
    assert port.flex.end_contract(contract.id, next_day).availability_payment == 20
    port.forecast({19: 6}, next_day)
    port.until("12:00", next_day)
    assert (port.orders(), seller.flex.contract(contract.id).status) == ([], "ended")


def test_a_tender_is_drawn_from_a_need_scan_and_its_contract_relieves_the_next_season(port):
    port.start()
    past = [
        local(port.day - timedelta(365), "00:00") + timedelta(hours=hour) for hour in range(168)
    ]
    rows = [(at.isoformat(), "load", 0, 5.8 if at.hour == 18 else 3) for at in past]
    table = to_csv(["start", "element", "index", "p_mw"], rows)
    scan = port.flex.start_need_scan(port.grid_id, table, NewNeedScan(timezone=ZONE))
    [constraint] = port.flex.need_scan_result(scan.id, timeout=90).constraints
    [window] = port.flex.tender_windows(scan.id, constraint.id, port.eve - timedelta(1))
    assert (window.from_time, window.to_time) == ("18:00", "19:00")
    assert (window.quantity_mw, sum(level.hours for level in window.levels)) == pytest.approx(
        (0.8, 7), abs=0.01
    )
    need = {"scan_id": scan.id, "constraint_id": constraint.id}
    tender = open_tender(port, windows=[], need=need)
    assert (tender.windows, tender.warnings) == ([window], [])
    seller = port.aggregator(asset("pier 1"), asset("south 1"))
    with pytest.raises(ApiError, match="where it would not help"):
        seller.flex.tender_bids.post(tender.id, [season_bid("south 1", window=window.id)])
    seller.flex.tender_bids.post(tender.id, [season_bid("pier 1", window=window.id)])
    port.forecast({19: 5.7}, day := port.day + timedelta(1))
    port.until("12:00", day)
    result = port.flex.tender_result(tender.id)
    assert {(state.purpose, len(state.remaining)) for state in result.states} == {("relief", 0)}
    assert port.orders() == [("firm", 19, 0.7)]


def test_the_energy_of_a_contract_cannot_be_sold_elsewhere_and_is_there_for_the_call(port):
    port.start()
    seller, tender = port.seller(price=None, mw=1, energy_mwh=1.2), open_tender(port)
    seller.flex.tender_bids.post(tender.id, [season_bid("quay 1")])
    port.until("09:00", port.eve)
    auctions = Exchange(port.server)
    seller.registry.apply_to_operator(auctions.operator.id, [{"resource": "quay 1"}])
    auctions.operator.registry.decide_qualifications(
        [{"resource": "quay 1", "decision": "approve"}]
    )
    new = NewAuction(horizon=port.horizon, gate_at=local(port.day, "08:00"), **LIMITS)
    auction = auctions.operator.drx.open_auction(new)
    [contract] = seller.flex.contracts()
    morning = sell("morning", 1.3 - contract.mw, 50, period=10, resources="quay 1")
    with pytest.raises(ApiError, match=f"reserved in the flex contract {contract.id}"):
        seller.drx.orders.post(auction.id, [morning])
    port.forecast({19: 5.9})
    port.until("15:00", port.eve)
    assert port.orders() == [("firm", 19, 0.9)]


def test_a_holder_that_underbids_its_own_contract_answers_for_that_delivery(port):
    seller = contracted(port, asset_mw=2)
    seller.flex.standing_offers.post(port.grid_id, [standing("quay 1", 99)])
    read(seller, "baselines", port.horizon, quay_1=2)
    port.forecast({19: 5.8})
    port.until("20:00")
    assert [order.price_per_mwh for order in seller.registry.dispatches()] == [99]
    read(port.dso, "readings", port.horizon, quay_1=1.6)
    assert availability(seller) == pytest.approx(30, abs=0.05)


def test_an_order_without_a_baseline_counts_against_availability_until_it_has_one(port):
    seller = contracted(port, rules={"settlement": {"baseline_days": 1}})
    port.forecast({19: 5.8})
    port.until("20:00")
    assert availability(seller) == 60
    read(port.dso, "readings", port.horizon, quay_1=0)
    assert availability(seller) == 0
    last_week = port.horizon.model_copy(update={"day": port.day - timedelta(7)})
    read(port.dso, "readings", last_week, quay_1=1)
    assert availability(seller) == 60


def test_a_dso_is_told_when_it_would_pay_for_a_contract_that_it_cannot_use(port):
    [contract] = contracted(port).flex.contracts()
    with pytest.raises(ApiError, match=f"below the use price of {contract.id}"):
        port.flex.change_rules(port.programme.id, port.day, {"spending": {"price_cap_per_mwh": 99}})
    assert contract.id in port.decide("suspend", "quay 1").warnings[0]


def test_a_tender_that_fails_raises_one_alarm(port):
    port.start()
    tender = open_tender(port, days=9)
    with port.server.workers_frozen():
        port.dso.registry.cancel_job(port.flex.clear_tender(tender.id).id)
    port.until("12:00", port.day + timedelta(2))
    assert [alarm.kind for alarm in port.flex.alarms()].count("job_failed") == 1


def test_a_bid_on_its_resource_and_a_feeble_one_does_not_disable_a_contract(port):
    seller = contracted(port)
    seller.flex.register_resources(port.grid_id, [asset("quay 2", 0.001, max_run_minutes=15)])
    port.decide("approve", "quay 2")
    late = standing("both", 999, resources="quay 1;quay 2", from_time="23:00")
    seller.flex.standing_offers.post(port.grid_id, [late])
    port.forecast({19: 5.8})
    port.until("12:00")
    assert port.orders() == [("firm", 19, 0.8)]


def test_the_last_run_of_a_contract_goes_on_past_midnight(port):
    night = {"from_time": "23:00", "to_time": "01:00", "expected_runs": 1}
    contracted(port, window=night, max_runs=1)
    port.forecast({24: 5.8})
    port.forecast({1: 5.7, 24: 5.6}, next_day := port.day + timedelta(1))
    port.until("23:30", next_day)
    assert port.orders() == [("firm", 24, 0.8), ("firm", 1, 0.7)]


def test_runs_that_the_window_or_the_bid_cannot_hold_are_refused(port):
    port.start()
    tender = open_tender(port, window={"from_time": "17:30"})
    assert "within an hour" in tender.warnings[0]
    seller = port.aggregator(
        asset("quay 1", min_run_minutes=150), asset("quay 2", min_run_minutes=120)
    )
    with pytest.raises(ApiError, match="longer than the window's whole hours"):
        seller.flex.tender_bids.post(tender.id, [season_bid("quay 1")])
    with pytest.raises(ApiError, match="shortest run, 120 minutes"):
        seller.flex.tender_bids.post(tender.id, [season_bid("quay 2", max_run_minutes=60)])
