"""The loop that makes good what a crash left undone. Any number may run at once."""

from collections.abc import Callable, Sequence
from datetime import timedelta

import structlog
from sqlalchemy import ColumnElement, delete, exists, select

from flexclear.chassis.access import audit
from flexclear.chassis.jobs import jobs
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.tables import AnswerRow, AuditRow, JobRow

ANSWERS_KEPT = timedelta(days=7)
# A waiting job's message is lost if the queue is empty. Behind a backlog it is probably not.
_RESEND_IF_EMPTY, _RESEND_ANYWAY = timedelta(seconds=3), timedelta(minutes=5)

_HURRIED_SECONDS = 0.04
"""While a rehearsal's clock moves, each of its steps waits for a sweep."""
log = structlog.get_logger()


def run_sweeper(platform: Platform, sweeps: Sequence[Callable[[Platform], None]]) -> None:
    failing: set[object] = set()
    while not platform.stopping.wait(_pause_seconds(platform)):
        for sweep in sweeps:
            try:
                sweep(platform)
                failing.discard(sweep)
            except Exception:
                if sweep not in failing:
                    log.exception("sweep failed and will be retried", sweep=sweep.__name__)
                failing.add(sweep)


def _pause_seconds(platform: Platform) -> float:
    usual = platform.settings.sweep_seconds
    return min(usual, _HURRIED_SECONDS) if platform.database.is_clock_moving else usual


def recover_jobs(platform: Platform) -> None:
    if _any(platform, JobRow.status == "running", JobRow.lease_expires_at <= system_now()):
        with platform.transaction() as session:
            jobs.recover_expired(session, platform.settings.max_attempts)


def send_due_jobs(platform: Platform) -> None:
    if _any(platform, JobRow.status == "queued", JobRow.due_at <= system_now()):
        with platform.transaction() as session:
            jobs.send_due(session)


def resend_jobs(platform: Platform) -> None:
    for queue in jobs.Queue:
        waiting = JobRow.status == "queued", JobRow.queue == str(queue), JobRow.due_at.is_(None)
        if not _any(platform, *waiting, JobRow.sent_at <= system_now() - _RESEND_IF_EMPTY):
            continue
        if (backlog := platform.broker.backlog(queue)) is None:
            return
        sent_before = system_now() - (_RESEND_ANYWAY if backlog else _RESEND_IF_EMPTY)
        if _any(platform, *waiting, JobRow.sent_at <= sent_before):
            with platform.transaction() as session:
                jobs.resend_waiting(session, queue, sent_before)


def forget_answers(platform: Platform) -> None:
    if _any(platform, AnswerRow.created_at < system_now() - ANSWERS_KEPT - timedelta(minutes=1)):
        with platform.transaction() as session:
            session.execute(
                delete(AnswerRow).where(AnswerRow.created_at < system_now() - ANSWERS_KEPT)
            )


def link_audit_entries(platform: Platform) -> None:
    more = _any(platform, AuditRow.number.is_(None))
    while more and not platform.stopping.is_set():
        with platform.transaction() as session:
            more = audit.link_entries(session) == audit.BATCH


SHARED_SWEEPS = (recover_jobs, send_due_jobs, resend_jobs, forget_answers, link_audit_entries)
"""These sweeps look after the tables that all services share."""


def _any(platform: Platform, *conditions: ColumnElement[bool]) -> bool:
    """Tell whether a row matches. Looking first keeps an idle platform from taking a write lock."""
    with platform.database.reading() as session:
        return bool(session.scalar(select(exists().where(*conditions))))
