"""A service as an ASGI app."""

from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from sqlalchemy import select

from flexclear.chassis.platform import Platform, Service
from flexclear.chassis.web.access import platform_of
from flexclear.chassis.web.problems import MEDIA_TYPE, handle_errors, problem
from flexclear.contracts.common import Health, Problem

probes = APIRouter(tags=["probes"])


@probes.get("/health", summary="Whether the process runs")
async def health() -> Health:
    return Health(status="ok")


@probes.get("/ready", summary="Whether database and broker answer", response_model=Health)
def ready(request: Request) -> Health | Response:
    platform = platform_of(request)
    with platform.database.reading() as session:
        session.execute(select(1))
    if fault := platform.broker.fault():
        return problem(503, fault)
    return Health(status="ready")


@probes.get("/metrics", summary="Prometheus metrics", response_class=Response)
def metrics(request: Request) -> Response:
    content = generate_latest() + generate_latest(request.app.state.metrics)
    return Response(content, media_type=CONTENT_TYPE_LATEST)


def build_app(service: Service, platform: Platform | None) -> FastAPI:
    """Build a service's app. Without a platform, it can only describe itself."""
    prefix = f"/v1/{service.name}"
    app = FastAPIOffline(
        title=f"flexclear {service.name}",
        summary=service.summary,
        version=version("flexclear"),
        docs_url=f"{prefix}/docs",
        redoc_url=None,
        openapi_url=f"{prefix}/openapi.json",
        static_url=f"{prefix}/docs-assets",
        swagger_ui_oauth2_redirect_url=f"{prefix}/docs/oauth2-redirect",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        responses={"default": {"model": Problem, "description": "A refusal or an error"}},
    )
    app.state.platform, app.state.metrics = platform, CollectorRegistry()
    if platform and service.metrics:
        app.state.metrics.register(service.metrics(platform))
    for router in (*service.routers, probes):
        app.include_router(router, prefix=prefix)
    for router in (*service.foreign, probes):
        app.include_router(router, include_in_schema=False)
    handle_errors(app)
    describe = app.openapi
    # FastAPI's own way to change a description, which is then only made when it is asked for.
    app.openapi = cache(lambda: _complete(describe()))  # type: ignore[method-assign]
    return app


def _complete(spec: dict[str, Any]) -> dict[str, Any]:
    """Add what FastAPI leaves out: the media type of errors, and an example for each JSON body."""
    problems = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for operation in (operation for path in spec["paths"].values() for operation in path.values()):
        operation["responses"]["default"]["content"] = problems
        operation["summary"] = operation["summary"].capitalize()
        body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
        if name := body.get("schema", {}).get("$ref", "").rpartition("/")[2]:
            body["example"] = _example(spec["components"]["schemas"][name])
    return spec


def _example(schema: dict[str, Any]) -> Any:
    """Return the schema's example, or else one made of its fields' examples."""
    fields = schema["properties"].items()
    examples = {name: field.get("examples", [None])[0] for name, field in fields}
    composed = {name: value for name, value in examples.items() if value is not None}
    return schema.get("examples", [composed])[0]
