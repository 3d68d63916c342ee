"""The services by name, and one of them in a process of its own."""

from contextlib import ExitStack
from importlib import import_module
from typing import get_args

import structlog
from starlette.types import ASGIApp

from flexclear.chassis.logs import configure_logging
from flexclear.chassis.platform import Platform, Service
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.schema import check_current
from flexclear.chassis.web.app import build_app
from flexclear.cli.options import ServiceName
from flexclear.cli.serving import DASHBOARD, listen, serving, stop_signals, sweeping, watch
from flexclear.core.errors import InputError

_GRACE_SECONDS = 20

log = structlog.get_logger()


def service_named(name: str) -> Service:
    service: Service = import_module(f"flexclear.{name}.service").SERVICE
    return service


def all_services() -> list[Service]:
    """Load the services that have an API, which also makes all tables known."""
    return [service_named(name) for name in get_args(ServiceName) if name != DASHBOARD]


def dashboard_app(settings: Settings) -> ASGIApp:
    from flexclear.dashboard.app import build_app

    if settings.api_url is None:
        raise InputError("the dashboard needs FLEXCLEAR_API_URL")
    return build_app(settings.api_url)


def run_service(name: str, settings: Settings, host: str, port: int) -> None:
    configure_logging(settings)
    signals = stop_signals()
    with listen(host, port) as listener, ExitStack() as stack:
        if name == DASHBOARD:
            app = dashboard_app(settings)
            api = stack.enter_context(serving({name: app}, listener, _GRACE_SECONDS))
        else:
            platform, service = Platform(settings), service_named(name)
            check_current(platform.database)
            app = build_app(service, platform)
            api = stack.enter_context(serving({name: app}, listener, _GRACE_SECONDS))
            stack.enter_context(sweeping(platform, [service]))
        log.info("serving", service=name, port=listener.getsockname()[1])
        watch(api, signals)
    log.info("stopped", service=name)
