"""Child processes that come back when they die, and never outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO, Self

_GRACE_SECONDS = 4
_RESTART_SECONDS = 2
_PR_SET_PDEATHSIG = 1


class Child:
    """Use it from the main thread: Linux ends the child when the thread that started it ends."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        settings: Mapping[str, str] | None = None,
        environment: Mapping[str, str] = os.environ,
        **streams: int | IO[bytes],
    ) -> None:
        self._name, self._command, self._streams = name, command, streams
        self._environment = {**environment, **(settings or {})}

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
            code = self.process.returncode
            print(f"The {self._name} ended with code {code}; starting it again.", file=sys.stderr)
            self._kill_group()
            self.__enter__()

    def _kill_group(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def _become(parent: int, command: Sequence[str]) -> None:
    """Turn into the command, to be killed when the parent dies, even by SIGKILL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() == parent:
        os.execv(command[0], list(command))


if __name__ == "__main__":
    _become(int(sys.argv[1]), sys.argv[2:])
