"""A platform of its own, on which the demo's day is played."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from flexclear.cli.children import Child
from flexclear.cli.demo.cast import OPERATOR, Cast
from flexclear.cli.output import note, say
from flexclear.core.errors import EngineError, InputError


def run_demo(data: Path | None, port: int, keep_serving: bool) -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if data and data.exists() and any(data.iterdir()):
        raise InputError(f"{data} is not empty: give the demo a new directory")
    note("Starting a platform ...")
    with _platform(data, port) as (url, admin_key, child), ExitStack() as clients:
        _play(cast := Cast(url, admin_key, clients))
        say()
        say(f"The dashboard is at {url}. Each of these links signs in:", "bold")
        for name in (OPERATOR, "heat-pumps", "admin"):
            say(f"{name:<12}{url}/#key={cast.keys[name]}")
        if not keep_serving:
            again = f"flexclear serve --data {data} --port {url.rpartition(':')[2]}"
            say(f"They work again with: {again}" if data else "It stops now; --serve keeps it up.")
            return
        say("Serving until Ctrl-C.")
        with suppress(KeyboardInterrupt):
            raise EngineError(f"the platform ended with code {child.process.wait()}")


def _play(cast: Cast) -> None:
    from flexclear.cli.demo import commitment, exchange, flex, weather, zones
    from flexclear.studies.oberrhein import winter_day

    day = winter_day()
    today = datetime.now(ZoneInfo(day.horizon.timezone)).date()
    tomorrow = day.horizon.model_copy(update={"day": today + timedelta(1)})
    say(day.description)
    play = flex.Play(day, cast)
    play.day_ahead()
    play.real_time()
    play.settlement()
    play.call_for(tomorrow)
    flex.heading("6. The other markets, on made-up data too")
    weather.forecast_prices(cast.operator, day.horizon)
    say(exchange.play(cast, day.horizon, tomorrow))
    say(zones.play(cast, day.horizon, tomorrow))
    say(commitment.play(cast, day.horizon))
    ledger = cast.admin.registry.trial_balance()
    say(f"The ledger's {ledger.entries:,} entries sum to {ledger.sum:.2f}.")


@contextmanager
def _platform(data: Path | None, port: int) -> Iterator[tuple[str, str, Child]]:
    """Start a platform, and yield its address, admin key and process. It uses no real database."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("FLEXCLEAR_")}
    with tempfile.TemporaryDirectory(prefix="flexclear-demo-") as folder:
        flags = ["--port", str(port), "--data", str(data or folder)]
        command = [sys.executable, "-P", "-m", "flexclear", "serve", *flags]
        log = Path(folder, "log")
        with (
            log.open("wb") as errors,
            Child("platform", command, clean, stdout=subprocess.PIPE, stderr=errors) as child,
        ):
            assert child.process.stdout is not None
            greeting = b"".join(child.process.stdout.readline() for _ in range(3)).decode()
            if not (found := re.search(r"(http://\S+).*: (fc_\S+)", greeting, re.DOTALL)):
                raise EngineError(f"the platform did not start: {log.read_text()}")
            yield found[1], found[2], child
