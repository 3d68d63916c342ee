"""Running a job: claim it, keep the lease alive, and publish in one transaction."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import structlog
from celery import bootsteps, signals
from celery.exceptions import SoftTimeLimitExceeded
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from flexclear.chassis.jobs import jobs
from flexclear.chassis.jobs.broker import SOFT_LIMIT, TASK, celery_app
from flexclear.chassis.jobs.jobs import Lease, LeaseLostError, NotYetError, Queue
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import UnavailableError
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import Database
from flexclear.core.errors import EngineError, InputError
from flexclear.core.progress import Progress, Standing
from flexclear.core.tracing import traced

log = structlog.get_logger()

Publish = Callable[[Session], None]
Task = Callable[[Platform, str, Progress], Publish]
"""A task takes its subject's id, does the work, and returns what writes the result."""

_REPORT_SECONDS, _PULSE_SECONDS = 0.5, 5


def run_worker(
    settings: Settings, tasks: Mapping[str, Task], queue: Queue, pulse: Path | None = None
) -> None:
    """Serve jobs until stopped. Only the forked children connect to the database, or solve."""
    platform, app = Platform(settings), celery_app(settings)

    def on_message(job_id: str) -> None:
        try:
            run_job(platform, tasks, job_id)
        except SQLAlchemyError as error:  # the sweeper will send the job again
            log.warning("database unavailable", job=job_id, error=str(error))

    app.task(name=TASK)(on_message)
    if pulse:
        app.steps["consumer"].add(_pulse_step(pulse))
    signals.setup_logging.connect(lambda **_: None, weak=False)  # or Celery sets up its own
    with Path(os.devnull).open("wb") as sink:  # Celery's farewell would be a line that is not JSON
        os.dup2(sink.fileno(), 1)
    processes = {
        Queue.GENERAL: settings.worker_processes,
        Queue.REAL_TIME: settings.real_time_processes,
        Queue.MESSAGES: settings.message_processes,
    }[queue]
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(
        ["--quiet", "worker", f"--queues={queue}", f"--concurrency={processes}", *quiet]
    )


def _pulse_step(file: Path) -> type:
    class Pulse(bootsteps.StartStopStep):  # type: ignore[misc]
        """This step touches the file for as long as the worker is connected to the broker."""

        requires, beat = ("celery.worker.consumer.tasks:Tasks",), None

        def start(self, consumer: Any) -> None:
            file.touch()
            self.beat = consumer.timer.call_repeatedly(_PULSE_SECONDS, file.touch)

        def stop(self, _: object) -> None:
            if self.beat:
                self.beat.cancel()

    return Pulse


def run_job(platform: Platform, tasks: Mapping[str, Task], job_id: str) -> None:
    with platform.database.writing() as session:
        lease = jobs.claim(session, job_id, platform.settings.lease_seconds)
    if lease:
        with traced(lease.request_id):
            _attempt(platform, tasks, lease)


def _attempt(platform: Platform, tasks: Mapping[str, Task], lease: Lease) -> None:
    about = {"job": lease.job_id, "kind": lease.kind, "attempt": lease.attempt}
    log.info("job started", pid=os.getpid(), **about)
    try:
        with _heartbeat(platform.database, lease, platform.settings.lease_seconds) as progress:
            publish = tasks[lease.kind](platform, lease.subject_id, progress)
        with platform.transaction() as session:
            jobs.succeed(session, lease)
            publish(session)
    except LeaseLostError:
        log.info("job was cancelled or taken over", **about)
    except NotYetError as waiting:
        _end(platform, partial(jobs.postpone, seconds=waiting.seconds), lease, str(waiting))
    except UnavailableError as error:
        _end(platform, jobs.postpone, lease, f"waiting, since {error}")
    except (InputError, EngineError) as error:  # another attempt would end the same way
        log.warning("job failed", error=str(error), **about)
        _end(platform, jobs.fail, lease, str(error))
    except SoftTimeLimitExceeded:
        _end(platform, jobs.fail, lease, f"the job ran for more than {SOFT_LIMIT} seconds")
    except Exception as error:
        log.exception("job crashed", **about)
        _end(platform, jobs.give_up, lease, f"internal error ({type(error).__name__})")
    else:
        log.info("job succeeded", seconds=lease.seconds, **about)


def _end(
    platform: Platform, ending: Callable[[Session, Lease, str], None], lease: Lease, error: str
) -> None:
    with suppress(LeaseLostError), platform.transaction() as session:
        ending(session, lease, error)


@contextmanager
def _heartbeat(database: Database, lease: Lease, seconds: float) -> Iterator[Progress]:
    """Renew the lease from a thread, with the latest progress, while the work goes on."""
    latest: tuple[str, float, Standing | None] = "starting", 0.0, None
    done, lost = threading.Event(), threading.Event()

    def report(stage: str, progress: float, standing: Standing | None = None, /) -> None:
        nonlocal latest
        if lost.is_set():
            raise LeaseLostError(lease.job_id)
        latest = stage, round(progress, 3), standing or latest[2]

    def beat() -> None:
        written, due = latest, time.monotonic() + seconds / 4
        while not done.wait(min(_REPORT_SECONDS, seconds / 4)):
            if latest == written and time.monotonic() < due:
                continue
            try:
                with database.writing() as session:
                    jobs.renew(session, lease, seconds, *(written := latest))
                due = time.monotonic() + seconds / 4
            except LeaseLostError:
                lost.set()
                return
            except SQLAlchemyError as error:
                log.warning("lease not renewed", job=lease.job_id, error=str(error))

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        done.set()
        thread.join()
