"""The command line within the test's process, which saves the seconds that its imports take."""

import io
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from subprocess import CompletedProcess

import pytest

import flexclear
from flexclear.cli.main import run

ROOT = Path(__file__).parents[2]


@cache
def cleared_example(market):
    return flexclear.clear(flexclear.read_case(ROOT / "examples" / market))


def invoke(*arguments):
    """Run a command as its entry point does, with the same exit code and messages."""
    with (
        redirect_stdout(io.StringIO()) as printed,
        redirect_stderr(io.StringIO()) as noted,
        pytest.raises(SystemExit) as ended,
    ):
        run([*map(str, arguments)])
    return CompletedProcess(arguments, ended.value.code, printed.getvalue(), noted.getvalue())
