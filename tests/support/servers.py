"""Real `flexclear serve` processes, and participants to talk to them."""

import itertools
import os
import re
import select
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from unittest import mock

import httpx
import psutil
import psycopg
import redis
from sqlalchemy import update

from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import Database
from flexclear.client import Client
from flexclear.client.transport import tls_context
from flexclear.contracts.flex.api import NewCall
from flexclear.contracts.flex.real_time import NewUpdate
from tests.support.cases import DAY, TWO_FEEDERS, schedule_csv
from tests.support.commands import invoke

FLEXCLEAR = [sys.executable, "-m", "flexclear"]
GATE = "2099-01-01T00:00:00Z"
_numbers, _ports = itertools.count(1), itertools.count()
_FIRST_PORT = 10_000 + 1000 * (os.getpid() % 22)
_PLAIN = httpx.Client(limits=httpx.Limits(max_keepalive_connections=0), timeout=30)


def environment(**settings):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("FLEXCLEAR_")}
    return clean | {f"FLEXCLEAR_{name.upper()}": str(value) for name, value in settings.items()}


def run(*arguments, command=FLEXCLEAR, cwd=None, **settings):
    return subprocess.run(
        [*command, *map(str, arguments)],
        env=environment(**settings),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=240,
    )


def run_here(*arguments, **settings):
    """Run a command in this process, which saves the seconds that importing the engines takes."""
    with mock.patch.dict(os.environ, environment(**settings), clear=True):
        return invoke(*arguments)


