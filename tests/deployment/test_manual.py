"""The shell commands in the README and in docs/, run as they are printed."""

import re

import psycopg
import pytest

from tests.support.manual import ROOT, examples, shell
from tests.support.servers import FLEXCLEAR, Market, Server, bid, eventually, free_port
from tests.support.shapeshifter import DSO_PRIVATE, DSO_PUBLIC, key_pair

# The other pages' commands need Docker, a running platform, or an hour.
PAGES = ROOT / "README.md", "commitment.md", "coupling.md", "exchange.md", "tariffs.md"
COMMANDS = {
    line.partition("#")[0].strip()
    for page in PAGES
    for line in "".join(examples(page, "sh")).splitlines()
    if line.startswith("flexclear") and not line.startswith("flexclear serve")
}
OWN_FILES = {
    "prices.csv": "series/entsoe-prices-fi-2020.csv",
    "omie.txt": "series/omie-prices-2020-10-22.txt",
    "2020-07-06.json": "pglib-uc/2020-07-06.json",
    "pglib_opf_case118_ieee.m": "pglib-opf/pglib_opf_case118_ieee.m",
}


@pytest.mark.parametrize("command", sorted(COMMANDS))
def test_a_command_that_needs_no_server_prints_its_figures(command, tmp_path, request):
    for name in OWN_FILES.keys() & command.split():
        (tmp_path / name).symlink_to(request.getfixturevalue("shared_data") / OWN_FILES[name])
    assert len(re.findall(r"\d\.\d", shell(command, tmp_path))) >= 3


def test_a_backup_is_restored_with_its_audit_trail(tmp_path):
    _, backups, audits = examples("deployment.md", "sh")
    (backup, restore), (verify, verify_head) = backups.splitlines(), audits.splitlines()
    with Server(tmp_path).start("--no-worker") as server:
        name, old = server.join("viewer").id, {"FLEXCLEAR_DATA_DIR": "data"}
        head = eventually(lambda: re.search(r"[0-9a-f]{64}", shell(verify, tmp_path, **old)))[0]
        shell(backup, tmp_path, **old)
    script = [restore, verify_head.replace("HASH", head), "flexclear participants list"]
    assert name in shell("\n".join(script), tmp_path)


def test_serve_runs_on_the_postgresql_and_redis_that_are_named(stack, tmp_path):
    [script] = examples("operation.md", "sh")
    *exports, serve = script.splitlines()
    with psycopg.connect(stack.database_url(), autocommit=True) as connection:
        connection.execute("CREATE DATABASE served")
    database = f"{stack.database_url().rpartition('/')[0]}/served"
    broker = stack["migrate"].settings["FLEXCLEAR_BROKER_URL"]
    exported = re.sub(r"redis://\S+", broker, "\n".join(exports))
    exported = re.sub(r"postgresql://\S+", database, exported)
    assert serve == "flexclear serve"
    command = ["bash", "-c", f'{exported}\nexec "$@"', "bash", *FLEXCLEAR]
    with Server(tmp_path, command, broker_prefix="served:").start() as server:
        market = Market(server)
        market.aggregator().flex.bids.post((call := market.open_call()).id, [bid("a", 2, 50)])
        assert float(market.cleared(call.id).cost) == pytest.approx(50, abs=0.1)
    with psycopg.connect(database) as connection:
        assert (market.dso.id,) in connection.execute("SELECT id FROM participants").fetchall()


def test_an_aggregator_gets_from_its_key_to_its_first_order(tmp_path):
    public, private = key_pair(1)
    words = {
        "DSO_PRIVATE_KEY": DSO_PRIVATE,
        "DSO_PUBLIC_KEY": DSO_PUBLIC,
        "AGGREGATOR_PRIVATE_KEY": private,
        "AGGREGATOR_PUBLIC_KEY": public,
        "8081": str(free_port()),
    }
    serve, parties, point, aggregator = (
        re.sub("|".join(words), lambda found: words[found[0]], code).strip()
        for code in examples("shapeshifter.md", "sh")
    )
    script = "\n".join(
        [
            *examples("walkthrough.md", "bash")[:4],
            parties,
            point,
            f"{aggregator} >said &",
            "trap 'kill $!' EXIT",
            "says() { timeout 90 sh -c \"until grep -q '$1' said; do sleep 0.2; done\"; }",
            """CALL=$(api $DSO /v1/flex/calls -d '{"schedule_id": "'$SCHEDULE'",
                "gate_at": "2099-01-13T14:00:00Z"}' | field id)""",
            "says 'Offer: Accepted'",
            "api $DSO /v1/flex/calls/$CALL/clear -X POST",
            "says Order",
            "cat said",
        ]
    )
    keys = re.fullmatch(r"FLEXCLEAR_UFTP_SIGNING_KEYS='(.*)' flexclear serve", serve)[1]
    with Server(tmp_path, uftp_signing_keys=keys).start() as server:
        printed = shell(script, tmp_path, URL=server.url, ADMIN=server.admin_key)
    assert "Order: {19: -500000} W for 60.0000 EUR" in printed
