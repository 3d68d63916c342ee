"""A large file of readings whose worker dies, first while it stores and then while it settles."""

from contextlib import suppress
from datetime import timedelta

import psutil
import pytest
from sqlalchemy import func, select

from flexclear.chassis.settlement.tables import LineRow, MeterDayRow
from flexclear.client.transport import as_table
from tests.support.cases import DAY
from tests.support.servers import Market, Server, backends, bid, eventually, meter_rows
from tests.support.towns import events

BIDS, DAYS = 3000, 6000


@pytest.fixture
def server(tmp_path, pytestconfig):
    with (
        backends(pytestconfig) as backend,
        Server(tmp_path, **backend, lease_seconds=3, max_attempts=10).start() as server,
    ):
        yield server


def kill_once(server, condition):
    """Kill the workers' processes as soon as a row meets a condition, and count such rows."""
    with server.database() as database:

        def count():
            with database.reading() as session:
                return session.scalar(select(func.count()).where(condition))

        workers = [worker for worker in server.workers() if not worker.children()]
        eventually(count, pause=0.005)
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        return count()


def test_a_file_is_stored_and_settled_once_although_its_worker_dies_twice(server):
    market = Market(server)
    seller, call, flex = market.aggregator(), market.open_call(), market.dso.flex
    seller.flex.nominate_baselines(DAY, meter_rows({19: 2}))
    seller.flex.bids.post(call.id, [bid(f"b{at}", 0.0001, 100) for at in range(BIDS)])
    market.cleared(call.id)
    [resource] = flex.resources()
    days = (DAY.day - timedelta(back) for back in range(DAYS))
    rows = [row | {"day": day} for day in days for row in meter_rows({19: 1.85})]

    upload_id = flex.post_meter_file(as_table(rows), timeout=None, **dict(DAY)).upload_id
    assert kill_once(server, MeterDayRow.upload_id == upload_id) < DAYS
    assert flex.meter_values(resource.id, DAY)[18].metered_mw is None
    eventually(lambda: flex.meter_upload(upload_id).is_stored, pause=0.005)
    assert kill_once(server, LineRow.status == "settled") < BIDS

    receipt = flex.meter_upload(upload_id, timeout=120).receipt
    assert (receipt.accepted, receipt.settled, receipt.corrected) == (DAYS, BIDS, 0)
    assert sum(entry.amount for entry in seller.registry.ledger_entries()) == 15
    assert [event["payload"]["lines"] for event in events(seller, "lines.settled")] == [BIDS]
