"""Array types, and the one way in which work is spread over cores."""

import ctypes
import os
import platform
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from riskcore import cluster

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

Part = TypeVar("Part")
Result = TypeVar("Result")

MANY_PARTS = 64  # from which a search starts on a few of them
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_STARTED_AHEAD = 2 * CORES
_MALLOC_SETTINGS = {-1: 256, -2: 64, -3: 32}  # in MB: trim threshold, top pad and mmap threshold


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any caller runs its own threads."""

    def __init__(self) -> None:
        self._controller = ThreadpoolController()
        self._lock = threading.Lock()
        self._callers = 0
        self._limit: Any = None

    @contextmanager
    def hold(self) -> Iterator[None]:
        """The first caller sets the limit, and the last to leave lifts it."""
        with self._lock:
            if not self._callers:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._limit.restore_original_limits()


_blas = cache(_SingleThreadedBlas)


@cache
def keep_freed_memory() -> None:
    """glibc would hand each block's arrays back, and fetching them again can double the time."""
    if platform.libc_ver()[0] == "glibc":
        for setting, megabytes in _MALLOC_SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, megabytes * 2**20)


class _Thread(threading.local):
    """What kind of work a thread is doing."""

    in_pool = False
    give_way: Callable[[], None] | None = None  # set in the background


_thread = _Thread()


def in_background(give_way: Callable[[], None]) -> None:
    """Give this thread's work a pool of its own, and have it call `give_way` between parts."""
    _thread.give_way = give_way


@cache
def _pool(give_way: Callable[[], None] | None) -> ThreadPoolExecutor:
    def start() -> None:
        _thread.in_pool = True
        _thread.give_way = give_way

    return ThreadPoolExecutor(CORES, initializer=start)


def each_part(work: Callable[[Part], Result], parts: Sequence[Part]) -> Iterator[Result]:
    """Apply `work` to every part, a thread per core, and yield the results in the parts' order.

    Work that is already on one of those threads stays on it. Parts that are made on demand
    go to the cluster, if one is connected.
    """
    if cluster.connected() and isinstance(parts, Lazy):
        yield from cluster.each(lambda index: work(parts[index]), len(parts))
        return
    keep_freed_memory()
    give_way = _thread.give_way

    def turn(index: int) -> Result:
        if give_way:
            give_way()
        return work(parts[index])

    with _blas().hold():
        if len(parts) < 2 or _thread.in_pool:
            yield from map(turn, range(len(parts)))
            return
        # Only a few are started ahead, so that visitors take turns and an abandoned job stops.
        coming: deque[Future[Result]] = deque()
        try:
            for index in range(len(parts)):
                coming.append(_pool(give_way).submit(turn, index))
                if len(coming) > _STARTED_AHEAD:
                    yield coming.popleft().result()
            while coming:
                yield coming.popleft().result()
        finally:
            for each in coming:
                each.cancel()


def map_parts(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """As `each_part`, with all the results in memory at once."""
    return list(each_part(work, parts))


def sum_parts(work: Callable[[Part], Sequence[Any]], parts: Sequence[Part]) -> list[Any]:
    """Each of the values that `work` returns, added up over the parts."""
    totals: list[Any] = []
    for values in each_part(work, parts):
        if totals:
            totals = [total + value for total, value in zip(totals, values, strict=True)]
        else:
            totals = list(values)
    return totals


def read_ahead(items: Iterator[Part]) -> Iterator[Part]:
    """The same items, each prepared on another thread while the one before is used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def work_ahead(work: Callable[[Part], Result], parts: Iterator[Part]) -> Iterator[Result]:
    """As `read_ahead` of a map, but the parts are drawn on this thread, which may show progress."""
    with ThreadPoolExecutor(1) as pool:
        done = None
        for part in parts:
            coming = pool.submit(work, part)
            if done:
                yield done.result()
            done = coming
        if done:
            yield done.result()


class OnDemand(Sequence[Result]):
    """Items made afresh each time they are asked for, so that few are in memory at once."""

    def __init__(self, make: Callable[[Any], Result], sources: Sequence[Any]) -> None:
        self._make = make
        self._sources = sources

    def __len__(self) -> int:
        return len(self._sources)

    def __getitem__(self, index: Any) -> Any:
        return self._make(self._sources[index])


class Lazy(OnDemand[Result]):
    """Items made from files: dear to make, and made by the cluster if one is connected."""
