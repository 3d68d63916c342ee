"""The topology of docker-compose.yml under load, as local processes on loopback.

    python -m benchmarks.deployment

Both flexclear's service and the bare route are one uvicorn process on the same PostgreSQL, and are
asked directly. They take turns, and the median of three rounds counts.
"""

import json
import os
import random
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from itertools import count
from typing import Any

import psutil
import psycopg
from sqlalchemy import MetaData, Table, create_engine

from benchmarks.traffic import Figures, drive, request
from flexclear.contracts.flex.api import NewCall
from flexclear.core.tables import to_csv
from tests.support.cases import DAY, schedule_csv
from tests.support.compose import Stack
from tests.support.servers import GATE, Market, bid, eventually, free_port, status_of

CLIENTS, POLLERS, SECONDS, ROUNDS, TABLE_ROWS, STORED, CLEARINGS = 50, 10, 4, 3, 100_000, 10**6, 60
LEAST_RATE, MOST_BULK = 0.8, 5

Run = Callable[[], Figures]


class Bench:
    def __init__(self, stack: Stack, bare_port: int) -> None:
        self.stack, self.bare_port, self.market = stack, bare_port, Market(stack)
        self.sellers = [self.market.aggregator(1e5) for _ in range(CLIENTS)]
        self.days, self.random = count(1), random.Random(0)
        self.url = stack.database_url()
        self.engine = create_engine(self.url.replace("postgresql", "postgresql+psycopg", 1))
        [self.finished] = self.calls_with_bids(1)
        self.market.cleared(self.finished)

    def new_call(self) -> str:
        horizon = DAY.model_copy(update={"day": DAY.day + timedelta(next(self.days))})
        flex, load = self.market.dso.flex, schedule_csv({18: 11, 19: 12, 20: 11})
        flex.congestions((schedule := flex.post_schedule(self.market.grid.id, horizon, load)).id)
        return flex.open_call(NewCall(schedule_id=schedule.id, gate_at=GATE)).id

    def calls_with_bids(self, number: int) -> list[str]:
        calls = [self.new_call() for _ in range(number)]
        for call in calls:
            bids = [bid(f"b{n}", 0.1, 40 + n, 18 + n % 3, payback_factor=1) for n in range(100)]
            self.sellers[0].flex.bids.post(call, bids)
        return calls

    def posts(self, with_key: bool, **place: object) -> Figures:
        path = f"/v1/flex/calls/{self.new_call()}/bids"

        def client(key: str) -> Callable[[int], bytes]:
            def post(number: int) -> bytes:
                once = {"Idempotency-Key": uuid.uuid4().hex} if with_key else {}
                return request(
                    "POST", path, {"Authorization": f"Bearer {key}"} | once, one(number, **place)
                )

            return post

        return drive(
            self.stack.ports["flex"], [client(seller.key) for seller in self.sellers], SECONDS
        )

    def bare_posts(self) -> Figures:
        headers = {"Content-Type": "application/json"}
        clients = [lambda number: request("POST", "/bids", headers, one(number))] * CLIENTS
        return drive(self.bare_port, clients, SECONDS)

    def polls(self) -> Figures:
        path, key = f"/v1/flex/calls/{self.finished}/result", self.market.dso.key
        poll = request("GET", path, {"Authorization": f"Bearer {key}"})
        return drive(self.stack.ports["flex"], [lambda _: poll] * POLLERS, SECONDS)

    def bare_polls(self) -> Figures:
        with psycopg.connect(self.url) as connection:
            [(name,)] = connection.execute("SELECT id FROM bare_bids LIMIT 1")
        poll = request("GET", f"/bids/{name}", {})
        return drive(self.bare_port, [lambda _: poll] * POLLERS, SECONDS)

    def table_seconds(self, with_peers: bool = True) -> list[float]:
        """Over HTTP; then the same rows into the same table, by SQLAlchemy and by COPY."""
        draw, seller, call = self.random.uniform, self.sellers[1], self.new_call()
        rows = [
            bid(f"b{n}", round(draw(0.001, 1), 4), round(draw(0, 500), 2), 1 + n % 24)
            for n in range(TABLE_ROWS)
        ]
        content = to_csv(list(rows[0]), (list(row.values()) for row in rows))
        seconds = [timed(lambda: seller.flex.bids.post(call, content))]
        zeros = dict.fromkeys(("min_quantity_mw", "reactive_mvar_per_mw", "payback_factor"), 0.0)
        for peer, owner in zip(
            (self.insert, self.copy) * with_peers, self.sellers[2:], strict=False
        ):
            stored = [row | zeros | {"call_id": call, "aggregator": owner.id} for row in rows]
            seconds.append(peer("flex_bids", stored))
        return seconds

    def insert(self, name: str, stored: list[dict[str, Any]]) -> float:
        """Return the seconds that SQLAlchemy's bulk insert takes."""
        table = Table(name, MetaData(), autoload_with=self.engine)

        def insert() -> None:
            with self.engine.begin() as connection:
                connection.execute(table.insert(), stored)

        return timed(insert)

    def copy(self, name: str, stored: list[dict[str, Any]]) -> float:
        """Return the seconds that PostgreSQL's COPY takes."""
        statement = f"COPY {name} ({', '.join(stored[0])}) FROM STDIN"

        def copy() -> None:
            with psycopg.connect(self.url) as server, server.cursor().copy(statement) as stream:
                for row in stored:
                    stream.write_row([*row.values()])

        return timed(copy)

    def clearings_per_minute(self, calls: Sequence[str]) -> float:
        flex, started = self.market.dso.flex, time.perf_counter()
        for call in calls:
            flex.clear_call(call)
        assert all(flex.result(call).verification.passed for call in calls)
        return 60 * len(calls) / (time.perf_counter() - started)

    def polls_while_solving(self) -> Figures:
        calls = self.calls_with_bids(2 * CLEARINGS)
        last = [self.market.dso.flex.clear_call(call) for call in calls][-1]
        figures = self.polls()
        assert self.market.dso.registry.job(last.id).status == "queued", "the workers ran dry"
        for job in self.market.dso.registry.jobs(only_unfinished=True):
            self.market.dso.http.post(f"/v1/registry/jobs/{job.id}/cancel")
        return figures

    def stored_bids(self) -> int:
        with psycopg.connect(self.url) as connection:
            return next(connection.execute("SELECT count(*) FROM flex_bids"))[0]


