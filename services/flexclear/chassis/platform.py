"""What a running process holds, and what a service brings to it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from fastapi import APIRouter
from sqlalchemy.orm import Session

from flexclear.chassis.broker import Broker
from flexclear.chassis.database import Database
from flexclear.chassis.jobs import jobs_to_send
from flexclear.chassis.settings import Settings


class Platform:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.broker = Broker(settings)
        self.stopping = threading.Event()

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        """Write, and once that is committed wake a worker for each job that was queued."""
        with self.database.writing() as session:
            yield session
        if job_ids := jobs_to_send(session):
            self.broker.wake(job_ids)


@dataclass(frozen=True)
class Service:
    name: str
    """Its routes are under /v1/<name>."""
    summary: str
    routers: Sequence[APIRouter]
    sweeps: Sequence[Callable[[Platform], None]] = ()
    """Run again and again, in any number of processes at once."""
