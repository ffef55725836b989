"""Running the work on partitions on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from riskcore.messages import RiskcoreError

Result = TypeVar("Result")

_PATIENCE = 20  # seconds, for the scheduler and for a worker
_MOST_PER_TASK = 8
_TASKS_PER_THREAD = 4  # under way at a time, so that no thread waits for work
_client: Any = None


def connect(scheduler: str | None) -> None:
    """Send the work on stores opened from now on to a Dask scheduler. None disconnects."""
    global _client
    if _client is not None:
        _client.close()
        _client = None
    if scheduler is None:
        return
    try:
        from distributed import Client
    except ImportError:
        raise RiskcoreError("A cluster needs Dask: pip install 'riskcore[cluster]'.") from None
    try:
        _client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RiskcoreError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
        ) from None


def connected() -> bool:
    """Whether `connect` has been given a scheduler. It does not ask whether that still runs."""
    return _client is not None


def each(work: Callable[[int], Result], count: int) -> Iterator[Result]:
    """`work` for 0 to `count`, in order. Dask runs a lost worker's tasks again elsewhere."""
    try:
        yield from _each(work, count)
    except Exception as error:
        if isinstance(error, RiskcoreError) or (
            _client.status == "running" and not _is_lost(error)
        ):
            raise
        raise RiskcoreError(
            "The connection to the Dask scheduler was lost. Start it again and rerun, or work "
            "without a scheduler."
        ) from None


def _is_lost(error: Exception) -> bool:
    """Whether Dask failed to reach the scheduler, as against a task having failed."""
    from distributed.comm import CommClosedError

    causes = (error, error.__cause__)
    return any(
        isinstance(each, CommClosedError | ConnectionError | CancelledError) for each in causes
    )


def _each(work: Callable[[int], Result], count: int) -> Iterator[Result]:
    import cloudpickle

    # Sent with every task, since data kept on a worker would be lost with it.
    packed = cloudpickle.dumps(work)
    most_tasks = _TASKS_PER_THREAD * _threads()
    size = min(max(1, count // most_tasks), _MOST_PER_TASK)
    coming: deque[Any] = deque()
    for first in range(0, count, size):
        places = range(first, min(first + size, count))
        coming.append(_client.submit(_run, packed, places, pure=False))
        if len(coming) > most_tasks:
            yield from _result(coming.popleft())
    while coming:
        yield from _result(coming.popleft())


def _run(packed: bytes, places: range) -> list[Any]:
    import cloudpickle

    return list(map(cloudpickle.loads(packed), places))


def _threads() -> int:
    try:
        _client.wait_for_workers(1, _PATIENCE)
    except TimeoutError:
        raise RiskcoreError("The cluster has no workers. Start some with 'dask worker'.") from None
    return max(1, sum(_client.nthreads().values()))


def _result(task: Any) -> list[Any]:
    from distributed import KilledWorker

    while True:
        try:
            return task.result(_PATIENCE)
        except TimeoutError:
            _threads()
        except KilledWorker:
            raise RiskcoreError(
                "Workers keep dying on one partition. Give each thread 1 GB of memory."
            ) from None
