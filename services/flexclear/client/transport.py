"""Requests with retries, waiting and paging."""

import io
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, TypeAdapter, ValidationError

from flexclear.contracts.common import Problem
from flexclear.contracts.registry import ON_BEHALF_OF
from flexclear.core import tracing

ModelT = TypeVar("ModelT", bound=BaseModel)

DEFAULT_TIMEOUT = 600.0
"""A client waits this many seconds for a result."""
LONGEST_WAIT = 30.0
_PAGE = 10_000
_WORTH_RETRYING = {429, 502, 503, 504}

tls_context = cache(httpx.create_ssl_context)
"""Each new client would otherwise read all certificates again, which outlasts most requests."""


class ApiError(Exception):
    """The platform refused a request."""

    def __init__(self, problem: Problem) -> None:
        lines = [str(fault) for fault in problem.errors] or [problem.detail]
        super().__init__(f"{problem.status} {problem.title}: " + "\n".join(lines))
        self.problem, self.status = problem, problem.status


class _Pieces:
    """A file is sent piece by piece, and read again from its start for each attempt."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __iter__(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            yield from iter(partial(file.read, 2**20), b"")


class Transport:
    def __init__(self, url: str, key: str, retries: int, on_behalf_of: str | None) -> None:
        self._retries = retries
        headers = {"Authorization": f"Bearer {key}"}
        headers |= {ON_BEHALF_OF: on_behalf_of} if on_behalf_of else {}
        self._http = httpx.Client(
            base_url=url,
            headers=headers,
            timeout=httpx.Timeout(180, connect=5),
            verify=tls_context(),
        )

    def close(self) -> None:
        self._http.close()

    def send(
        self,
        method: str,
        path: str,
        body: BaseModel | bytes | Path | None = None,
        idempotency_key: str | None = None,
        **query: Any,
    ) -> httpx.Response:
        """Send a request. All attempts carry one Idempotency-Key, so a change is made once."""
        headers = (
            {} if method == "GET" else {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        )
        if request_id := tracing.REQUEST_ID.get():
            headers[tracing.HEADER] = request_id
        if isinstance(body, BaseModel):
            body, headers["Content-Type"] = body.model_dump_json().encode(), "application/json"
        given = {name: value for name, value in query.items() if value is not None}
        if isinstance(body, Path):
            headers["Content-Length"] = str(body.stat().st_size)
        content = _Pieces(body) if isinstance(body, Path) else body
        request = self._http.build_request(
            method, path, content=content, params=given, headers=headers
        )
        for attempt in range(self._retries):
            try:
                if (response := self._http.send(request)).status_code not in _WORTH_RETRYING:
                    return _checked(response)
            except httpx.TransportError:
                pass
            time.sleep(0.25 * 2**attempt)
        return _checked(self._http.send(request))

    def call(
        self,
        model: type[ModelT],
        method: str,
        path: str,
        body: BaseModel | bytes | Path | None = None,
        **query: Any,
    ) -> ModelT:
        return _parsed(model, self.send(method, path, body, **query).json())

    def table(
        self,
        model: type[ModelT],
        method: str,
        path: str,
        rows: bytes | Sequence[Any],
        query: BaseModel | None = None,
    ) -> ModelT:
        """Send a table, with the parameters that say how it is written."""
        return self.call(model, method, path, as_table(rows), **dict(query or ()))

    def awaited(self, model: type[ModelT], path: str, timeout: float, **query: Any) -> ModelT:
        return _parsed(model, self.when_ready(path, timeout, **query).json())

    def polled(
        self, model: type[ModelT], path: str, timeout: float, until: Callable[[ModelT], bool]
    ) -> ModelT:
        deadline = time.monotonic() + timeout
        while not until(answer := self.call(model, "GET", path, wait=wait_until(deadline))):
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{path} is still {getattr(answer, 'status', 'unfinished')}")
        return answer

    def listed(
        self,
        model: type[ModelT],
        path: str,
        timeout: float | None = None,
        last: int | None = None,
        **query: Any,
    ) -> list[ModelT]:
        """Return the items of every page, or the `last` so many, from the end.

        With a timeout, the list is a result that may not be there yet.
        """
        query |= {"limit": min(last, _PAGE), "order": "desc"} if last else {"limit": _PAGE}
        if timeout is None:
            page = self.send("GET", path, **query).json()
        else:
            page = self.when_ready(path, timeout, **query).json()
        items = page["items"]
        while page["next"] is not None and not (last and len(items) >= last):
            page = self.send("GET", path, **query | {"after": page["next"]}).json()
            items += page["items"]
        return [_parsed(model, row) for row in items[:last]]

    def unzip(self, path: str, folder: Path) -> None:
        with zipfile.ZipFile(io.BytesIO(self.send("GET", path).content)) as files:
            files.extractall(folder)

    def when_ready(self, path: str, timeout: float, **query: Any) -> httpx.Response:
        deadline = time.monotonic() + timeout
        while True:
            response = self.send("GET", path, **query, wait=wait_until(deadline))
            if response.status_code != 202:
                return response
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{path} is still {response.json()['status']}")


class ServiceClient:
    def __init__(self, transport: Transport) -> None:
        self._http = transport


def wait_until(deadline: float) -> float:
    """Return the `wait` of the next long poll."""
    return round(min(max(deadline - time.monotonic(), 0.0), LONGEST_WAIT), 3)


def in_path(name: str) -> str:
    return quote(name, safe="").replace(".", "%2E")


def as_table(rows: bytes | Sequence[Any]) -> bytes:
    if isinstance(rows, bytes):
        return rows
    return TypeAdapter(list[Any]).dump_json(list(rows), exclude_unset=True)


def _parsed(model: type[ModelT], document: Any) -> ModelT:
    """Parse an answer. A newer server may send fields that this client does not know."""
    return model.model_validate(document, extra="ignore")


def _checked(response: httpx.Response) -> httpx.Response:
    if response.is_success:
        return response
    try:
        problem = Problem.model_validate_json(response.content, extra="ignore")
    except ValidationError:  # from a proxy
        title, detail = response.reason_phrase, response.text[:200]
        problem = Problem(title=title, status=response.status_code, detail=detail)
    raise ApiError(problem)
