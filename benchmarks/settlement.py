"""Storing a month of quarter-hours for 10,000 meters, settling it, and bidding in the meantime.

    python -m benchmarks.settlement [--meters N] [--postgres URL] [--only sqlite|postgresql]

The peer is PostgreSQL's COPY of the same file into a table without any index. Each case has a new
`flexclear serve`. The awards are booked straight into its database, since clearing is not measured.
"""

import argparse
import multiprocessing
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import psutil
import psycopg

from benchmarks.register import connections
from flexclear.chassis.settlement.lines import new_line, open_lines
from flexclear.cli.services import all_services
from flexclear.core.money import payment
from flexclear.core.settlement_terms import SettlementTerms
from flexclear.core.tables import to_csv
from flexclear.core.time import Horizon
from tests.support.servers import Market, Server, backends, bid

MOST_COPIES, MOST_BYTES, MOST_GROWTH, MOST_WAIT = 3, 2 * 10**9, 12, 5
AGGREGATORS, DAYS = 10, 31
FIRST_DAY = Horizon(day=date(2026, 1, 1), timezone="Europe/Berlin", period_minutes=15)
TERMS = SettlementTerms(baseline="x_of_y", penalty_per_mwh=100).model_dump()
_BID_PAUSE_SECONDS, _IDLE_SECONDS = 0.02, 20


def write_month(path: Path, meters: list[str]) -> int:
    starts = [FIRST_DAY.start + timedelta(minutes=15 * at) for at in range(96 * DAYS)]
    stamps, draw = [f"{start:%Y-%m-%dT%H:%M:%SZ}" for start in starts], np.random.default_rng(22)
    kwh = [f"{wh / 1000:.3f}" for wh in range(2000)]
    with path.open("w") as file:
        file.write("meter,start,kWh\n")
        for meter in meters:
            values = zip(stamps, draw.integers(len(kwh), size=len(stamps)).tolist(), strict=True)
            file.write("".join(f"{meter},{stamp},{kwh[wh]}\n" for stamp, wh in values))
    return len(meters) * len(stamps)


def copy_seconds(url: str, path: Path) -> float:
    with psycopg.connect(url) as connection, path.open("rb") as file:
        connection.execute("CREATE TABLE copied (meter text, start timestamptz, kwh float8)")
        began = time.perf_counter()
        with connection.cursor().copy(
            "COPY copied FROM STDIN (FORMAT csv, HEADER, FREEZE)"
        ) as copy:
            while piece := file.read(2**20):
                copy.write(piece)
        connection.commit()
        return time.perf_counter() - began


def bid_until(stop, url: str, key: str, call_id: str, answer) -> None:
    """Post one bid after another, and send back how long each took."""
    seconds = []
    with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, timeout=60) as http:
        for number in count():
            if stop.wait(_BID_PAUSE_SECONDS):
                break
            began = time.perf_counter()
            posted = http.post(
                f"/v1/flex/calls/{call_id}/bids", json=[bid(f"b{number}", 0.0001, 50)]
            )
            seconds.append(time.perf_counter() - began)
            posted.raise_for_status()
    answer.send(seconds)


class Case:
    def __init__(self, server: Server, meters: list[str]) -> None:
        self.server, self.market = server, Market(server)
        self.dso, grid_id = self.market.dso, self.market.grid.id
        self.dso.flex.connections.put(
            grid_id, to_csv(["connection", "bus"], ([name, 3] for name in meters))
        )
        self.resources = []
        for number in range(AGGREGATORS):
            user, own = server.join("aggregator"), meters[number::AGGREGATORS]
            rows = ([name, name, 0.005] for name in own)
            user.flex.register_resources(grid_id, to_csv(["name", "connection", "up_mw"], rows))
            self.resources += user.registry.resources()
        self.dso.flex.decide_resources(
            grid_id, to_csv(["resource", "decision"], ([name, "approve"] for name in meters))
        )

    def award(self, resources, periods, days=(28,), each: int = 1) -> int:
        """Book orders of 2 kW for each of these resources, and return the number of lines."""
        with self.server.database() as database:
            for day in days:
                horizon = FIRST_DAY.model_copy(update={"day": date(2026, 1, day)})
                lines = [
                    new_line(
                        horizon,
                        "firm",
                        payment(0.002 / each, 0.25, 200),
                        market="flex",
                        subject_id=f"call {day}",
                        bid=f"{own.name} {number}",
                        payer_id=self.dso.id,
                        payee_id=own.aggregator_id,
                        terms=TERMS,
                        location=f"grid/connection/{own.connection}",
                        meters=[own.id],
                        period=period,
                        ordered_mw=0.002 / each,
                        price_per_mwh=200.0,
                        is_named=True,
                    )
                    for own in resources
                    for period in periods
                    for number in range(each)
                ]
                with database.writing() as session:
                    open_lines(session, lines)
        return len(lines) * len(days)

    @contextmanager
    def bidding(self, p99: list[float]):
        """Another process bids into a new call, and its 99th percentile is appended to `p99`."""
        seller, context = self.market.aggregator(), multiprocessing.get_context("spawn")
        stop, (received, answer) = context.Event(), context.Pipe(duplex=False)
        given = stop, self.server.url, seller.key, self.market.open_call().id, answer
        (process := context.Process(target=bid_until, args=given)).start()
        time.sleep(5)  # It imports and warms up.
        before = time.perf_counter()
        yield
        lasted = time.perf_counter() - before
        stop.set()
        seconds = np.array(received.recv()[::-1])
        process.join()
        p99.append(
            float(np.percentile(seconds[np.cumsum(seconds + _BID_PAUSE_SECONDS) <= lasted], 99))
        )

    @contextmanager
    def memory(self, peak: list[int]):
        """Append the memory that all the platform's processes take at first, and at the most."""
        processes, stop = (
            [psutil.Process(self.server.process.pid), *self.server.descendants()],
            threading.Event(),
        )
        peak += [sum(own.memory_full_info().pss for own in processes)] * 2

        def watch() -> None:
            while not stop.wait(1):
                with suppress(psutil.NoSuchProcess):
                    peak[-1] = max(peak[-1], sum(own.memory_full_info().pss for own in processes))

        (thread := threading.Thread(target=watch)).start()
        yield
        stop.set()
        thread.join()

    def upload(self, path: Path, rows: int, lines: int) -> tuple[float, float]:
        """Return the seconds until the file is stored, and those that settling then takes."""
        began = time.perf_counter()
        upload_id = self.dso.flex.post_meter_file(path, timeout=None).upload_id
        while not (upload := self.dso.flex.meter_upload(upload_id)).is_stored:
            assert upload.receipt.is_pending, upload
            time.sleep(0.25)
        stored = time.perf_counter()
        receipt = self.dso.flex.meter_upload(upload_id, 3600).receipt
        assert (receipt.accepted, receipt.settled) == (rows, lines), receipt
        return stored - began, time.perf_counter() - stored

    def one_reading(self, resource, period: int, lines: int) -> float:
        rows = [{"resource": resource.id, "period": period, "mw": 0.02}]
        began = time.perf_counter()
        receipt = self.dso.flex.post_readings(
            FIRST_DAY.model_copy(update={"day": date(2026, 1, 30)}), rows
        )
        assert receipt.corrected + receipt.settled == lines, receipt
        return time.perf_counter() - began


