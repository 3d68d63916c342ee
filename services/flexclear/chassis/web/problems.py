"""Every error as application/problem+json."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException

from flexclear.chassis.refusals import RefusalError
from flexclear.contracts.common import Problem
from flexclear.core.errors import MAX_FAULTS, Fault, InputError, field_faults

MEDIA_TYPE = "application/problem+json"

log = structlog.get_logger()


def problem(
    status: int, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    title, errors = HTTPStatus(status).phrase, list(faults[:MAX_FAULTS])
    body = Problem(title=title, status=status, detail=detail, errors=errors)
    return Response(body.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)


def handle_errors(app: FastAPI) -> None:
    for kind in (
        RefusalError,
        InputError,
        RequestValidationError,
        HTTPException,
        OperationalError,
        InternalError,
        PoolTimeoutError,
        Exception,
    ):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    match error:
        case RefusalError():
            return problem(error.status, str(error), error.faults, error.headers)
        case InputError():
            return _invalid(error.faults)
        case RequestValidationError():
            located = [(detail, detail["loc"][1:] or detail["loc"]) for detail in error.errors()]
            return _invalid(field_faults(located))
        case HTTPException():
            return problem(error.status_code, str(error.detail), headers=error.headers)
        case OperationalError() | InternalError(connection_invalidated=True) | PoolTimeoutError():
            log.warning("database unavailable", error=str(error))
            detail = "the database is unavailable; repeat the request with its Idempotency-Key"
            return problem(503, detail, headers={"Retry-After": "1"})
    log.error("request crashed", exc_info=error)
    return problem(500, "an internal error, which has been logged")


def _invalid(faults: Sequence[Fault]) -> Response:
    more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
    return problem(422, f"{faults[0]}{more}", faults)
