"""Child processes that come back when they die, and never outlive their parent."""

import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import IO, Self

_GRACE_SECONDS = 4
_RESTART_SECONDS = 2
_PR_SET_PDEATHSIG = 1


class Child:
    """A supervised process. Start it from the main thread, since Linux ends it with that thread."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str] = os.environ,
        **streams: int | IO[bytes],
    ) -> None:
        self._name, self._command, self._streams = name, command, streams
        self._environment = environment

    def __enter__(self) -> Self:
        self._started = time.monotonic()
        # In a session of its own, so that Ctrl-C reaches only the parent, which then stops it.
        self.process = subprocess.Popen(
            [sys.executable, "-P", __file__, str(os.getpid()), *self._command],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=self._streams.get("stdout", sys.stderr),
            stderr=self._streams.get("stderr"),
            start_new_session=True,
        )
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_GRACE_SECONDS)
        self._kill_group()

    def is_running(self) -> bool:
        return self.process.poll() is None

    def revive(self) -> None:
        if not self.is_running() and time.monotonic() > self._started + _RESTART_SECONDS:
            import structlog  # not at the top, since every child runs this file on its way

            about = {"child": self._name, "code": self.process.returncode}
            structlog.get_logger().warning("process ended, and is started again", **about)
            self._kill_group()
            self.__enter__()

    def _kill_group(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def run_forks(works: Sequence[Callable[[], None]]) -> None:
    """Run each function in a fork, which shares the imports. When one ends, all are stopped."""
    parent = os.getpid()

    def tied(work: Callable[[], None]) -> None:
        if _die_with(parent):
            work()

    forks = [
        multiprocessing.get_context("fork").Process(target=tied, args=[work]) for work in works
    ]

    def stop(*_: object) -> None:
        for fork in forks:
            fork.terminate()

    for fork in forks:
        fork.start()
    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    # A fork's own children keep its sentinel open, so its end is looked for too.
    while all(fork.is_alive() for fork in forks):
        wait([fork.sentinel for fork in forks], timeout=0.5)
    stop()
    for fork in forks:
        fork.join()
    sys.exit(any(fork.exitcode not in (0, -signal.SIGTERM) for fork in forks))


def _die_with(parent: int) -> bool:
    """Have this process killed when its parent dies, and return whether the parent still lives."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    return os.getppid() == parent


if __name__ == "__main__" and _die_with(int(sys.argv[1])):
    os.execv(sys.argv[2], sys.argv[2:])
