"""Work that a copy of this process does on another core, since Python's threads take turns."""

import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Self, TypeVar

ResultT = TypeVar("ResultT")

_MOST_WAIT_SECONDS = 60


class Sideline(Generic[ResultT]):
    """The work must be a mere saving of time: if anything goes wrong, there is no result.

    It must not use HiGHS, a database or a socket. Leaving the context ends it.
    """

    def __init__(self, work: Callable[[], ResultT]) -> None:
        self._work = work
        self._child: tuple[int, int] | None = None
        """The id of the process, and the pipe from it."""

    def __enter__(self) -> Self:
        if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
            return self
        reading, writing = os.pipe()
        try:
            with warnings.catch_warnings(action="ignore"):  # Python warns if there are threads.
                process = os.fork()
        except OSError:
            os.close(reading)
        else:
            if process == 0:
                self._run_in_child(reading, writing)
            self._child = process, reading
        os.close(writing)
        return self

    def __exit__(self, *_: object) -> None:
        if self._child:
            (process, pipe), self._child = self._child, None
            os.close(pipe)
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)

    def result(self) -> ResultT | None:
        """Wait for the work. Only the first call can give a result."""
        found: ResultT | None = None
        if self._child and _is_readable(self._child[1]):
            with (
                open(self._child[1], "rb", closefd=False) as pipe,
                suppress(EOFError, pickle.UnpicklingError),
            ):
                found = pickle.load(pipe)  # It comes from this very program.
        self.__exit__()
        return found

    def _run_in_child(self, reading: int, writing: int) -> None:
        try:
            os.close(reading)  # If the parent dies, writing then fails.
            answer = pickle.dumps(self._work(), pickle.HIGHEST_PROTOCOL)
            with open(writing, "wb") as pipe:
                pipe.write(answer)
        finally:
            os._exit(0)


def _is_readable(pipe: int) -> bool:
    poll = select.poll()
    poll.register(pipe, select.POLLIN)
    return bool(poll.poll(1000 * _MOST_WAIT_SECONDS))
