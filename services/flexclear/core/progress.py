"""How an engine tells of its progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Told the stage and the share that is done. It may raise to stop the work."""


def silent(stage: str, done: float) -> None:
    pass
