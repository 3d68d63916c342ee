"""A router that serves use cases, so that a service's routes read like a table.

A use case takes the session first, and its other parameters say what it needs of the request. A
`Caller` is who asks, and `window` is the part of a list that is asked for. The rest are the ids in
the path, in their order, and then the query's parameters or the body.
"""

import re
from collections.abc import Callable
from functools import partial, partialmethod
from inspect import Parameter, Signature, getdoc, signature
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Depends, Path, Request, Response
from pydantic import BaseModel

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Allow, GuardedRoute, caller_of
from flexclear.chassis.web.commands import Command, Form, Transaction, job_of, table_body
from flexclear.chassis.web.queries import CSV, PENDING, ZIP, Listing, Read, Reader, Wait, page_of
from flexclear.contracts.common import Id
from flexclear.contracts.registry import UNFINISHED, Role, Scope
from flexclear.core.errors import InputError
from flexclear.core.tables import TableFormat, scan_table
from flexclear.core.tables.synonyms import KILO_UNITS

UseCase = Callable[..., Any]


def has_ended(run: Any) -> bool:
    return run.status not in UNFINISHED


class GuardedRouter(APIRouter):
    """Each method takes a path, the `Annotated` type of those who may call it, and a use case.

    The operation has the use case's name, docstring and answer. A use case that several routes
    share is given a `name`, an `about` and a `model` instead.
    """

    def reads(
        self,
        path: str,
        who: Any,
        use_case: UseCase,
        name: str = "",
        model: type[BaseModel] | None = None,
        about: str = "",
        until: Callable[[Any], bool] | None = None,
        may_pend: bool = False,
    ) -> None:
        """Serve a GET. With `until`, a caller may wait for an answer that meets it."""
        is_list = "window" in signature(use_case).parameters

        async def route(read: Any, wait: float = 0, **given: Any) -> Any:
            given |= {"window": read.window} if is_list else {}
            return await read.get(partial(use_case, **given), wait, until or (lambda _: True))

        extras = [_parameter("read", Listing if is_list else Read)]
        extras += [_parameter("wait", Wait, 0)] if may_pend or until else []
        self.get(
            path,
            response_model=(page_of(model) if is_list else model)
            if model
            else _answer_of(use_case),
            responses=(CSV if is_list else {}) | (PENDING if may_pend else {}),
            **_described(use_case, who, name, about),
        )(_with_parameters(route, path, use_case, extras))

    awaits = partialmethod(reads, may_pend=True)
    """This serves a result, for which a caller may wait while there is a `PendingError`."""

    def downloads(self, path: str, who: Any, use_case: UseCase) -> None:
        """Serve a zip file, which is named after the id in the path."""

        async def route(read: Reader, **given: Any) -> Response:
            archive = await read.value(partial(use_case, **given))
            [key] = (value for value in given.values() if isinstance(value, str))
            headers = {"Content-Disposition": f'attachment; filename="{key}.zip"'}
            return Response(archive, headers=headers, media_type="application/zip")

        endpoint = _with_parameters(route, path, use_case, [_parameter("read", Read)])
        described = _described(use_case, who)
        self.get(path, response_class=Response, responses=ZIP, **described)(endpoint)

    def changes(
        self,
        method: str,
        path: str,
        who: Any,
        use_case: UseCase,
        status: int = 200,
        name: str = "",
        model: type[BaseModel] | None = None,
        about: str = "",
    ) -> None:
        """Serve a change. With 201 its `Location` is the new thing, and with 202 it is the job."""

        def route(command: Transaction, **given: Any) -> Response:
            if status == 201:
                return command.create(partial(use_case, **given))
            return command.run(partial(use_case, **given), job_of if status == 202 else None)

        self.api_route(
            path,
            methods=[method],
            status_code=status,
            response_model=None if status == 204 else model or _answer_of(use_case),
            **_described(use_case, who, name, about),
        )(_with_parameters(route, path, use_case, [_parameter("command", Command)]))

    def takes_table(
        self, method: str, path: str, who: Any, use_case: UseCase, example: dict[str, object]
    ) -> None:
        """Serve a change whose body is the use case's `table`, which may have kW for MW."""
        [row_model] = get_args(signature(use_case).parameters["table"].annotation)

        def route(command: Transaction, form: TableFormat, **given: Any) -> Response:
            table = scan_table(command.body, row_model, form, KILO_UNITS)
            try:
                return command.run(partial(use_case, table=table, **given))
            except InputError as error:
                raise InputError(table.as_written(error.faults)) from None

        extras = [_parameter("command", Command), _parameter("form", Form)]
        self.api_route(
            path,
            methods=[method],
            response_model=_answer_of(use_case),
            openapi_extra=table_body(row_model, example),
            **_described(use_case, who),
        )(_with_parameters(route, path, use_case, extras))


def guarded_router(tag: str) -> GuardedRouter:
    return GuardedRouter(route_class=GuardedRoute, tags=[tag])


def allowing(*roles: Role, scope: Scope | None = None) -> Any:
    """Return the type of a route's caller, for roles that are only known when the route is made."""
    return Annotated[Caller, Depends(Allow(*roles, scope=scope))]


def _answer_of(use_case: UseCase) -> Any:
    return signature(use_case).return_annotation


def _described(use_case: UseCase, who: Any, name: str = "", about: str = "") -> dict[str, Any]:
    if not name:
        name, about = use_case.__name__, getdoc(use_case) or ""
    return {"name": name, "description": about, "dependencies": who.__metadata__}


def _with_parameters(route: Any, path: str, use_case: UseCase, extras: list[Parameter]) -> Any:
    """Give the route the parameters of its use case, which FastAPI then checks and describes."""
    in_path, parameters = re.findall(r"\{(\w+)", path), []
    for wanted in list(signature(use_case).parameters.values())[1:]:
        kind = wanted.annotation
        if wanted.name in ("window", "table") or wanted.kind is not Parameter.POSITIONAL_OR_KEYWORD:
            continue
        if kind is Caller:
            kind = Annotated[Caller, Depends(_caller)]
        elif in_path:
            kind = Annotated[Id if kind is str else kind, Path(alias=in_path.pop(0))]
        parameters.append(_parameter(wanted.name, kind, wanted.default))
    route.__signature__ = Signature([*parameters, *extras])
    return route


def _parameter(name: str, kind: Any, default: Any = Parameter.empty) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=kind, default=default)


async def _caller(request: Request) -> Caller:
    return caller_of(request)
