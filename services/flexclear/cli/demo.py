"""One congested day, played over HTTP against a platform of its own."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from flexclear.cli.children import Child
from flexclear.cli.flex_report import print_result
from flexclear.cli.output import note, print_table, say
from flexclear.client import Client
from flexclear.contracts.flex.api import Call
from flexclear.contracts.registry import Role
from flexclear.core.errors import EngineError

_PATIENCE = 180  # seconds


def run_demo() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    note("Starting a platform ...")
    with _temporary_platform() as (url, admin_key), ExitStack() as clients:
        from flexclear.studies.oberrhein import winter_day

        day = winter_day((datetime.now(UTC) + timedelta(days=1)).date())
        admin = clients.enter_context(Client(url, admin_key))

        def join(name: str, role: Role) -> Client:
            admin.registry.create_participant(name, [role])
            return clients.enter_context(Client(url, admin.registry.create_key(name).secret or ""))

        dso = join("dso", Role.DSO)
        grid = dso.flex.upload_grid("Oberrhein", day.grid)
        schedule = dso.flex.post_schedule(grid.id, day.horizon, day.schedule)
        periods = sorted(
            {congestion.period for congestion in dso.flex.congestions(schedule.id, _PATIENCE)}
        )
        say(f"{day.description} Congested: periods {', '.join(map(str, periods))}.")

        aggregators = {fleet.name: join(fleet.name, Role.AGGREGATOR) for fleet in day.fleets}
        for fleet in day.fleets:
            for bus, capacity_mw in fleet.capacity_mw.items():
                flex = aggregators[fleet.name].flex
                resource = flex.register_resource(grid.id, f"bus {bus}", bus, capacity_mw, ["up"])
                dso.flex.approve_resource(resource.id)

        call = dso.flex.open_call(schedule.id, datetime.now(UTC) + timedelta(hours=1))
        for fleet in day.fleets:
            events = aggregators[fleet.name].registry.events().items
            [heard] = [Call(**event.payload) for event in events if event.type == "call.opened"]
            aggregators[fleet.name].flex.post_bids(heard.id, fleet.bids(heard.needs))

        note("Clearing ...")
        dso.flex.clear_call(call.id)
        result = dso.flex.result(call.id, _PATIENCE)
        say()
        print_result(result, day.horizon)
        awards = {name: client.flex.awards(call.id) for name, client in aggregators.items()}
        rows = [
            (name, len(own), sum(a.mw > 0 for a in own), f"{sum(a.amount for a in own):.2f}")
            for name, own in awards.items()
        ]
        print_table("What each aggregator sees", ["Aggregator", ">Bids", ">Won", ">Paid"], rows)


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
