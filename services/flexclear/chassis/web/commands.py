"""Requests that change something: one transaction each, and safe to repeat."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.database import serialise, try_locks
from flexclear.chassis.storage.rows import insert_rows
from flexclear.chassis.tables import AnswerRow
from flexclear.chassis.web.access import caller_of, path_of, platform_of
from flexclear.chassis.web.batches import ItemT, batched
from flexclear.chassis.web.large_bodies import LargeBody
from flexclear.contracts.registry import Job
from flexclear.core.files.documents import canonical, digest
from flexclear.core.tables import TableFormat, to_csv

AnswerT = TypeVar("AnswerT", bound=BaseModel | None)
Joint = Callable[[Session, Sequence[ItemT]], Sequence[BaseModel | None]]
"""This use case serves many requests at once. It answers None for each that it leaves undone."""

_LONGEST_KEY, _PRINTABLE = 200, r"^[ -~]+$"
_IDEMPOTENCY_KEY = Header(
    max_length=_LONGEST_KEY,
    pattern=_PRINTABLE,
    description="Any text that is new for this request. A repeat gets the first answer again.",
)


class Transaction:
    def __init__(self, request: Request, body: bytes, idempotency_key: str | None) -> None:
        self.body, self.platform, self._request = body, platform_of(request), request
        self._status, caller = request.scope["route"].status_code or 200, caller_of(request)
        self._key = (caller.participant_id, idempotency_key) if idempotency_key else None
        self.large_body: LargeBody | None = getattr(request.state, "large_body", None)
        self._body_hash = self.large_body.digest if self.large_body else digest(body)
        entry = audit.of_request(caller, request.method, path_of(request), True, self._body_hash)
        self._audit = [] if caller.service else [entry]  # a service is on record already

    def run(
        self,
        use_case: Callable[[Session], AnswerT],
        location: Callable[[AnswerT], str] | None = None,
        stored: Callable[[AnswerT], AnswerT] = lambda answer: answer,
    ) -> Response:
        """Commit the use case with its answer. `stored` may strip what a repeat must not see."""
        with self.platform.transaction() as session:
            if earlier := self._earlier(session):
                repeat = {"Idempotent-Replayed": "true"}
                return _response(earlier.status, earlier.body, earlier.location, repeat)
            answer = use_case(session)
            place = location(answer) if location else None
            self._record(session, [(self, stored(answer), place)])
        return _response(self._status, _json(answer), place, {})

    def create(
        self,
        use_case: Callable[[Session], Any],
        stored: Callable[[Any], Any] = lambda answer: answer,
    ) -> Response:
        """Run a use case that adds something to the list at this path, and give its `Location`."""
        path = self._request.scope["path"]
        return self.run(use_case, lambda answer: f"{path}/{answer.id}", stored)

    async def run_with_others(self, given: ItemT, use_case: Joint[ItemT]) -> Response | None:
        """Share one transaction with other requests to this path.

        None if that did nothing, as for a repeat or a refusal. Then call `run`, which says why.
        """

        def run_all(batch: Sequence[tuple[Transaction, ItemT]]) -> list[BaseModel | None]:
            with self.platform.transaction() as session:
                new = self._surely_new(session, [command for command, _ in batch])
                items = {command: given for command, given in batch if command in new}
                answers = dict(zip(items, use_case(session, [*items.values()]), strict=True))
                done = [(command, said, None) for command, said in answers.items() if said]
                self._record(session, done)
            return [answers.get(command) for command, _ in batch]

        kind = self.platform, self._request.method, self._request.scope["path"]
        answer = await batched(kind, (self, given), run_all)
        return _response(self._status, _json(answer), None, {}) if answer else None

    def _earlier(self, session: Session) -> AnswerRow | None:
        if not self._key:
            return None
        serialise(session, _lock_of(self._key))
        earlier = session.get(AnswerRow, self._key)
        if earlier and earlier.fingerprint != self._fingerprint():
            raise ConflictError("this Idempotency-Key was used for a different request")
        return earlier

    @staticmethod
    def _surely_new(session: Session, batch: Sequence["Transaction"]) -> set["Transaction"]:
        by_key = {command._key: command for command in batch if command._key}
        free = try_locks(session, map(_lock_of, by_key))
        used = select(AnswerRow.participant_id, AnswerRow.idempotency_key).where(
            AnswerRow.participant_id.in_({participant for participant, _ in by_key}),
            AnswerRow.idempotency_key.in_({text for _, text in by_key}),
        )
        known = set(map(tuple, session.execute(used))) if by_key else set()
        new = {by_key[key] for key in by_key.keys() - known if _lock_of(key) in free}
        return new | {command for command in batch if not command._key}

    @staticmethod
    def _record(
        session: Session, done: Sequence[tuple["Transaction", BaseModel | None, str | None]]
    ) -> None:
        audit.record(session, *(entry for command, _, _ in done for entry in command._audit))
        answers = [
            {
                "participant_id": command._key[0],
                "idempotency_key": command._key[1],
                "fingerprint": command._fingerprint(),
                "status": command._status,
                "location": place,
                "body": _json(answer),
                "created_at": system_now(),
            }
            for command, answer, place in done
            if command._key
        ]
        insert_rows(session, AnswerRow, answers)

    def _fingerprint(self) -> str:
        request = self._request
        parameters = sorted(request.query_params.multi_items())
        path = request.scope["path"]
        return digest(canonical([request.method, path, parameters, self._body_hash]))


def _lock_of(key: tuple[str, str]) -> str:
    return f"answer {key[0]} {key[1]}"


async def _transaction(
    request: Request, idempotency_key: Annotated[str | None, _IDEMPOTENCY_KEY] = None
) -> Transaction:
    return Transaction(request, await request.body(), idempotency_key)


async def command_of(request: Request) -> Transaction | None:
    """Return a request's command, or None if its Idempotency-Key is one that must be refused."""
    key = request.headers.get("idempotency-key")
    if key is not None and not (len(key) <= _LONGEST_KEY and re.fullmatch(_PRINTABLE, key)):
        return None
    return await _transaction(request, key)


Command = Annotated[Transaction, Depends(_transaction)]
Form = Annotated[TableFormat, Query()]


def job_of(answer: Any) -> str:
    """Return the `Location` of long work, whose answer is a job or names one."""
    return f"/v1/registry/jobs/{answer.id if isinstance(answer, Job) else answer.job_id}"


def _json(answer: BaseModel | None) -> bytes:
    return answer.model_dump_json().encode() if answer else b""


def _response(status: int, body: bytes, location: str | None, headers: dict[str, str]) -> Response:
    headers = headers | ({"Location": location} if location else {})
    return Response(body, status, headers, "application/json" if body else None)


def file_body(description: str, examples: dict[str, object]) -> dict[str, Any]:
    """Describe a route's file for OpenAPI, from an example for each media type."""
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
