import csv
import io
import itertools
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import Bid
from flexclear.flex.calls.tables import CallRow
from tests.support.servers import bid, eventually


def test_only_approved_capacity_can_be_bid(server, shared_market):
    aggregator, call = server.join("aggregator"), shared_market.open_call()
    resource = aggregator.flex.register_resource(shared_market.grid.id, "store", 3, 1.0, ["up"])
    assert resource in shared_market.dso.flex.resources(status="pending")
    with pytest.raises(ApiError, match="no approved resource for up at bus 3"):
        aggregator.flex.bids.post(call.id, [bid("a", 0.1, 50)])

    shared_market.dso.flex.approve_resource(resource.id)
    aggregator.flex.bids.post(
        call.id, [bid("a", 0.7, 50), bid("b", 0.3, 50), bid("c", 1, 50, period=20)]
    )
    with pytest.raises(ApiError, match=r"come to 1\.001 MW, and 1 MW is approved"):
        aggregator.flex.bids.post(call.id, [bid("d", 0.001, 50)])
    with pytest.raises(ApiError, match="no approved resource for down"):
        aggregator.flex.bids.post(call.id, [bid("d", 0.1, 50, direction="down")])

    shared_market.dso.flex.reject_resource(resource.id)
    with pytest.raises(ApiError, match="no approved resource"):
        aggregator.flex.bids.post(call.id, [bid("d", 0.1, 50, period=1)])
    assert len(aggregator.flex.bids.list(call.id)) == 3


def test_a_resource_needs_a_bus_of_the_grid(server, shared_market):
    with pytest.raises(ApiError, match="bus: the grid has no bus 99"):
        server.join("aggregator").flex.register_resource(
            shared_market.grid.id, "x", 99, 1.0, ["up"]
        )


def test_parallel_requests_cannot_both_take_the_last_capacity(shared_market):
    aggregator, call = shared_market.aggregator(capacity_mw=1), shared_market.open_call()

    def post(number):
        return aggregator.http.post(f"/v1/flex/calls/{call.id}/bids", json=bid(str(number), 0.3, 5))

    with ThreadPoolExecutor(12) as pool:
        statuses = sorted(answer.status_code for answer in pool.map(post, range(12)))
    assert statuses == [201] * 3 + [422] * 9


def test_a_table_with_faults_lists_them_all_and_changes_nothing(shared_market):
    aggregator, call = shared_market.aggregator(), shared_market.open_call()
    aggregator.flex.bids.post(call.id, [bid("kept", 1, 50)])
    table = [
        bid("good", 1, 50),
        bid("good", 1, 50),
        bid("price", 1, "cheap"),
        bid("large", 9, 50, period=1),
        bid("window", 1, 50, period=2, payback_factor=1, payback_from=9, payback_to=8),
        bid("own period", 1, 50, period=3, payback_factor=1, payback_from=3, payback_to=3),
        bid("minimum", 1, 50, period=4, min_quantity_mw=2),
        bid("forged", 1, 50, period=5, aggregator="someone-else"),
        bid("no factor", 1, 50, period=6, payback_from=7),
    ]
    with pytest.raises(ApiError) as refusal:
        aggregator.flex.bids.replace(call.id, table)
    assert [(fault.row, fault.column) for fault in refusal.value.problem.errors] == [
        (2, "id"),
        (3, "price_per_mwh"),
        (4, "quantity_mw"),
        (5, "payback_to"),
        (6, "payback_from"),
        (7, "min_quantity_mw"),
        (8, "aggregator"),
        (9, "payback_factor"),
    ]
    assert [kept.id for kept in aggregator.flex.bids.list(call.id)] == ["kept"]


