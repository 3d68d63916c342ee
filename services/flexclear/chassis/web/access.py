"""The door that every route is behind: key, rate, known parameters and body size, in that order."""

import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from flexclear.chassis.access import audit
from flexclear.chassis.access.keys import Caller, hash_secret, participants_of, service_acting_for
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import (
    ForbiddenError,
    TooLargeError,
    TooManyRequestsError,
    UnauthenticatedError,
    UnsupportedMediaError,
)
from flexclear.chassis.web.batches import batched
from flexclear.chassis.web.large_bodies import LargeBody
from flexclear.contracts.registry import ON_BEHALF_OF, Role, Scope
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.files.documents import parse_json
from flexclear.core.files.text import decode

MAX_JSON_BYTES = 2**20
_BURST_SECONDS = 10

_BEARER = HTTPBearer(auto_error=False, description="A participant's key.")


def platform_of(request: Request) -> Platform:
    platform: Platform = request.app.state.platform
    return platform


def caller_of(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


def path_of(request: Request) -> str:
    return quote(request.scope["path"])[:500]


class Allow:
    """A route admits keys with one of these roles. A service's key also needs the scope."""

    def __init__(self, *roles: Role, scope: Scope | None = None) -> None:
        self.roles, self.scope = roles, scope

    def objection(self, caller: Caller) -> str | None:
        if caller.service and self.scope not in caller.scopes:
            return (
                f"this needs the scope {self.scope}" if self.scope else "services may not do this"
            )
        if caller.roles.isdisjoint(self.roles):
            return f"this needs a key with the role {' or '.join(self.roles)}"
        return None

    async def __call__(self, request: Request, _: Annotated[object, Depends(_BEARER)]) -> Caller:
        return caller_of(request)


Admin = Annotated[Caller, Depends(Allow(Role.ADMIN))]
Dso = Annotated[Caller, Depends(Allow(Role.DSO))]
Operator = Annotated[Caller, Depends(Allow(Role.OPERATOR))]
Aggregator = Annotated[Caller, Depends(Allow(Role.AGGREGATOR))]
DsoOrAggregator = Annotated[Caller, Depends(Allow(Role.DSO, Role.AGGREGATOR))]
GridOnlooker = Annotated[Caller, Depends(Allow(Role.DSO, Role.AGGREGATOR, Role.VIEWER))]
Anyone = Annotated[Caller, Depends(Allow(*Role))]


class RateLimit:
    """This keeps a token bucket for each key."""

    def __init__(self) -> None:
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def spend(self, key_id: str, per_second: float) -> None:
        burst = max(_BURST_SECONDS * per_second, 1.0)
        with self._lock:
            moment = time.monotonic()
            tokens, then = self._buckets.get(key_id, (burst, moment))
            tokens = min(burst, tokens + (moment - then) * per_second)
            self._buckets[key_id] = tokens - (tokens >= 1), moment
        if tokens < 1:
            raise TooManyRequestsError(f"a key may make {per_second:g} requests a second")


RATE_LIMIT = RateLimit()


Shortcut = Callable[[Request], Awaitable[Response | None]]
SHORTCUTS: dict[Callable[..., Any], Shortcut] = {}
"""An endpoint's shortcut may answer an admitted request before FastAPI works out its arguments,
which takes an eighth of the time of a small one. It returns None to leave it to the endpoint."""

TAKES_LARGE_BODY: set[Callable[..., Any]] = set()
"""These endpoints find their body in `request.state.large_body`, and have a limit of their own."""
_PIECE_BYTES = 2**21


class GuardedRoute(APIRoute):
    """The route checks the caller before it reads the body. Without a rule it admits nobody."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request.state.caller = await _admit(request, self._rule)
            refuse(self._parameter_faults(request))
            request, shortcut = await self._with_body(request), SHORTCUTS.get(self.endpoint)
            answer = await shortcut(request) if shortcut else None
            return answer or await handle(request)

        return guarded

    @cached_property
    def _rule(self) -> Allow:
        rules = (part.call for part in _parts(self.dependant) if isinstance(part.call, Allow))
        return next(rules, Allow())

    @cached_property
    def _parameters(self) -> set[str]:
        names: set[str] = set()
        for part in _parts(self.dependant):
            for parameter in part.query_params:
                kind = parameter.field_info.annotation
                is_model = isinstance(kind, type) and issubclass(kind, BaseModel)
                names |= set(getattr(kind, "model_fields", ())) if is_model else {parameter.alias}
        return names

    def _parameter_faults(self, request: Request) -> Iterator[Fault]:
        for name in request.query_params:
            if name not in self._parameters:
                known = ", ".join(sorted(self._parameters)) or "none"
                yield Fault(field=name[:100], message=f"unknown parameter; the known are: {known}")

    async def _with_body(self, request: Request) -> Request:
        """Read the request's body within the limit, and parse it strictly if it is a model."""
        if request.headers.get("content-type", "").startswith("multipart/"):
            raise UnsupportedMediaError(
                "send the file itself as the body: curl --data-binary @FILE"
            )
        if self.endpoint in TAKES_LARGE_BODY:
            limit = platform_of(request).settings.max_meter_file_bytes
            request.state.large_body = await _read_large_body(request, limit)
            return _ReadRequest(request, b"", None)
        takes_file = "requestBody" in (self.openapi_extra or {})
        limit = platform_of(request).settings.max_upload_bytes if takes_file else MAX_JSON_BYTES
        body = await read_body(request, limit)
        is_model = bool(body and self.body_field)
        if is_model:  # whatever the header says, since curl's default is a form
            others = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
            request.scope["headers"] = [*others, (b"content-type", b"application/json")]
        document = parse_json(decode(body, "utf-8").text) if is_model else None
        return _ReadRequest(request, body, document)


class _ReadRequest(Request):
    def __init__(self, request: Request, body: bytes, document: object) -> None:
        super().__init__(request.scope, request.receive)
        self._content, self._document = body, document

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._document


def _parts(dependant: Dependant) -> Iterator[Dependant]:
    yield dependant
    for dependency in dependant.dependencies:
        yield from _parts(dependency)


async def _admit(request: Request, rule: Allow) -> Caller:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not secret.strip():
        raise UnauthenticatedError("send a key in the header 'Authorization: Bearer <key>'")
    platform, hashed = platform_of(request), hash_secret(secret.strip())

    def look_up(hashes: Sequence[str]) -> list[Caller | None]:
        with platform.database.reading() as session:
            return participants_of(session, hashes)

    if (caller := await batched(platform, hashed, look_up)) is None:
        caller = await run_in_threadpool(_audited_service, request, hashed, rule)
    elif ON_BEHALF_OF in request.headers:
        raise ForbiddenError(f"only a service's key may send {ON_BEHALF_OF}")
    else:
        RATE_LIMIT.spend(caller.key_id, platform.settings.requests_per_second)
    if objection := rule.objection(caller):
        raise ForbiddenError(objection)
    return caller


def _audited_service(request: Request, hashed: str, rule: Allow) -> Caller:
    """Identify a service's key, and put its request on record before anything is done."""
    platform = platform_of(request)
    with platform.database.reading() as session:
        caller = service_acting_for(session, hashed, request.headers.get(ON_BEHALF_OF))
    RATE_LIMIT.spend(caller.key_id, platform.settings.requests_per_second)
    admitted = rule.objection(caller) is None
    with platform.transaction() as session:
        audit.record(session, audit.of_request(caller, request.method, path_of(request), admitted))
    return caller


async def read_body(request: Request, limit: int) -> bytes:
    body = bytearray()
    async for chunk in _chunks(request, limit):
        body += chunk
    return bytes(body)


async def _read_large_body(request: Request, limit: int) -> LargeBody:
    body, piece = LargeBody(), bytearray()
    async for chunk in _chunks(request, limit):
        piece += chunk
        if len(piece) >= _PIECE_BYTES:
            await run_in_threadpool(body.add, piece)
            piece = bytearray()
    body.add(piece, is_last=True)
    return body


async def _chunks(request: Request, limit: int) -> AsyncIterator[bytes]:
    too_large = TooLargeError(f"the body of this request may have at most {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    size = 0
    try:
        async for chunk in request.stream():
            if (size := size + len(chunk)) > limit:
                raise too_large
            yield chunk
    except ClientDisconnect:
        raise InputError("the connection closed before the whole body was sent") from None
