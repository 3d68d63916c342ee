"""Requests that only read: ETags, waiting, pages and CSV."""

import asyncio
import time
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, get_origin

from fastapi import Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.refusals import PendingError
from flexclear.chassis.storage.documents import Stored, load_bytes
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.web.access import platform_of
from flexclear.contracts.common import Page, Pending
from flexclear.core.files.documents import digest
from flexclear.core.model import Label
from flexclear.core.tables import to_csv

AnswerT = TypeVar("AnswerT", bound=BaseModel)
ValueT = TypeVar("ValueT")

MAX_WAIT_SECONDS = 60
_POLL_SECONDS = (0.05, 0.5)  # the first pause, and the longest

Wait = Annotated[
    float, Query(ge=0, le=MAX_WAIT_SECONDS, description="Seconds to wait for the answer.")
]
OnePeriod = Annotated[int | None, Query(ge=1, description="Only this period.")]
Limit = Annotated[int, Query(ge=1, le=10_000, description="The most items on a page.")]

PENDING: dict[int | str, dict[str, Any]] = {202: {"model": Pending, "description": "Not yet there"}}
CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}
ZIP: dict[int | str, dict[str, Any]] = {200: {"content": {"application/zip": {}}}}


class Download(BaseModel):
    """This answer is sent as it is, since it is not JSON or is JSON already."""

    content: bytes
    media_type: str


class Reader:
    def __init__(self, request: Request) -> None:
        self._request, self._platform = request, platform_of(request)

    async def value(self, use_case: Callable[[Session], ValueT]) -> ValueT:
        def read() -> ValueT:
            with self._platform.database.reading() as session:
                return use_case(session)

        return await run_in_threadpool(read)

    async def get(
        self,
        use_case: Callable[[Session], AnswerT],
        wait: float = 0,
        until: Callable[[AnswerT], bool] = lambda _: True,
    ) -> Response:
        """Answer once `until` holds, the answer differs from the caller's ETag, or time is up.

        No thread or connection is held while waiting.
        """
        deadline, pause = time.monotonic() + wait, _POLL_SECONDS[0]
        known = self._request.headers.get("if-none-match", "")

        def attempt(session: Session) -> tuple[Response, bool]:
            try:
                answer = use_case(session)
            except PendingError as pending:
                return not_yet(pending.status), False
            content, media_type = self._render(answer)
            tag = f'"{(answer.key if isinstance(answer, Stored) else digest(content))[:32]}"'
            headers = {"ETag": tag, "Cache-Control": "private, no-cache", "Vary": "Accept"}
            if tag in known:
                return Response(status_code=304, headers=headers), until(answer)
            content = load_bytes(session, answer.key) if isinstance(answer, Stored) else content
            return Response(content, 200, headers, media_type), bool(known) or until(answer)

        while True:
            response, final = await self.value(attempt)
            left = deadline - time.monotonic()
            if final or left <= 0 or self._platform.stopping.is_set():
                return response
            await asyncio.sleep(min(pause, left))
            if await self._request.is_disconnected():
                return response
            pause = min(pause * 1.2, _POLL_SECONDS[1])

    def _render(self, answer: BaseModel) -> tuple[bytes, str]:
        if isinstance(answer, Download):
            return answer.content, answer.media_type
        return answer.model_dump_json().encode(), "application/json"


class ListReader(Reader):
    """This answers with a page of JSON, or with the whole list as CSV."""

    def __init__(
        self,
        request: Request,
        after: Annotated[Label | None, Query(description="The previous page's `next`.")] = None,
        limit: Limit = 1000,
        format: Annotated[
            Literal["json", "csv"] | None, Query(description="CSV gives the whole list.")
        ] = None,
        order: Annotated[
            Literal["asc", "desc"], Query(description="`desc` starts at the end, with the newest.")
        ] = "asc",
    ) -> None:
        super().__init__(request)
        accepts_csv = request.headers.get("accept", "").startswith("text/csv")
        self._as_csv = format == "csv" or (format is None and accepts_csv)
        self.window = Window(after, None if self._as_csv else limit, order == "desc")

    def _render(self, answer: BaseModel) -> tuple[bytes, str]:
        if not (self._as_csv and isinstance(answer, Page)):
            return super()._render(answer)
        page_model = self._request.scope["route"].response_model
        [item_model] = page_model.__pydantic_generic_metadata__["args"]
        fields = item_model.model_fields
        columns = [name for name, field in fields.items() if not _is_nested(field.annotation)]
        rows = (row.model_dump(mode="json", include=set(columns)) for row in answer.items)
        cells = ([_cell(row.get(column)) for column in columns] for row in rows)
        return to_csv(columns, cells), "text/csv"


def not_yet(job_status: str) -> Response:
    body = Pending(status=job_status).model_dump_json()
    return Response(body, 202, {"Retry-After": "1"}, "application/json")


def page_of(model: type[BaseModel]) -> Any:
    return Page.__class_getitem__(model)


def _is_nested(annotation: Any) -> bool:
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    parts = getattr(annotation, "__args__", ())
    return is_model or get_origin(annotation) is dict or any(map(_is_nested, parts))


def _cell(value: object) -> object:
    return " ".join(map(str, value)) if isinstance(value, list) else value


async def _reader(request: Request) -> Reader:
    return Reader(request)


Read = Annotated[Reader, Depends(_reader)]
Listing = Annotated[ListReader, Depends()]
