"""The dashboard as an ASGI app."""

import asyncio
from collections.abc import Awaitable, Callable
from http import HTTPStatus

import httpx
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from flexclear.client import ApiError
from flexclear.contracts.common import Health, Problem
from flexclear.dashboard.blocks import Note, Section
from flexclear.dashboard.pages import (
    admin,
    bidding,
    calls,
    coupling,
    drx,
    flex,
    iso,
    need_scans,
    overview,
    scenarios,
    schedules,
    statements,
    tariffs,
)
from flexclear.dashboard.rendering import ASSETS, PLOTLY, policy, render, style_ids
from flexclear.dashboard.visits import page

# Each page holds a thread while it waits for the API, which may need one of the same pool.
_PAGES_AT_ONCE = 8
_HEADERS = {
    "Content-Security-Policy": policy("'self'", "'self'", " 'self'")
    + "; connect-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


probes = APIRouter()


@probes.get("/health")
async def health() -> Health:
    return Health(status="ok")


@probes.get("/ready")
async def ready(request: Request) -> Health:
    async with httpx.AsyncClient(base_url=request.app.state.api_url) as api:
        if not (answer := await api.get("/v1/registry/ready")).is_success:
            raise ApiError(Problem(title="", status=503, detail=answer.reason_phrase))
    return Health(status="ready")


@probes.get("/metrics")
def metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)


def build_app(api_url: str) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.state.api_url = api_url
    app.state.turns = asyncio.Semaphore(_PAGES_AT_ONCE)
    parts = (overview, flex, schedules, calls, bidding, statements, drx, coupling, iso, tariffs)
    for part in (*parts, need_scans, scenarios, admin):
        app.include_router(part.router, prefix="/dashboard")
    for prefix in ("", "/v1/dashboard"):
        app.include_router(probes, prefix=prefix)
    app.get("/")(_shell)
    app.get("/assets/plotly.min.js")(_plotly)
    app.mount("/assets", StaticFiles(directory=ASSETS))
    for kind in (
        ApiError,
        httpx.TransportError,
        TimeoutError,
        HTTPException,
        RequestValidationError,
    ):
        app.add_exception_handler(kind, _failure)
    app.middleware("http")(_secured)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    return app


def _shell() -> Response:
    return HTMLResponse(render("shell", style_ids=style_ids()))


def _plotly() -> Response:
    return FileResponse(PLOTLY, headers={"Cache-Control": "max-age=86400"})


async def _secured(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
    response = await answer(request)
    response.headers.update(_HEADERS)
    if rehearsed := getattr(request.state, "rehearsed", None):
        response.headers["Rehearsal-Time"] = f"{rehearsed:%Y-%m-%dT%H:%M:%SZ}"
    is_private = request.scope["path"].startswith("/dashboard")
    response.headers.setdefault("Cache-Control", "no-store" if is_private else "no-cache")
    return response


async def _failure(_: Request, error: Exception) -> Response:
    match error:
        case ApiError():
            status, cause = error.status, error.problem.detail
        case httpx.TransportError():
            status, cause = 503, "the platform's services cannot be reached"
        case TimeoutError():
            status, cause = 409, "the result is not there yet"
        case _:
            status, cause = 404, "there is no such page"
    note = Note(f"{cause[:1].upper()}{cause[1:]}.", "bad")
    response = page(HTTPStatus(status).phrase, Section("", [note]))
    response.status_code = status
    return response
