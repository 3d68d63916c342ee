"""The market's clock, on a real platform and on a rehearsal."""

from datetime import UTC, datetime, timedelta

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewCall
from tests.support.rehearsals import local
from tests.support.servers import run_here
from tests.support.towns import faults, offer


def test_a_real_platform_has_the_time_of_the_system_and_nobody_moves_it(server):
    admin = server.user(server.admin_key).registry
    clock = admin.clock()
    assert (clock.is_rehearsal, clock.status) == (False, "running")
    assert abs(clock.now - datetime.now(UTC)) < timedelta(minutes=1)
    with pytest.raises(ApiError, match="this is a real platform"):
        admin.move_clock(clock.now + timedelta(1))


def test_a_real_platform_cannot_become_a_rehearsal(tmp_path):
    assert run_here("migrate", "--data", tmp_path).returncode == 0
    refused = run_here("migrate", "--data", tmp_path, "--rehearsal", "2027-03-01")
    assert refused.returncode == 2
    assert "cannot become a rehearsal" in refused.stderr


def test_the_backup_of_a_rehearsal_stays_one(tmp_path):
    first, second, file = tmp_path / "first", tmp_path / "second", tmp_path / "backup"
    run_here("migrate", "--data", first, "--rehearsal", "2027-03-01T08:00+01:00")
    run_here("backup", file, "--data", first)
    assert run_here("restore", file, "--data", second).returncode == 0
    assert run_here("migrate", "--data", second, "--rehearsal", "now").returncode == 0


def test_the_clock_stops_at_a_gate_until_its_call_is_cleared(port):
    seller, gate_at = port.seller(price=None), local(port.eve, "12:00")
    call = port.flex.open_call(NewCall(schedule_id=port.forecast().id, gate_at=gate_at))
    port.until("11:59", port.eve)
    seller.flex.bids.post(call.id, [offer("a", 2, resources="quay 1")])
    port.until("20:00", port.eve)
    call = port.flex.call(call.id)
    assert (call.status, call.closed_at) == ("published", gate_at)
    assert {entry.created_at for entry in seller.registry.ledger_entries()} == {gate_at}


def test_the_clock_never_goes_back_nor_years_ahead(port):
    shown = port.clock.clock().now
    for to in (shown - timedelta(seconds=1), shown + timedelta(401)):
        with pytest.raises(ApiError) as refusal:
            port.clock.move_clock(to)
        assert faults(refusal) == ["to"]
    assert port.clock.clock().now == shown


def test_a_forecast_is_newer_than_another_while_the_clock_stands_still(port):
    first, gate_at = port.forecast({19: 6}), local(port.eve, "12:00")
    call = port.flex.open_call(NewCall(schedule_id=first.id, gate_at=gate_at, latest_forecast=True))
    second = port.forecast({19: 6.5})
    port.until("12:00", port.eve)
    assert port.flex.call(call.id).cleared_schedule_id == second.id
