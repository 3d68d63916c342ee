"""How an engine tells of its progress."""

from typing import Protocol

from flexclear.core.model import Model


class Standing(Model):
    """Where a search stands. What it does not know yet is null."""

    cost: float | None
    """Of the best answer so far."""
    bound: float | None
    """No answer costs less."""
    gap: float | None


class Progress(Protocol):
    def __call__(self, stage: str, done: float, standing: Standing | None = None, /) -> None:
        """Receive the stage and the share that is done. Raising an error stops the work."""


def silent(stage: str, done: float, standing: Standing | None = None, /) -> None:
    pass
