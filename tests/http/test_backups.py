"""Backups, the audit trail, and databases that earlier versions wrote. On either database."""

import json
import lzma
import sqlite3
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DatabaseError

from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import SQLITE_FILE, Database
from flexclear.iso.tables import UploadRow
from tests.support.cases import DAY, TWO_FEEDERS
from tests.support.everything import answers
from tests.support.manual import ROOT
from tests.support.servers import Market, Server, backends, bid, eventually, run
from tests.support.stored import ARCHIVES, is_within

pytestmark = pytest.mark.deployment


@pytest.fixture
def empty(tmp_path, pytestconfig):
    with backends(pytestconfig) as settings:
        yield Server(tmp_path, **settings)


def chain(server, *flags):
    return json.loads(server.cli("audit", "verify", "--json", *flags).stdout)


def test_a_backup_of_a_busy_platform_restores_to_one_that_carries_on(server, empty, tmp_path):
    market = Market(server)
    aggregator, done, call = market.aggregator(100), market.open_call(), market.open_call()
    aggregator.flex.bids.post(done.id, [bid("sold", 0.5, 40)])
    result, posted, file = market.cleared(done.id), [], tmp_path / "backup"
    aggregator.flex.bids.post(call.id, [bid("before", 1, 60)])
    with ThreadPoolExecutor(1) as pool:
        backup = pool.submit(server.cli, "backup", file)
        while not wait([backup], timeout=0.02).done:
            posted.append(name := f"bid {len(posted):05}")
            aggregator.flex.bids.post(call.id, [bid(name + part, 0.001, 99) for part in "ab"])
    assert backup.result().returncode == 0, backup.result().stderr
    assert "exists already" in server.cli("backup", file).stderr

    assert (restored := empty.cli("restore", file)).returncode == 0, restored.stderr
    assert "the database is not empty" in empty.cli("restore", file).stderr
    with empty.start():
        dso, again = empty.user(market.dso.key), empty.user(aggregator.key)
        assert dso.flex.result(done.id) == result
        kept = [stored.id for stored in again.flex.bids.list(call.id)]
        pairs = [name + part for name in posted[: len(kept) // 2] for part in "ab"]
        assert kept == ["before", *pairs]
        cursor = dso.registry.events().next
        dso.flex.clear_call(call.id)
        assert float(dso.flex.result(call.id, 90).cost) == pytest.approx(0.5 * 60, abs=0.01)
        assert "result.published" in [event.type for event in dso.registry.events(cursor).items]
        assert chain(empty)["length"] > 0


def test_a_row_that_is_stored_after_one_that_refers_to_it_is_backed_up(server, tmp_path):
    iso = server.join("operator").iso
    grid = iso.upload_grid("feeder", (ROOT / "examples" / "flex" / "feeder.m").read_bytes())
    iso.upload_load(grid.id, DAY, [{"period": at, "bus": 2, "mw": 1} for at in range(1, 25)])
    server.set_instant(UploadRow.created_at, grid.id)  # PostgreSQL moves a row that changes.
    backup = server.cli("backup", tmp_path / "backup")
    assert backup.returncode == 0, backup.stderr


def test_a_damaged_backup_restores_nothing(server, tmp_path):
    Market(server)
    server.cli("backup", file := tmp_path / "backup")
    whole = file.read_bytes()
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE documents SET content = x'00'")
    for content in (file.read_bytes(), whole[: len(whole) // 2], b"", b"not a database"):
        file.write_bytes(content)
        refused = run("restore", file, "--data", tmp_path / "new")
        assert (refused.returncode, "is not a whole backup" in refused.stderr) == (2, True)
        assert not (tmp_path / "new").exists()


def test_the_audit_trail_refuses_changes_and_shows_those_that_are_forced(empty):
    with empty.start("--no-worker"):
        for _ in range(3):
            empty.join("viewer")
        eventually(lambda: not chain(empty)["waiting"])
    whole, database = chain(empty), Database(Settings(**empty.settings))
    assert whole["length"] >= 6

    def execute(statement):
        with database.writing() as session:
            session.execute(text(statement))

    for change in (
        "DELETE FROM audit",
        "UPDATE audit SET path = 'x'",
        "UPDATE audit SET hash = ''",
    ):
        with pytest.raises(DatabaseError, match="append-only"):
            execute(change)
    for name in ("delete", "update", "relink"):
        execute(f"DROP TRIGGER audit_no_{name}" + " ON audit" * ("database_url" in empty.settings))
    for change, message in (
        (f"DELETE FROM audit WHERE number = {whole['length']}", "was cut off or rewritten"),
        ("DELETE FROM audit WHERE number = 4", "lacks entry 4"),
        ("UPDATE audit SET participant_id = 'x' WHERE number = 2", "entry 2 of the audit trail"),
    ):
        execute(change)
        checked = empty.cli("audit", "verify", "--head", whole["head"])
        assert (checked.returncode, message in checked.stderr) == (1, True)
    database.engine.dispose()


def check_the_register_of_the_first_release(users):
    """The DSO had bought 1 MW, the exchange 1.25 MW of the rest, and 1.25 MW were on offer."""
    [user] = [user for user in users.values() if "aggregator" in user.registry.me().roles]
    moved = {row.id for market in (user.flex, user.drx) for row in market.resources()}
    assert moved == {row.id for row in user.registry.resources()}
    [position] = user.registry.positions(DAY)
    assert (position.sold_mw, position.offered_mw) == pytest.approx((2.25, 1.25), abs=0.01)


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.name)
def test_a_database_of_an_earlier_version_opens_whole(empty, tmp_path, archive):
    (file := tmp_path / SQLITE_FILE).write_bytes(lzma.decompress((archive / "db.xz").read_bytes()))
    then = json.loads(lzma.decompress((archive / "answers.xz").read_bytes()))
    if "database_url" in empty.settings:
        assert empty.cli("restore", file).returncode == 0
    else:
        empty.settings["data_dir"] = tmp_path
    with empty.start():
        users = {name: empty.user(key, name) for name, key in then["keys"].items()}
        now = answers(users.values(), then["answers"])
        assert [
            key for key, answer in then["answers"].items() if not is_within(answer, now.get(key))
        ] == []
        if archive.name == "0.1.0":
            check_the_register_of_the_first_release(users)
        for market, noun in (
            ("flex", "call"),
            ("drx", "auction"),
            ("coupling", "auction"),
            ("iso", "auction"),
        ):
            owner, waiting = then["open"][market]
            client = getattr(users[owner], market)
            getattr(client, f"clear_{noun}")(waiting)
            assert client.result(waiting, 120).verification.passed
        # Its grid has become a first version, whose elements a second one recognises.
        dso = users[then["open"]["flex"][0]].flex
        [grid], [schedule] = dso.grids(), dso.schedules()
        second = dso.upload_version(grid.id, TWO_FEEDERS, schedule.horizon.day)
        assert (second.version, second.changes, second.warnings) == (2, {}, [])
        assert dso.congestions(schedule.id, 120) == dso.idle_awards(grid.id, 2, 120) == []
    assert chain(empty, "--head", then["audit_head"])["length"] > 0
