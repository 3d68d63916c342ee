"""Commands that run or describe the platform."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Data, Rehearsal, ServiceName, settings_for

Port = Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")]
Host = Annotated[str, typer.Option(help="The address to listen on.")]


def serve(
    port: Port = 8000,
    data: Data = None,
    host: Host = "127.0.0.1",
    worker: Annotated[bool, typer.Option(help="Run a worker too.")] = True,
    rehearsal: Rehearsal = None,
) -> None:
    """Run the whole platform: dashboard, APIs, database, broker and worker."""
    from flexclear.cli.local import run_platform

    run_platform(data, host, port, worker, rehearsal)


def api(
    name: Annotated[ServiceName, typer.Argument(metavar="SERVICE")],
    port: Port = 8000,
    data: Data = None,
    host: Host = "127.0.0.1",
) -> None:
    """Run one service, on the database and broker that the settings name."""
    from flexclear.cli.services import run_service

    run_service(name, settings_for(data), host, port)


def demo(
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the platform in this new directory.")
    ] = None,
    port: Port = 0,
    serve: Annotated[
        bool | None, typer.Option(help="Go on serving afterwards.", show_default="in a terminal")
    ] = None,
) -> None:
    """Play a day in every market on a platform of its own, and show it in the dashboard."""
    from flexclear.cli.demo.platform import run_demo

    run_demo(data, port, sys.stdout.isatty() if serve is None else serve)


def worker(
    data: Data = None,
    queue: Annotated[
        list[str] | None, typer.Option(help="Only general, real-time or messages. May be repeated.")
    ] = None,
    pulse: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Touch it while the broker answers.")
    ] = None,
) -> None:
    """Run a worker for the broker that FLEXCLEAR_BROKER_URL names."""
    from flexclear.chassis.jobs.broker import celery_app
    from flexclear.chassis.jobs.jobs import Queue
    from flexclear.chassis.jobs.worker import run_worker
    from flexclear.chassis.logs import configure_logging
    from flexclear.chassis.metering.tasks import TASKS as METERING
    from flexclear.cli.children import run_forks
    from flexclear.coupling.tasks import TASKS as COUPLING
    from flexclear.drx.tasks import TASKS as DRX
    from flexclear.flex.tasks import TASKS as FLEX
    from flexclear.iso.tasks import TASKS as ISO
    from flexclear.registry.tasks import TASKS as REGISTRY
    from flexclear.scenarios.tasks import TASKS as SCENARIOS

    configure_logging(settings := settings_for(data))
    celery_app(settings)  # refuses a wrong URL before anything is forked
    if unknown := set(queue or ()) - set(Queue):
        raise typer.BadParameter(f"there is no queue {min(unknown)!r}", param_hint="--queue")
    queues = [known for known in Queue if known in (queue or [known])]
    if not settings.uftp_signing_keys and len(queues) > 1:  # then no message can be sent
        queues = [name for name in queues if name != Queue.MESSAGES]
    tasks = FLEX | DRX | COUPLING | ISO | SCENARIOS | REGISTRY | METERING
    run_forks([partial(run_worker, settings, tasks, name, pulse) for name in queues])


def specs(
    folder: Path,
    check: Annotated[bool, typer.Option(help="Write nothing; fail if a file differs.")] = False,
) -> None:
    """Write each service's OpenAPI file."""
    from flexclear.chassis.web.app import build_app
    from flexclear.cli.services import all_services

    stale = []
    for service in all_services():
        path = folder / f"{service.name}.json"
        spec = json.dumps(build_app(service, None).openapi(), indent=2) + "\n"
        if not check:
            folder.mkdir(parents=True, exist_ok=True)
            path.write_text(spec)
        elif not path.exists() or path.read_text() != spec:
            stale.append(str(path))
    if stale:
        typer.echo(f"Out of date: {', '.join(stale)}. Run 'flexclear specs {folder}'.", err=True)
        raise typer.Exit(1)
