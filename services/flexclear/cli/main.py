"""The command's entry point, and how it fails."""

import atexit
import ctypes
import gc
import os
import platform
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from flexclear.cli import (
    admin,
    cases,
    needs,
    proofs,
    readings,
    series,
    servers,
    storage,
    study,
    what_if,
)

app = typer.Typer(
    help="Markets for demand response and grid flexibility, with every result verified.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    servers.serve,
    servers.demo,
    cases.clear,
    cases.assess,
    what_if.what_if,
    needs.needs,
    cases.tariffs,
    cases.export,
    proofs.verify,
    proofs.replay,
    series.series,
    readings.readings,
    study.study,
):
    app.command()(command)
for chore in (
    servers.api,
    servers.worker,
    storage.migrate,
    storage.backup,
    storage.restore,
    servers.specs,
):
    app.command(rich_help_panel="Operation")(chore)
app.add_typer(storage.audit, name="audit", rich_help_panel="Operation")
app.add_typer(admin.participants, name="participants", rich_help_panel="Administration")
app.add_typer(admin.keys, name="keys", rich_help_panel="Administration")

_BAD_INPUT, _NO_ANSWER = 2, 1
_MAX_LINES = 50
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def _print_version(asked: bool) -> None:
    if asked:
        print(f"flexclear {version('flexclear')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def tune_process() -> None:
    """Set up threads and memory for numerical work. It must run before numpy is imported."""
    # The matrices are small, and threads would only compete with the other workers.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Large tables are millions of objects that form no cycles, so looking for those can be rare.
    gc.set_threshold(100_000)
    # glibc would hand each freed array back to the kernel, and fault the next one in page by page.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)  # What one thread frees, another can use.


def main() -> None:
    tune_process()
    atexit.register(gc.freeze)  # the last collection would take most of a second
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    run()


def run(arguments: list[str] | None = None) -> None:
    """Run a command and exit. A failure that is no bug prints its message and no traceback."""
    try:
        app(arguments, prog_name="flexclear")
    except Exception as error:
        if (failure := _expected(error)) is None:
            raise
        code, lines = failure[0], failure[1].splitlines()
        for line in lines[:_MAX_LINES]:
            print(f"error: {line}", file=sys.stderr)
        if len(lines) > _MAX_LINES:
            print(f"and {len(lines) - _MAX_LINES} more", file=sys.stderr)
        sys.exit(code)


def _expected(error: Exception) -> tuple[int, str] | None:
    """Return the exit code and message of a failure that is no bug, or None for a bug."""
    import httpx
    from pydantic import ValidationError
    from pydantic_settings import SettingsError
    from sqlalchemy.exc import DatabaseError

    from flexclear.chassis.refusals import RefusalError
    from flexclear.client import ApiError
    from flexclear.core.errors import EngineError, InputError

    match error:
        case ValidationError():
            return _BAD_INPUT, str(InputError.from_validation(error))
        case InputError() | RefusalError() | ApiError() | OSError() | httpx.InvalidURL():
            return _BAD_INPUT, str(error)
        case SettingsError():
            return _BAD_INPUT, f"a FLEXCLEAR_ setting should be JSON: {error}"
        case EngineError():
            return _NO_ANSWER, str(error)
        case httpx.TransportError():
            return _NO_ANSWER, f"the server cannot be reached: {error}"
        case DatabaseError():
            return _NO_ANSWER, f"the database cannot be used: {error.orig}"
    return None