def test_bids_go_in_as_xlsx_come_out_as_csv_and_go_in_again(shared_market):
    aggregator, call = shared_market.aggregator(), shared_market.open_call()
    book, row = openpyxl.Workbook(), bid("-Süd/1", 0.25, -5.5)
    for cells in (["Bids for Thursday"], [], list(row), list(row.values())):
        book.active.append(cells)
    book.save(file := io.BytesIO())
    aggregator.flex.bids.post(call.id, file.getvalue())
    path = f"/v1/flex/calls/{call.id}/bids"
    exported = aggregator.http.get(path, headers={"Accept": "text/csv"}).content
    assert aggregator.flex.bids.replace(call.id, exported).total == 1
    assert aggregator.flex.bids.list(call.id) == [Bid(**row, aggregator=aggregator.id)]
    with pytest.raises(ApiError, match="use PUT to replace it"):
        aggregator.flex.bids.post(call.id, exported)
    aggregator.flex.bids.withdraw(call.id, "-Süd/1")
    assert aggregator.flex.bids.list(call.id) == []


@pytest.mark.parametrize("closed_by", ["the clock", "the DSO"])
def test_a_bid_that_races_the_gate_is_sealed_if_and_only_if_it_was_acknowledged(
    market, tmp_path, closed_by
):
    aggregators = [market.aggregator() for _ in range(6)]
    call = market.open_call()
    acknowledged, deadline = [], time.monotonic() + 60

    def keep_bidding(aggregator):
        for number in itertools.takewhile(lambda _: time.monotonic() < deadline, range(5000)):
            answer = aggregator.http.post(
                f"/v1/flex/calls/{call.id}/bids", json=bid(str(number), 0.001, 5)
            )
            if answer.status_code != 201:
                return answer.status_code, answer.json()["detail"][:15]
            acknowledged.append(f"{aggregator.id}/{number}")
        return None

    with ThreadPoolExecutor(6) as pool:
        endings = pool.map(keep_bidding, aggregators)
        eventually(lambda: len(acknowledged) >= 12)
        if closed_by == "the DSO":
            market.dso.flex.clear_call(call.id)
        else:
            market.server.set_instant(CallRow.gate_at, call.id, 0.2)
    assert set(endings) == {(409, "the gate closed")}
    assert {f"{a.aggregator}/{a.bid}" for a in market.dso.flex.awards(call.id)} == set(acknowledged)
    market.dso.flex.export_case(call.id, tmp_path)
    sealed = csv.DictReader((tmp_path / "bids.csv").read_text().splitlines())
    assert sorted(row["id"] for row in sealed) == sorted(acknowledged)
    with pytest.raises(ApiError, match="the gate closed"):
        aggregators[0].flex.bids.withdraw_all(call.id)


def test_posts_that_share_a_transaction_each_get_their_own_answer(shared_market):
    bidders, call = (
        [shared_market.aggregator(capacity_mw=5) for _ in range(4)],
        shared_market.open_call(),
    )
    # Each sends eight ids twice, and a bid with a fault. Five of the eight fit.
    posts = [
        (bidder, f"bid {n % 8}", 99 if n == 16 else 19) for n in range(17) for bidder in bidders
    ]

    def post(sender, name, period):
        path, key = f"/v1/flex/calls/{call.id}/bids", {"Idempotency-Key": uuid.uuid4().hex}
        return sender.http.post(path, json=bid(name, 1, 50, period), headers=key)

    with ThreadPoolExecutor(24) as pool:
        answers = list(pool.map(post, *zip(*posts, strict=True)))
    assert {answer.status_code for answer in answers} == {201, 422}
    for bidder in bidders:
        taken = [
            (name, answer.json()["total"])
            for (sender, name, _), answer in zip(posts, answers, strict=True)
            if sender is bidder and answer.is_success
        ]
        assert sorted(total for _, total in taken) == [1, 2, 3, 4, 5]
        assert sorted(name for name, _ in taken) == [
            stored.id for stored in bidder.flex.bids.list(call.id)
        ]
        assert sum(entry.path.endswith("/bids") for entry in bidder.registry.audit_entries()) == 5