def one(number: int, **place: object) -> bytes:
    return json.dumps(bid(uuid.uuid4().hex, 0.1, 50, 1 + number % 24) | place).encode()


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(runs: dict[str, Run]) -> list[float]:
    """Prints each, and gives the rates as shares of the first one's."""
    rounds = [[run() for run in runs.values()] for _ in range(ROUNDS)]
    medians = [
        sorted(figures, key=lambda f: f.per_second)[ROUNDS // 2]
        for figures in zip(*rounds, strict=True)
    ]
    shares = [median.per_second / medians[0].per_second for median in medians]
    for name, figures, share in zip(runs, medians, shares, strict=True):
        print(f"  {name:<34}{figures}, {share:.2f} of the peer's rate", flush=True)
    return shares


def requests_and_tables(bench: Bench) -> bool:
    print(f"With {bench.stored_bids():,} bids stored")
    _, share, _ = in_turns(
        {
            "Bare insert": bench.bare_posts,
            "One bid": lambda: bench.posts(with_key=False),
            "One bid, with an Idempotency-Key": lambda: bench.posts(with_key=True),
        }
    )
    in_turns({"Bare read": bench.bare_polls, "Poll of a result": bench.polls})
    print(f"  {'Poll while both workers solve':<34}{bench.polls_while_solving()}")
    ours, inserted, copied = bench.table_seconds()
    print(
        f"  {TABLE_ROWS:,} rows: {ours:.2f} s, {ours / inserted:.1f} times a bulk insert "
        f"({inserted:.2f} s) and {ours / copied:.1f} times COPY ({copied:.2f} s)"
    )
    return share >= LEAST_RATE and ours <= MOST_BULK * min(inserted, copied)


@contextmanager
def bare_route(stack: Stack) -> Iterator[int]:
    port, url = free_port(), stack.database_url().replace("postgresql", "postgresql+psycopg", 1)
    command = ["-m", "uvicorn", "benchmarks.bare_route:app", f"--port={port}", "--log-level=error"]
    env = os.environ | {"BARE_DATABASE_URL": url}
    with subprocess.Popen([sys.executable, *command], env=env) as process:
        try:
            eventually(lambda: status_of(f"http://127.0.0.1:{port}/docs"))
            yield port
        finally:
            process.terminate()


def main() -> int:
    with Stack({"FLEXCLEAR_REQUESTS_PER_SECOND": "1e6"}) as stack, bare_route(stack) as port:
        bench = Bench(stack, port)
        met = requests_and_tables(bench)
        while bench.stored_bids() < STORED:
            bench.table_seconds(with_peers=False)
        met &= requests_and_tables(bench)
        batches = [bench.calls_with_bids(CLEARINGS) for _ in range(2)]
        two = bench.clearings_per_minute(batches[0])
        for name in ("flex", "dashboard", "worker"):
            memory = sum(process.memory_full_info().pss for process in stack[name].family())
            print(f"Memory of {name}: {memory / 1e6:,.0f} MB")
        stack.containers["worker"][1].stop()
        single = bench.clearings_per_minute(batches[1])
        print(f"Clearings a minute: {single:.0f} with one worker, {two:.0f} with two")
        with psycopg.connect(bench.url) as connection:
            [(size,)] = connection.execute("SELECT pg_total_relation_size('flex_bids')")
        print(f"{size / bench.stored_bids():.0f} bytes a bid, on {psutil.cpu_count()} cores")
    return not met


if __name__ == "__main__":
    sys.exit(main())
