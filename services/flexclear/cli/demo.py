"""A platform of its own, on which the demo's day is played."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flexclear.cli.children import Child
from flexclear.cli.output import note, say
from flexclear.client import Client
from flexclear.contracts.registry import Role
from flexclear.core.errors import EngineError


def run_demo() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    note("Starting a platform ...")
    with _temporary_platform() as (url, admin_key), ExitStack() as clients:
        from flexclear.cli.demo_day import Play
        from flexclear.studies.oberrhein import winter_day

        day = winter_day()
        admin = clients.enter_context(Client(url, admin_key))

        def join(name: str, role: Role) -> Client:
            admin.registry.create_participant(name, [role])
            return clients.enter_context(Client(url, admin.registry.create_key(name).secret or ""))

        say(day.description)
        play = Play(day, join)
        play.day_ahead()
        play.real_time()
        play.settlement()
        ledger = admin.registry.trial_balance()
        say()
        say(f"The ledger's {ledger.entries} entries sum to {ledger.sum:.2f}.")


@contextmanager
def _temporary_platform() -> Iterator[tuple[str, str]]:
    """Its address and admin key. Settings that name a real database or broker are left out."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("FLEXCLEAR_")}
    with tempfile.TemporaryDirectory(prefix="flexclear-demo-") as folder:
        command = [
            sys.executable,
            "-P",
            "-m",
            "flexclear",
            "serve",
            "--port",
            "0",
            "--data",
            folder,
        ]
        log = Path(folder, "log")
        with (
            log.open("wb") as errors,
            Child("platform", command, None, clean, stdout=subprocess.PIPE, stderr=errors) as child,
        ):
            assert child.process.stdout is not None
            greeting = b"".join(child.process.stdout.readline() for _ in range(3)).decode()
            if not (found := re.search(r"(http://\S+).*: (fc_\S+)", greeting, re.DOTALL)):
                raise EngineError(f"the platform did not start: {log.read_text()}")
            yield found[1], found[2]
