"""The rules of a lease, on a real database but without a broker."""

from datetime import timedelta

import pytest
from sqlalchemy import select, update

from flexclear.chassis.jobs import jobs
from flexclear.chassis.jobs.worker import run_job
from flexclear.chassis.platform import Platform
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.schema import migrate
from flexclear.chassis.tables import EventRow, JobRow, ParticipantRow
from flexclear.core.errors import EngineError


class Queue:
    def __init__(self, folder):
        nowhere = f"redis+socket://{folder / 'absent.sock'}"
        self.settings = Settings(
            data_dir=folder, database_url=None, max_attempts=2, broker_url=nowhere
        )
        self.platform = Platform(self.settings)
        self.database = self.platform.database
        migrate(self.database)
        with self.database.writing() as session:
            session.add(ParticipantRow(id="dso", name="dso", roles=["dso"]))
            session.flush()
            self.job_id = jobs.enqueue(session, "work", "subject", "dso", "/result").id

    def run(self, task):
        run_job(self.platform, {"work": task}, self.job_id)

    def sweep(self, expire=False):
        with self.database.writing() as session:
            if expire:
                session.execute(
                    update(JobRow).values(lease_expires_at=system_now() - timedelta(seconds=1))
                )
            jobs.recover_expired(session, self.settings.max_attempts)

    def job(self):
        with self.database.reading() as session:
            return jobs.job_view(session.get_one(JobRow, self.job_id))

    def published(self):
        with self.database.reading() as session:
            return list(session.scalars(select(EventRow.type)))


@pytest.fixture
def queue(tmp_path):
    return Queue(tmp_path)


def publishing(name):
    event = EventRow(participant_id="dso", type=name, subject_id="subject", payload={})
    return lambda *_: lambda session: session.add(event)


def test_a_message_that_comes_twice_runs_the_job_once(queue):
    queue.run(publishing("first"))
    queue.run(publishing("second"))
    assert queue.published() == ["first"]


def test_a_worker_that_lost_its_lease_publishes_nothing(queue):
    def frozen(*arguments):
        queue.sweep(expire=True)
        queue.run(publishing("successor"))
        return publishing("latecomer")(*arguments)

    queue.run(frozen)
    assert queue.published() == ["successor"]
    assert (queue.job().status, queue.job().attempts) == ("succeeded", 2)


def test_a_live_lease_is_left_alone(queue):
    def swept(*arguments):
        queue.sweep()
        return publishing("result")(*arguments)

    queue.run(swept)
    assert (queue.published(), queue.job().attempts) == (["result"], 1)


def test_a_job_cancelled_while_it_runs_publishes_nothing(queue):
    def cancelled(*arguments):
        with queue.database.writing() as session:
            jobs.cancel(session, queue.job_id)
        return publishing("result")(*arguments)

    queue.run(cancelled)
    assert (queue.job().status, queue.published()) == ("cancelled", [])


def test_a_crash_while_publishing_stores_nothing_and_is_tried_a_bounded_number_of_times(queue):
    def half_published(session):
        publishing("half")()(session)
        session.flush()
        raise KeyError("a secret")

    statuses = []
    for _ in range(2):
        queue.run(lambda *_: half_published)
        queue.sweep()
        statuses.append(queue.job().status)
    assert statuses == ["queued", "failed"]
    assert queue.job().error == "gave up after 2 attempts: internal error (KeyError)"
    assert queue.published() == ["job.failed"]


def test_waiting_for_another_job_is_no_attempt_but_has_an_end(queue, monkeypatch):
    def waiting(*_):
        raise jobs.NotYetError("waiting for the scenarios")

    monkeypatch.setattr(jobs, "MAX_POSTPONEMENTS", 3)
    for _ in range(3):
        queue.run(waiting)
    assert (queue.job().status, queue.job().attempts) == ("queued", 0)
    queue.run(waiting)
    assert (queue.job().status, queue.job().error) == (
        "failed",
        "gave up waiting for the scenarios",
    )


def test_an_answer_that_cannot_be_trusted_fails_the_job_at_once(queue):
    def unverified(*_):
        raise EngineError("the answer failed verification")

    queue.run(unverified)
    assert (queue.job().status, queue.job().error) == ("failed", "the answer failed verification")
