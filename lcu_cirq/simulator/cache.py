"""A bounded memo that needs no lock, and so is safe in threads and across a fork."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Keeps the recently used values, up to twice `capacity` in weight.

    Entries age in two generations. A race between threads can only repeat work.
    """

    def __init__(self, capacity: int, weigh: Callable[[Any], int] = lambda _: 1) -> None:
        self._capacity = capacity
        self._weigh = weigh
        self.cache_clear()

    def cache_clear(self) -> None:
        self._young: dict[Hashable, Any] = {}
        self._old: dict[Hashable, Any] = {}
        self._weight = 0

    def find(self, key: Hashable) -> Any:
        """The value for `key`, or None."""
        entry = self._young.get(key) or self._old.get(key)
        return entry and self.get(key, lambda: entry[0], entry[1])

    def discard(self, key: Hashable) -> None:
        self._old.pop(key, None)
        if (entry := self._young.pop(key, None)) is not None:
            self._weight -= self._weigh(entry[0])

    def get(self, key: Hashable, make: Callable[[], T], keep: object = None) -> T:
        """The value for `key`. A key made of `id`s must `keep` their objects alive."""
        entry = self._young.get(key)
        if entry is None:
            entry = self._old.get(key) or (make(), keep)
            self._weight += (weight := self._weigh(entry[0]))
            if self._weight > self._capacity:
                self._old, self._young, self._weight = self._young, {}, weight
            entry = self._young.setdefault(key, entry)
        return entry[0]
