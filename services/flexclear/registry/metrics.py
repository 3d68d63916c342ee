"""Metrics of all jobs. They come from the database, so they outlive any worker."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import Queue
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.tables import JobRow
from flexclear.contracts.registry import UNFINISHED

_BOUNDS = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000)
_REST = 50
"""The figures are reused for this many times the time that they took, as anyone may ask."""


class JobMetrics(Collector):
    def __init__(self, platform: Platform) -> None:
        self._database, self._latest, self._until = platform.database, list[Metric](), 0.0

    def collect(self) -> list[Metric]:
        """Return nothing while the database is away, when the other metrics are needed most."""
        if (started := time.monotonic()) >= self._until:
            found = []
            with suppress(SQLAlchemyError), self._database.reading() as session:
                found = [*_unfinished(session), *_finished(session)]
            self._latest = found
            self._until = started + min(_REST * (time.monotonic() - started), 60)
        return self._latest


def _unfinished(session: Session) -> Iterator[Metric]:
    depth, running, age = (
        GaugeMetricFamily(f"flexclear_{name}", text, labels=["queue"])
        for name, text in (
            ("queue_depth", "Jobs that wait for a worker."),
            ("jobs_running", "Jobs that a worker holds."),
            ("queue_age_seconds", "Age of the oldest job that waits for its first attempt."),
        )
    )
    for queue in map(str, Queue):
        count = select(func.count()).where(JobRow.queue == queue, JobRow.due_at.is_(None))
        for gauge, status in ((depth, "queued"), (running, "running")):
            gauge.add_metric([queue], session.scalar(count.where(JobRow.status == status)) or 0)
        untried = count.where(JobRow.status == "queued", JobRow.attempts == 0)
        oldest = session.scalar(untried.with_only_columns(func.min(JobRow.created_at)))
        age.add_metric([queue], (system_now() - oldest).total_seconds() if oldest else 0)
    yield from (depth, running, age)


def _finished(session: Session) -> Iterator[Metric]:
    ended = CounterMetricFamily("flexclear_jobs", "Jobs that ended.", labels=["kind", "status"])
    times = HistogramMetricFamily("flexclear_job_seconds", "Time to succeed.", labels=["kind"])
    counts = [func.count().filter(JobRow.seconds <= bound) for bound in _BOUNDS]
    timed = func.sum(JobRow.seconds), *counts, func.count(JobRow.seconds)
    query = select(JobRow.kind, JobRow.status, func.count(), *timed)
    query = query.where(JobRow.status.not_in(UNFINISHED)).group_by(JobRow.kind, JobRow.status)
    rows: Sequence[Any] = session.execute(query).all()
    for kind, status, count, seconds, *below in rows:
        ended.add_metric([kind, status], count)
        if status == "succeeded":
            buckets = list(zip([*map(str, _BOUNDS), "+Inf"], below, strict=True))
            times.add_metric([kind], buckets, seconds or 0)
    yield from (ended, times)
