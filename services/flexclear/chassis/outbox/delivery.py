"""Posting a message to another party's endpoint, and when to try that again."""

from datetime import datetime, timedelta
from typing import NamedTuple

import httpx

from flexclear.chassis.storage.clock import now
from flexclear.client.transport import tls_context

_TIMEOUT = httpx.Timeout(10, connect=3)
_PASSING = {404, 408, 419, 429}
"""These client errors may go away."""
_SHORTEST_REST, _LONGEST_REST = timedelta(seconds=1), timedelta(minutes=5)


class Attempt(NamedTuple):
    """This says how one attempt ended. Without a problem, the message is delivered."""

    problem: str | None
    is_final: bool


def post_message(url: str, body: bytes, media_type: str) -> Attempt:
    """Post once. No redirect is followed, and the answer's body is not read."""
    headers = {"Content-Type": media_type}
    try:
        with httpx.stream(
            "POST", url, content=body, headers=headers, timeout=_TIMEOUT, verify=tls_context()
        ) as answer:
            status = answer.status_code
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return Attempt(f"the endpoint cannot be reached ({type(error).__name__})", is_final=False)
    if status == httpx.codes.OK:
        return Attempt(None, is_final=True)
    return Attempt(f"the endpoint answered {status}", status // 100 == 4 and status not in _PASSING)


def rest_seconds(created_at: datetime, deadline: datetime) -> float:
    """Return the rest before the next attempt. It is half the message's age, within bounds."""
    rest = min((now() - created_at) / 2, _LONGEST_REST, deadline - now())
    return max(rest, _SHORTEST_REST).total_seconds()
