"""What a running process holds, and what a service brings to it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from fastapi import APIRouter
from prometheus_client.registry import Collector
from sqlalchemy import Select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import add_key, new_service_key
from flexclear.chassis.jobs.broker import Broker
from flexclear.chassis.jobs.jobs import jobs_to_send
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import Database, serialise
from flexclear.contracts.registry import Scope

RowT = TypeVar("RowT")


class Platform:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.broker = Broker(settings)
        self.stopping = threading.Event()
        self._secrets: dict[tuple[str, ...], str] = {}

    def service_key(self, service: str, *scopes: Scope) -> str:
        """This process's own key for calls to other services. Its secret is only in memory."""
        if (service, *scopes) not in self._secrets:
            with self.database.writing() as session:
                secret = add_key(session, new_service_key(service, scopes))
            self._secrets[service, *scopes] = secret
        return self._secrets[service, *scopes]

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        """Write, and once that is committed wake a worker for each job that was queued."""
        with self.database.writing() as session:
            yield session
        if messages := jobs_to_send(session):
            self.broker.wake(messages)

    def sweep(self, query: Select[RowT], lock: str, act: Callable[[Session, RowT], None]) -> None:
        """Act on each row that is found. An idle platform only looks, and takes no write lock."""
        with self.database.reading() as session:
            if session.scalar(query.limit(1)) is None:
                return
        with self.transaction() as session:
            serialise(session, lock)
            for row in session.scalars(query).all():
                act(session, row)


@dataclass(frozen=True)
class Service:
    name: str
    """The service's routes are under /v1/<name>."""
    summary: str
    routers: Sequence[APIRouter]
    sweeps: Sequence[Callable[[Platform], None]] = ()
    """Run again and again, in any number of processes at once."""
    metrics: Callable[[Platform], Collector] | None = None
    """This collects metrics beyond those of the service's process."""
    foreign: Sequence[APIRouter] = ()
    """Another protocol sets the paths and rules of these routes."""
