"""Decoders and decoded images that the tasks of one process share."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class SharedCache(Generic[T]):
    """The most recently used values. Unlike `lru_cache`, threads never make one twice."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._values: dict[Hashable, T] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key in self._values:
                self._values[key] = self._values.pop(key)
            else:
                if len(self._values) >= self._capacity:
                    del self._values[next(iter(self._values))]
                self._values[key] = make()
            return self._values[key]
