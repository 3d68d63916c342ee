"""Keeping a few values in a process that are dear to make and never change."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

KeyT = TypeVar("KeyT", bound=Hashable)
ValueT = TypeVar("ValueT")


class Memory(Generic[KeyT, ValueT]):
    """A memory holds the values that were used last. All threads share them."""

    def __init__(self, most: int, weigh: Callable[[ValueT], int] = lambda _: 1) -> None:
        """The weights of all values add up to at most `most`. By default, they are counted."""
        self._most, self._weigh, self._lock = most, weigh, threading.RLock()
        self._values: dict[KeyT, ValueT] = {}
        self._weight = 0

    def known(self, key: KeyT) -> ValueT | None:
        """Return a value that is there already. This never waits, so an event loop may ask."""
        return self._values.get(key)

    def recall(self, key: KeyT, make: Callable[[], ValueT]) -> ValueT:
        with self._lock:
            if key in self._values:
                self._values[key] = value = self._values.pop(key)
            else:
                self._values[key] = value = make()
                self._weight += self._weigh(value)
            while self._weight > self._most:
                self._weight -= self._weigh(self._values.pop(next(iter(self._values))))
        return value
