"""One or several apps behind a port, with every request traced, measured and logged."""

import re
import time
from collections.abc import Mapping
from urllib.parse import urlsplit

import structlog
from prometheus_client import Histogram
from starlette.datastructures import URL, Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from flexclear.core import tracing

_REQUESTS = Histogram(
    "flexclear_request_seconds", "Time to answer a request.", ["service", "operation", "status"]
)
_KEY = re.compile(r"fc_[\w-]{40,}")

log = structlog.get_logger()


def gateway(apps: Mapping[str, ASGIApp], pages: str) -> ASGIApp:
    """Route by the path's second segment, as a proxy in front of separate processes would.

    What is neither of an API nor a probe goes to the app named `pages`, and all else to the first.
    """
    first = next(iter(apps))

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if (path := scope["path"]).startswith("/v1/"):
            named = path.split("/")[2]
        elif path.startswith("/shapeshifter/"):
            named = "flex"
        else:
            named = first if path in ("/health", "/ready", "/metrics") else pages
        name = named if named in apps else first
        started, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, stamp = message["status"], (tracing.HEADER.encode(), request_id.encode())
                message["headers"] = [*message.get("headers", ()), stamp]
                if 300 <= status < 400:
                    _redirect_by_path(scope, MutableHeaders(scope=message))
            await send(message)

        with tracing.traced(Headers(scope=scope).get(tracing.HEADER)) as request_id:
            try:
                await apps[name](scope, receive, noting)
            finally:
                _report(name, scope, status, time.perf_counter() - started)

    return route


def _redirect_by_path(scope: Scope, headers: MutableHeaders) -> None:
    """Take our own scheme and host out of a redirect, since a proxy may have changed both."""
    target = urlsplit(headers.get("location", ""))
    if target.netloc and target.netloc == URL(scope=scope).netloc:
        path = "/" + target.path.lstrip("/")  # two slashes would name another host
        headers["location"] = target._replace(scheme="", netloc="", path=path).geturl()


def _report(service: str, scope: Scope, status: int, seconds: float) -> None:
    _REQUESTS.labels(service, getattr(scope.get("route"), "name", "other"), status).observe(seconds)
    caller = scope.get("state", {}).get("caller")
    is_poll = scope["method"] == "GET" and status < 400 and not (caller and caller.service)
    (log.debug if is_poll else log.info)(
        "request",
        service=service,
        method=scope["method"],
        path=_KEY.sub("[key]", scope["path"])[:500],
        status=status,
        seconds=round(seconds, 4),
        participant=caller and caller.participant_id,
    )
