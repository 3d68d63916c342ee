"""APIs on a port: what `serve` and `api` have in common."""

import signal
import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from flexclear.chassis.jobs.sweeper import run_sweeper
from flexclear.chassis.platform import Platform, Service
from flexclear.chassis.web.gateway import gateway
from flexclear.cli.children import Child
from flexclear.core.errors import EngineError, InputError

DASHBOARD = "dashboard"

_KEEP_ALIVE_SECONDS = 75  # longer than nginx's, so that it never sends into a closing connection


def stop_signals() -> list[int]:
    """Catch the signals to stop, and return the list that each is added to."""
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, lambda caught, _: received.append(caught))
    return received


def watch(api: threading.Thread, signals: Sequence[int], children: Sequence[Child] = ()) -> None:
    """Restart children that die, until a signal to stop comes."""
    while not signals:
        if not api.is_alive():
            raise EngineError("the API server has stopped")
        for child in children:
            child.revive()
        time.sleep(0.1)


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}; try another --port") from None


@contextmanager
def serving(
    apps: Mapping[str, ASGIApp], listener: socket.socket, grace_seconds: int
) -> Iterator[threading.Thread]:
    """Serve the apps from a thread. On leaving, the requests under way get time to finish."""
    config = uvicorn.Config(
        gateway(apps, DASHBOARD),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=grace_seconds,
    )
    server = uvicorn.Server(config)
    api = threading.Thread(target=server.run, args=([listener],), daemon=True)
    api.start()
    try:
        while api.is_alive() and not server.started:
            time.sleep(0.01)
        yield api
    finally:
        server.should_exit = True
        api.join(grace_seconds + 2)


@contextmanager
def sweeping(platform: Platform, services: Sequence[Service]) -> Iterator[None]:
    """Run the sweeper in a thread. Leaving also ends the requests that wait for a result."""
    sweeps = [sweep for service in services for sweep in service.sweeps]
    sweeper = threading.Thread(target=run_sweeper, args=(platform, sweeps), daemon=True)
    sweeper.start()
    try:
        yield
    finally:
        platform.stopping.set()
        sweeper.join(3)
