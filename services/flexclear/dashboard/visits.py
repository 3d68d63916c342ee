"""One request for a page: whose it is, and how it is answered."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse
from pydantic_core import to_json

from flexclear.client import ApiError, Client
from flexclear.contracts.common import Problem
from flexclear.contracts.registry import Participant, Role
from flexclear.dashboard.blocks import Chart, Section
from flexclear.dashboard.rendering import render

RECENT = 50
"""A list that grows day by day is cut to this length."""


@dataclass(frozen=True)
class Visitor:
    api: Client
    """The client has the visitor's own key."""
    me: Participant

    def has(self, *roles: Role) -> bool:
        return any(role in self.me.roles for role in roles)


async def _turn(request: Request) -> AsyncIterator[None]:
    async with request.app.state.turns:
        yield


def _visitor(request: Request, _: Annotated[None, Depends(_turn)]) -> Iterator[Visitor]:
    key = request.headers.get("authorization", "").removeprefix("Bearer ")
    if not (key.isascii() and key.isprintable() and key.strip()):
        raise ApiError(Problem(title="Unauthorized", status=401, detail="sign in with a key"))
    with Client(request.app.state.api_url, key.strip(), retries=1) as api:
        if (clock := api.registry.clock()).is_rehearsal:
            request.state.rehearsed = clock.now
        yield Visitor(api, api.registry.me())


Visit = Annotated[Visitor, Depends(_visitor)]


def page(title: str, *sections: Section | None, lead: str = "", refresh: float = 0) -> Response:
    """Render a page. With `refresh`, the browser asks for it again after so many seconds."""
    shown = [section for section in sections if section]
    return HTMLResponse(render("page", title=title, lead=lead, sections=shown, refresh=refresh))


def slide(charts: list[Chart]) -> Response:
    return Response(to_json(charts, inf_nan_mode="null"), media_type="application/json")
