"""Working out results before they are asked for, and giving way to those that are."""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager

from riskcore.compute import in_background
from riskcore.messages import Progress

Task = Callable[[Progress], object]

_MOST_PLANS = 8
_GLANCE_SECONDS = 0.02
_WAIT_LASTS_SECONDS = 0.5  # a caller that waits says so more often than this
_NEARLY_DONE = 0.99


class _Unwanted(BaseException):
    """Ends a task that no plan holds any more. No handler of errors may catch it."""


class Background:
    """One thread that works through visitors' plans, the latest first. It is idle until started."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._plans: dict[Hashable, dict[str, Task]] = {}
        self._current: str | None = None
        self._progress = (0.0, "")
        self._asking = 0
        self._awaited_until = 0.0
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Begin to take plans."""
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def plan(self, owner: Hashable, tasks: Mapping[str, Task]) -> None:
        """Replace someone's plan. Tasks of one name must be the same work."""
        if self._thread is None:
            return
        with self._changed:
            self._plans.pop(owner, None)
            others = list(self._plans.items())[: _MOST_PLANS - 1]
            self._plans = {owner: dict(tasks), **dict(others)}
            self._changed.notify()

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """The background pauses while this lasts, unless its own work is what is waited for."""
        with self._changed:
            self._asking += 1
        try:
            yield
        finally:
            with self._changed:
                self._asking -= 1

    def awaited(self) -> tuple[float, str] | None:
        """Keep the task in hand going, as a caller may be waiting for it, and say how far it is."""
        if self._current is None or threading.current_thread() is self._thread:
            return None
        self._awaited_until = time.monotonic() + _WAIT_LASTS_SECONDS
        return self._progress

    def _give_way(self) -> None:
        while time.monotonic() > self._awaited_until:
            with self._changed:
                if not any(self._current in plan for plan in self._plans.values()):
                    raise _Unwanted
                if not self._asking:
                    return
            time.sleep(_GLANCE_SECONDS)

    def _report(self, share: float, doing: str) -> None:
        if share < 1:
            self._progress = (min(share, _NEARLY_DONE), doing)
        self._give_way()

    def _work(self) -> None:
        in_background(self._give_way)
        while True:
            with self._changed:
                self._changed.wait_for(lambda: any(self._plans.values()))
                plan = next(filter(None, self._plans.values()))
                self._current, task = next(iter(plan.items()))
            try:
                task(self._report)
            except _Unwanted:
                continue
            except Exception:
                logging.getLogger("riskcore").exception("Work in the background failed")
            finally:
                done, self._current = self._current, None
                del task, plan  # or they would keep a visitor's loans in memory
            with self._changed:
                for each in self._plans.values():
                    each.pop(done, None)


BACKGROUND = Background()
