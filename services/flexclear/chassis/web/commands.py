"""Requests that change something: one transaction each, and safe to repeat."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Request, Response
from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis import audit
from flexclear.chassis.database import serialise
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.tables import AnswerRow
from flexclear.chassis.web.access import caller_of, path_of, platform_of
from flexclear.core.documents import canonical, digest
from flexclear.core.tables import to_csv

AnswerT = TypeVar("AnswerT", bound=BaseModel | None)

_IDEMPOTENCY_KEY = Header(
    max_length=200,
    pattern=r"^[ -~]+$",
    description="Any text that is new for this request. A repeat gets the first answer again.",
)


class Transaction:
    def __init__(self, request: Request, body: bytes, idempotency_key: str | None) -> None:
        self.body = body
        self._request, self._key = request, idempotency_key
        self.platform = platform_of(request)

    def run(
        self,
        use_case: Callable[[Session], AnswerT],
        location: Callable[[AnswerT], str] | None = None,
        stored: Callable[[AnswerT], AnswerT] = lambda answer: answer,
    ) -> Response:
        """Commit the use case with its answer. `stored` may strip what a repeat must not see."""
        request = self._request
        status = request.scope["route"].status_code or 200
        with self.platform.transaction() as session:
            if earlier := self._earlier(session):
                repeat = {"Idempotent-Replayed": "true"}
                return _response(earlier.status, earlier.body, earlier.location, repeat)
            answer = use_case(session)
            place = location(answer) if location else None
            if not (caller := caller_of(request)).service:  # a service is on record already
                path, content_hash = path_of(request), digest(self.body) if self.body else None
                audit.record(session, caller, request.method, path, content_hash=content_hash)
            if self._key:
                session.add(
                    AnswerRow(
                        participant_id=caller.participant_id,
                        idempotency_key=self._key,
                        fingerprint=self._fingerprint(),
                        status=status,
                        location=place,
                        body=_json(stored(answer)),
                    )
                )
        return _response(status, _json(answer), place, {})

    def _earlier(self, session: Session) -> AnswerRow | None:
        if not self._key:
            return None
        participant_id = caller_of(self._request).participant_id
        serialise(session, f"answer {participant_id} {self._key}")
        earlier = session.get(AnswerRow, (participant_id, self._key))
        if earlier and earlier.fingerprint != self._fingerprint():
            raise ConflictError("this Idempotency-Key was used for a different request")
        return earlier

    def _fingerprint(self) -> str:
        request = self._request
        parameters = sorted(request.query_params.multi_items())
        path = request.scope["path"]
        return digest(canonical([request.method, path, parameters, digest(self.body)]))


async def _transaction(
    request: Request, idempotency_key: Annotated[str | None, _IDEMPOTENCY_KEY] = None
) -> Transaction:
    return Transaction(request, await request.body(), idempotency_key)


Command = Annotated[Transaction, Depends(_transaction)]


def _json(answer: BaseModel | None) -> bytes:
    return answer.model_dump_json().encode() if answer else b""


def _response(status: int, body: bytes, location: str | None, headers: dict[str, str]) -> Response:
    headers = headers | ({"Location": location} if location else {})
    return Response(body, status, headers, "application/json" if body else None)


def file_body(description: str, examples: dict[str, object]) -> dict[str, Any]:
    """The OpenAPI of a route that takes a file, from an example for each media type."""
    content: dict[str, object] = {
        media_type: {"schema": {"type": "string"} if isinstance(text, str) else {}, "example": text}
        for media_type, text in examples.items()
    }
    content["application/octet-stream"] = {"schema": {"type": "string", "format": "binary"}}
    return {"requestBody": {"required": True, "description": description, "content": content}}


def table_body(row_model: type[BaseModel], *example: dict[str, object]) -> dict[str, Any]:
    text = to_csv(list(example[0]), (list(row.values()) for row in example)).decode()
    description = "A table as CSV, xlsx or JSON. The content decides which, not the media type."
    body = file_body(description, {"text/csv": text, "application/json": list(example)})
    schema = {"type": "array", "items": row_model.model_json_schema()}
    body["requestBody"]["content"]["application/json"]["schema"] = schema
    return body
