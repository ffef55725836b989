"""Timing a job against its peers in one run."""

import subprocess
import sys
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


def isolated(setup: str, job: str) -> tuple[float, float]:
    """Seconds for `job` and peak gigabytes, in a process of its own. Needs Linux."""
    script = (
        f"{setup}\nimport re, time\nstart = time.perf_counter()\n{job}\n"
        "peak = re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]\n"
        "print(time.perf_counter() - start, int(peak) * 1024 / 1e9)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True
    )
    seconds, peak = done.stdout.split()[-2:]
    return float(seconds), float(peak)