def eventually(condition, seconds=60, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return value


def free_port():
    """Below the ports that the kernel hands out, so that none is taken in the meantime."""
    while True:
        port = _FIRST_PORT + next(_ports) % 1000
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def status_of(url):
    with suppress(httpx.TransportError):
        return _PLAIN.get(url).status_code


def still_running(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if runs(process)]


@contextmanager
def backends(config):
    """The settings for a new database and broker prefix, if the run names servers."""
    postgres, broker = config.getoption("--postgres"), config.getoption("--redis")
    name, settings = f"flexclear_test_{uuid.uuid4().hex}", {}
    if postgres:
        with psycopg.connect(postgres, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        settings["database_url"] = f"{postgres.rpartition('/')[0]}/{name}"
    if broker:
        settings |= {"broker_url": broker, "broker_prefix": f"{name}:"}
    try:
        yield settings
    finally:
        if postgres:
            with psycopg.connect(postgres, autocommit=True) as connection:
                connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
        if broker:
            with redis.Redis.from_url(broker) as connection:
                for key in connection.scan_iter(f"{name}:*"):
                    connection.delete(key)


class Site:
    """A platform at `url`, however it is run."""

    def __init__(self):
        self.url, self.admin_key, self._users = None, None, []

    def close_users(self):
        for user in self._users:
            user.close()
            user.http.close()

    def user(self, key, participant_id=None):
        self._users.append(User(self.url, key, participant_id))
        return self._users[-1]

    def join(self, *roles):
        name = f"{roles[0]}-{next(_numbers)}"
        with Client(self.url, self.admin_key) as admin:
            admin.registry.create_participant(name, roles)
            return self.user(admin.registry.create_key(name).secret, name)


class Server(Site):
    def __init__(self, folder, command=FLEXCLEAR, **settings):
        super().__init__()
        self.folder, self.command = folder, command
        self.settings = {"data_dir": folder / "data"} | settings
        self.port, self.process = 0, None

    def start(self, *flags):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [*self.command, "serve", "--port", str(self.port), *flags],
                env=environment(**self.settings),
                cwd=self.folder,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        output = select.poll()  # select() fails once a long run has 1,024 files open.
        output.register(self.process.stdout, select.POLLIN)
        assert output.poll(60_000), self.log()
        self.greeting = "".join(self.process.stdout.readline() for _ in range(3))
        found = re.search(r"http://127.0.0.1:(\d+)", self.greeting)
        assert found, self.log()
        self.url, self.port = found[0], int(found[1])
        if key := re.search(r"fc_\S+", self.greeting):
            self.admin_key = key[0]
        return self

    def start_api(self, name):
        self.port = self.port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [*self.command, "api", name, "--port", str(self.port)],
                env=environment(**self.settings),
                stdout=subprocess.PIPE,
                stderr=log,
            )
        eventually(lambda: status_of(f"{self.url}/ready") == 200)
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait(30)
        self.process.stdout.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close_users()
        self.stop()

    def log(self):
        return (self.folder / "log").read_text()

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def workers(self):
        return [child for child in self.descendants() if "worker" in " ".join(child.cmdline())]

    @contextmanager
    def workers_frozen(self):
        frozen = self.workers()
        for process in frozen:
            process.suspend()
        try:
            yield
        finally:
            for process in frozen:
                process.resume()

    def cli(self, *arguments):
        return run(*arguments, command=self.command, cwd=self.folder, **self.settings)

    def cli_here(self, *arguments):
        return run_here(*arguments, **self.settings)

    def set_instant(self, column, subject_id, seconds=0):
        """Set an instant in the database to so many seconds from now, instead of waiting for it."""
        instant = datetime.now(UTC) + timedelta(seconds=seconds)
        self.set_cell(column, subject_id, instant)
        return instant

    def set_cell(self, column, subject_id, value):
        with self.database() as database, database.writing() as session:
            session.execute(update(column.class_).filter_by(id=subject_id).values({column: value}))

    @contextmanager
    def database(self):
        database = Database(Settings(**self.settings | {"uftp_signing_keys": {}}))
        yield database
        database.engine.dispose()


class User(Client):
    """The typed client, and beside it plain HTTP with the same key."""

    def __init__(self, url, key, participant_id):
        super().__init__(url, key, retries=9)
        self.id, self.key = participant_id, key
        headers = {"Authorization": f"Bearer {key}"}
        self.http = httpx.Client(base_url=url, headers=headers, timeout=90, verify=tls_context())


class Market:
    """A DSO whose feeder of 10 MVA carries 11 MW in one period."""

    def __init__(self, server, horizon=DAY, period=19):
        self.server, self.dso = server, server.join("dso")
        self.grid = self.dso.flex.upload_grid("two feeders", TWO_FEEDERS)
        self.schedule = self.dso.flex.post_schedule(
            self.grid.id, horizon, schedule_csv({period: 11})
        )
        self.congestions = self.dso.flex.congestions(self.schedule.id, timeout=90)

    def open_call(self, seconds=None):
        gate = GATE if seconds is None else datetime.now(UTC) + timedelta(seconds=seconds)
        return self.dso.flex.open_call(NewCall(schedule_id=self.schedule.id, gate_at=gate))

    def cleared(self, call_id):
        self.dso.flex.clear_call(call_id)
        return self.dso.flex.result(call_id, timeout=90)

    def updated(self, table, **query):
        posted = self.dso.flex.post_update(self.schedule.id, table, NewUpdate(**query))
        return self.dso.flex.checked_update(posted.id, timeout=90)

    def aggregator(self, capacity_mw=5, buses=(3,)):
        user = self.server.join("aggregator")
        for bus in buses:
            resource = user.flex.register_resource(
                self.grid.id, f"at {bus}", bus, capacity_mw, ["up"]
            )
            self.dso.flex.approve_resource(resource.id)
        return user


def bid(name, mw, price, period=19, bus=3, **terms):
    place = {"id": name, "bus": bus, "period": period, "direction": "up"}
    return place | {"quantity_mw": mw, "price_per_mwh": price} | terms


def forecast(mw_by_period):
    return [
        {"period": p, "element": "load", "index": 1, "p_mw": mw} for p, mw in mw_by_period.items()
    ]


def meter_rows(mw_by_period, resource="at 3"):
    return [{"resource": resource, "period": p, "mw": mw} for p, mw in mw_by_period.items()]
