"""Timing a job against its peers in one run."""

import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def best_time(job: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """The shortest of a few runs, in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def report(work: str, ours: float, peer: str, theirs: float, remark: str = "") -> None:
    print(
        f"{work}: {ours:.2f} s; {peer}: {theirs:.2f} s; {theirs / ours:.1f} times as fast{remark}"
    )