@contextmanager
def new_case(folder: Path, postgres: str | None, meters: list[str]):
    config = SimpleNamespace(getoption=lambda name: postgres if name == "--postgres" else None)
    with (
        tempfile.TemporaryDirectory(dir=folder) as own,
        backends(config) as backend,
        Server(Path(own), **backend, log_level="warning").start() as server,
    ):
        yield Case(server, meters)


def single_readings(name: str, case: Case) -> None:
    first, second, third, *_ = case.resources
    print(f"{name}: a reading that no award rests on takes {case.one_reading(first, 90, 0):.2f} s")
    for resource, each in ((second, 600), (third, 6000)):
        seconds = case.one_reading(resource, 73, case.award([resource], [73], [30], each))
        print(f"{name}: a reading for {each:,} bids on one meter takes {seconds:.2f} s", flush=True)


def run_on(
    name: str, postgres: str | None, path: Path, meters: list[str], rows: int, copied: float
) -> bool:
    settling, is_met = [], True
    for periods, days in (([73], [28]), (range(73, 78), [28, 29])):
        with new_case(path.parent, postgres, meters) as case:
            lines, p99, peak = case.award(case.resources, periods, days), [], []
            with case.bidding(p99):
                time.sleep(_IDLE_SECONDS)
            with case.bidding(p99), case.memory(peak):
                stored, settled = case.upload(path, rows, lines)
            settling.append(settled)
            idle_ms, busy_ms = (1000 * seconds for seconds in p99)
            print(
                f"{name}, {lines:,} lines: stored in {stored:.1f} s, {stored / copied:.2f} times "
                f"COPY, within {peak[1] / 1e6:,.0f} MB ({peak[0] / 1e6:,.0f} MB idle); "
                f"settled in {settled:.1f} s; p99 of bids "
                f"{idle_ms:.1f} ms idle and {busy_ms:.1f} ms busy, {busy_ms / idle_ms:.1f} times",
                flush=True,
            )
            is_met &= stored <= MOST_COPIES * copied and peak[1] <= MOST_BYTES
            is_met &= p99[1] <= MOST_WAIT * p99[0]
            if len(settling) == 2:
                single_readings(name, case)
    print(f"{name}: ten times the lines take {settling[1] / settling[0]:.1f} times as long")
    return is_met and settling[1] <= MOST_GROWTH * settling[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=10_000)
    parser.add_argument("--postgres", default="postgresql://postgres@127.0.0.1:5432/postgres")
    parser.add_argument("--only", choices=["sqlite", "postgresql"])
    given, results = parser.parse_args(), []
    all_services()
    with tempfile.TemporaryDirectory() as folder:
        path, meters = Path(folder, "month.csv"), connections(1, given.meters)
        rows = write_month(path, meters)
        config = SimpleNamespace(
            getoption=lambda name: given.postgres if name == "--postgres" else None
        )
        with backends(config) as backend:
            copied = copy_seconds(backend["database_url"], path)
        print(
            f"COPY of {rows:,} rows, {path.stat().st_size / 1e6:,.0f} MB: {copied:.1f} s",
            flush=True,
        )
        for name, url in {"postgresql": given.postgres, "sqlite": None}.items():
            if given.only in (None, name):
                results.append(run_on(name, url, path, meters, rows, copied))
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
