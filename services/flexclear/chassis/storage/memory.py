"""Keeping a few values in a process that are dear to make and never change."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

KeyT = TypeVar("KeyT", bound=Hashable)
ValueT = TypeVar("ValueT")


class Memory(Generic[KeyT, ValueT]):
    """A memory holds the values that were used last. All threads share them."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.RLock()
        self._values: dict[KeyT, ValueT] = {}

    def known(self, key: KeyT) -> ValueT | None:
        """Return a value that is there already. This never waits, so an event loop may ask."""
        return self._values.get(key)

    def recall(self, key: KeyT, make: Callable[[], ValueT]) -> ValueT:
        with self._lock:
            self._values[key] = value = self._values.pop(key) if key in self._values else make()
            if len(self._values) > self._most:
                del self._values[next(iter(self._values))]
        return value
