"""Celery over the Redis protocol. The broker only wakes workers; it holds nothing that matters."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import structlog
from celery import Celery

from flexclear.chassis.jobs.broker_tls import is_untrusted_certificate, verifying
from flexclear.chassis.jobs.jobs import Message, Queue
from flexclear.chassis.settings import Settings
from flexclear.core.errors import InputError

TASK = "flexclear.run_job"
# In seconds. The longest time limit that a solver may be given is below both.
SOFT_LIMIT, HARD_LIMIT = 3600, 3660

log = structlog.get_logger()


def celery_app(settings: Settings) -> Any:
    url = settings.broker_url or ""
    if not url.startswith(("redis://", "rediss://", "redis+socket://")):
        raise InputError("FLEXCLEAR_BROKER_URL should look like redis://host:6379/0")
    app = Celery("flexclear", broker=verifying(url), set_as_current=False)
    app.conf.update(
        task_acks_late=True,
        task_ignore_result=True,
        task_soft_time_limit=SOFT_LIMIT,
        task_time_limit=HARD_LIMIT,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            # Kombu would note unfinished messages in Redis. If Redis is away when it strikes one
            # off, the worker's slot stays taken for good. Leases do that job here.
            "ack_emulation": False,
            "global_keyprefix": settings.broker_prefix,
        },
    )
    return app


class Broker:
    """This wakes workers. It gives up at once, since the sweeper sends a lost message again."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)

    def wake(self, messages: Iterable[Message]) -> None:
        try:
            with self._connection() as connection:
                for job_id, queue in messages:
                    options = {"queue": str(queue), "connection": connection, "retry": False}
                    self._app.send_task(TASK, args=[job_id], **options)
        except Exception as error:
            log.warning("broker unreachable, jobs will be sent again", error=str(error))

    def backlog(self, queue: Queue = Queue.GENERAL) -> int | None:
        """Count the messages that wait, or return None if the broker cannot be reached."""
        with suppress(Exception):
            return self._count(queue)
        return None

    def fault(self) -> str | None:
        """Say why the broker cannot be used, or None if it can. Anybody may read the answer."""
        try:
            self._count(Queue.GENERAL)
        except Exception as error:
            if is_untrusted_certificate(error):
                return "the broker's certificate is not trusted, or is for another host"
            return "the broker is unavailable"
        return None

    def _count(self, queue: Queue) -> int:
        with self._connection() as connection:
            # A passive declaration looks for the key without its prefix, and never finds it.
            return int(connection.default_channel.queue_declare(str(queue)).message_count)

    def _connection(self) -> Any:
        impatient = {"max_retries": 0, "socket_timeout": 2, "socket_connect_timeout": 2}
        return self._app.connection_for_write(transport_options=impatient)
