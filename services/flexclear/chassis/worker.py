"""Running a job: claim it, keep the lease alive, and publish in one transaction."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

import structlog
from celery.exceptions import SoftTimeLimitExceeded
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from flexclear.chassis import jobs
from flexclear.chassis.broker import SOFT_LIMIT, TASK, celery_app
from flexclear.chassis.database import Database
from flexclear.chassis.jobs import Lease, LeaseLostError, NotYetError, Queue
from flexclear.chassis.platform import Platform
from flexclear.chassis.settings import Settings
from flexclear.core.errors import EngineError, InputError
from flexclear.core.progress import Progress, Standing

log = structlog.get_logger()

Publish = Callable[[Session], None]
Task = Callable[[Platform, str, Progress], Publish]
"""Takes its subject's id, does the work, and returns what writes the result."""

_REPORT_SECONDS = 0.5


def run_worker(settings: Settings, tasks: Mapping[str, Task], queue: Queue) -> None:
    """Serve jobs until stopped. Only the forked children connect to the database, or solve."""
    platform, app = Platform(settings), celery_app(settings)

    def on_message(job_id: str) -> None:
        run_job(platform, tasks, job_id)

    app.task(name=TASK)(on_message)
    app.conf.worker_redirect_stdouts = False
    processes = (
        settings.worker_processes if queue == Queue.GENERAL else settings.real_time_processes
    )
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--loglevel=WARNING"]
    app.worker_main(
        ["--quiet", "worker", f"--queues={queue}", f"--concurrency={processes}", *quiet]
    )


def run_job(platform: Platform, tasks: Mapping[str, Task], job_id: str) -> None:
    database, settings = platform.database, platform.settings
    with database.writing() as session:
        lease = jobs.claim(session, job_id, settings.lease_seconds)
    if lease is None:
        return
    started, about = time.monotonic(), {"job": job_id, "kind": lease.kind, "attempt": lease.attempt}
    try:
        with _heartbeat(database, lease, settings.lease_seconds) as progress:
            publish = tasks[lease.kind](platform, lease.subject_id, progress)
        with platform.transaction() as session:
            jobs.succeed(session, lease)
            publish(session)
    except LeaseLostError:
        log.info("job was cancelled or taken over", **about)
    except NotYetError as waiting:
        _end(platform, partial(jobs.postpone, seconds=waiting.seconds), lease, str(waiting))
    except (InputError, EngineError) as error:  # another attempt would end the same way
        log.warning("job failed", error=str(error), **about)
        _end(platform, jobs.fail, lease, str(error))
    except SoftTimeLimitExceeded:
        _end(platform, jobs.fail, lease, f"the job ran for more than {SOFT_LIMIT} seconds")
    except Exception as error:
        log.exception("job crashed", **about)
        _end(platform, jobs.give_up, lease, f"internal error ({type(error).__name__})")
    else:
        log.info("job succeeded", seconds=round(time.monotonic() - started, 2), **about)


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
