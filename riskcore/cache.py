"""Keeping results that several threads may share."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakValueDictionary

Result = TypeVar("Result")
_GLANCE_SECONDS = 0.1

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    def cached_property(method: Callable) -> functools.cached_property:
        """As that of functools, without the lock that Python 3.11 shares among all instances.

        Threads would take turns at it, and work paused in the background would hold it for ever.
        """
        cached = functools.cached_property(method)
        cached.lock = nullcontext()
        return cached


class Cache:
    """Holds the `size` results that were used last."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._results: OrderedDict[str, Any] = OrderedDict()
        self._under_way: WeakValueDictionary[str, Any] = WeakValueDictionary()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._results)

    def get(self, key: str) -> Any:
        """The result, or None if it is not held."""
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
            return self._results.get(key)

    def put(self, key: str, result: object) -> None:
        """Keep a result, and let the least recently used go if there is no room."""
        with self._lock:
            self._results[key] = result
            while len(self._results) > self.size:
                self._results.popitem(last=False)

    def once(
        self, key: str, compute: Callable[[], Result], waiting: Callable[[], None] = lambda: None
    ) -> Result:
        """Callers who want the same result at the same time wait for the first of them.

        While one waits, it calls `waiting` a few times a second.
        """
        with self._lock:
            turn = self._under_way.setdefault(key, threading.RLock())
        while not turn.acquire(timeout=_GLANCE_SECONDS):
            waiting()
        try:
            result = self.get(key)
            if result is None:
                result = compute()
                self.put(key, result)
            return result
        finally:
            turn.release()
