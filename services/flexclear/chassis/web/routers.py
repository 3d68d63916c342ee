"""A router behind the door, with the forms of route that recur in every service.

Each form takes a path with at most one id, the operation's name, the callers' `Annotated` type with
its `Allow`, the answer's model and a use case. That gets the session, the caller, and then the id
and the list's window if the route has them.
"""

import re
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Response
from pydantic import BaseModel

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Allow, GuardedRoute
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, PENDING, ZIP, Listing, Read, Wait, page_of
from flexclear.contracts.common import Id
from flexclear.contracts.registry import UNFINISHED, Role, Scope

UseCase = Callable[..., Any]


def has_ended(run: Any) -> bool:
    return run.status not in UNFINISHED


class GuardedRouter(APIRouter):
    def get_list(
        self,
        path: str,
        name: str,
        who: Any,
        model: type[BaseModel],
        use_case: UseCase,
        about: str = "",
    ) -> None:
        @self.get(path, name=name, description=about, response_model=page_of(model), responses=CSV)
        async def route(caller: who, read: Listing) -> Response:
            return await read.get(lambda session: use_case(session, caller, read.window))

    def get_one(
        self,
        path: str,
        name: str,
        who: Any,
        model: type[BaseModel],
        use_case: UseCase,
        about: str = "",
    ) -> None:
        @self.get(path, name=name, description=about, response_model=model)
        async def route(caller: who, read: Read, key: Annotated[Id, _id_in(path)]) -> Response:
            return await read.get(lambda session: use_case(session, caller, key))

    def get_run(
        self,
        path: str,
        name: str,
        who: Any,
        model: type[BaseModel],
        use_case: UseCase,
        about: str = "",
        until: Callable[[Any], bool] = has_ended,
    ) -> None:
        """Serve something with a status. A caller may wait until that has ended."""

        @self.get(path, name=name, description=about, response_model=model)
        async def route(
            caller: who, read: Read, key: Annotated[Id, _id_in(path)], wait: Wait = 0
        ) -> Response:
            return await read.get(lambda session: use_case(session, caller, key), wait, until)

    def get_result(
        self,
        path: str,
        name: str,
        who: Any,
        model: type[BaseModel],
        use_case: UseCase,
        about: str = "",
    ) -> None:
        """Serve a result, which answers 202 for as long as the use case returns `Pending`."""

        @self.get(path, name=name, description=about, response_model=model, responses=PENDING)
        async def route(
            caller: who, read: Read, key: Annotated[Id, _id_in(path)], wait: Wait = 0
        ) -> Response:
            return await read.get(lambda session: use_case(session, caller, key), wait)

    def get_result_table(
        self,
        path: str,
        name: str,
        who: Any,
        model: type[BaseModel],
        use_case: UseCase,
        about: str = "",
    ) -> None:
        page, responses = page_of(model), CSV | PENDING

        @self.get(path, name=name, description=about, response_model=page, responses=responses)
        async def route(
            caller: who, read: Listing, key: Annotated[Id, _id_in(path)], wait: Wait = 0
        ) -> Response:
            return await read.get(lambda session: use_case(session, caller, key, read.window), wait)

    def get_zip(self, path: str, name: str, who: Any, use_case: UseCase, about: str) -> None:
        @self.get(path, name=name, description=about, response_class=Response, responses=ZIP)
        async def route(caller: who, read: Read, key: Annotated[Id, _id_in(path)]) -> Response:
            archive = await read.value(lambda session: use_case(session, caller, key))
            headers = {"Content-Disposition": f'attachment; filename="{key}.zip"'}
            return Response(archive, headers=headers, media_type="application/zip")

    def post_action(
        self,
        path: str,
        name: str,
        who: Any,
        model: type[BaseModel],
        use_case: UseCase,
        about: str = "",
    ) -> None:
        """Serve a change that needs no body, such as a cancellation."""

        @self.post(path, name=name, description=about, response_model=model)
        def route(caller: who, command: Command, key: Annotated[Id, _id_in(path)]) -> Response:
            return command.run(lambda session: use_case(session, caller, key))


def guarded_router(tag: str) -> GuardedRouter:
    return GuardedRouter(route_class=GuardedRoute, tags=[tag])


def allowing(*roles: Role, scope: Scope | None = None) -> Any:
    """Return the type of a route's caller, for roles that are only known when the route is made."""
    return Annotated[Caller, Depends(Allow(*roles, scope=scope))]


def _id_in(path: str) -> Any:
    [name] = re.findall(r"\{(\w+)\}", path)
    return Path(alias=name)
