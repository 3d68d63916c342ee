"""Databases kept from released versions. `python -m tests.support.stored` adds this version's."""

import json
import lzma
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from tests.support.everything import Everything, readings
from tests.support.servers import Server

FOLDER = Path(__file__).parents[1] / "stored"
ARCHIVES = sorted(FOLDER.glob("*/"))


def is_within(then, now):
    """Whether an answer still says all that it said. A later version may add fields."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(name in now and is_within(value, now[name]) for name, value in then.items())
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(is_within, then, now))
    return then == now


def write_archive(target):
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)).start() as server:
        held = Everything(server)
        users = [*held.users, server.user(server.admin_key, "admin")]
        owners = {
            "flex": (held.market.dso.id, held.open["flex/calls"]),
            "drx": (held.exchange.operator.id, held.open["drx/auctions"]),
            "coupling": (held.zones.operator.id, held.open["coupling/auctions"]),
            "iso": (held.system.operator.id, held.open["iso/auctions"]),
        }
        notes = {
            "keys": {user.id: user.key for user in users},
            "open": owners,
            "audit_head": json.loads(server.cli("audit", "verify", "--json").stdout)["head"],
            "answers": readings(users, held.cleared, held.open),
        }
        server.cli("backup", file := Path(folder, "backup")).check_returncode()
        target.mkdir(parents=True)
        (target / "db.xz").write_bytes(lzma.compress(file.read_bytes()))
        (target / "answers.xz").write_bytes(lzma.compress(json.dumps(notes).encode()))


if __name__ == "__main__":
    if (new := FOLDER / version("flexclear")).exists():
        sys.exit(f"{new} exists, and a released version's database is never written again")
    write_archive(new)
