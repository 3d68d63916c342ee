"""The id that a request, its jobs and their calls to other services have in common."""

import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

HEADER = "X-Request-Id"

REQUEST_ID: ContextVar[str | None] = ContextVar("request_id", default=None)

_ACCEPTED = re.compile(r"(?!fc_)[\w.:-]{1,64}", re.ASCII)  # never a key, since ids are logged


@contextmanager
def traced(given: str | None = None) -> Iterator[str]:
    """Work under the given id, or under a new one if that is missing or unfit."""
    request_id = given if given and _ACCEPTED.fullmatch(given) else uuid.uuid4().hex
    token = REQUEST_ID.set(request_id)
    try:
        yield request_id
    finally:
        REQUEST_ID.reset(token)
