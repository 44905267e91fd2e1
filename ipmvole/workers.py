"""Independent tasks over processes or a Dask cluster, with the same results as in series."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from ipmvole.arguments import is_whole
from ipmvole.errors import InputError
from ipmvole.progress import announce

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCHES_PER_WORKER = 10
_cluster_workers: ContextVar[int | None] = ContextVar("cluster_workers", default=None)


@cache
def _thread_pools() -> ThreadpoolController:
    # SciPy ships a BLAS of its own, which the controller sees only once it is loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS to one thread: its sums, and so the last digits, depend on the thread count."""
    with _thread_pools().limit(limits=1):
        yield


def _run_batch(function: Callable[[Item], Result], batch: Sequence[Item]) -> list[Result]:
    with single_threaded():
        return [function(item) for item in batch]


def count_workers(jobs: int) -> int:
    if not is_whole(jobs) or jobs == 0 or jobs < -1:
        raise InputError(f"jobs is {jobs!r}. Give a number of workers, or -1 for every core.")
    cores = int(joblib.cpu_count())
    return _cluster_workers.get() or (cores if jobs == -1 else min(int(jobs), max(cores, 2)))


def map_tasks(
    function: Callable[[Item], Result], items: Iterable[Item], *, jobs: int = 1, label: str
) -> list[Result]:
    """`function` of each item, in order. Anything random must take its seed from the item."""
    return list(stream_tasks(function, items, jobs=jobs, label=label))


def stream_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int = 1,
    label: str,
    largest_batch: int | None = None,
) -> Iterator[Result]:
    """Like `map_tasks`, but one result at a time, for results too large to keep together."""
    tasks = list(items)
    workers = count_workers(jobs)
    size = max(1, min(len(tasks) // (workers * _BATCHES_PER_WORKER), largest_batch or len(tasks)))
    batches = [tasks[start : start + size] for start in range(0, len(tasks), size)]
    finished: Iterable[list[Result]]
    if workers == 1 or len(tasks) < 2:
        finished = (_run_batch(function, batch) for batch in batches)
    else:
        parallel = joblib.Parallel(n_jobs=workers, return_as="generator", batch_size=1)
        finished = parallel(joblib.delayed(_run_batch)(function, batch) for batch in batches)
    done = 0
    announce(label, done, len(tasks))
    for results in finished:
        done += len(results)
        announce(label, done, len(tasks))
        yield from results


@contextmanager
def cluster(address: str, *, timeout: float = 10.0) -> Iterator[None]:
    """Inside this block, parallel work runs on the Dask cluster with this scheduler address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A cluster needs the dask extra: run pip install ".[dask]" in the ipmvole folder.'
        ) from error
    try:
        client: Any = Client(address, timeout=timeout)
    except (OSError, ValueError) as error:
        raise InputError(
            f'No Dask scheduler answers at "{address}" ({error}). '
            "Give the address that `dask scheduler` printed."
        ) from error
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            raise InputError(f'The Dask scheduler at "{address}" has no workers. Start one first.')
        # joblib runs a single job in this process, whatever the backend.
        token = _cluster_workers.set(max(threads, 2))
        try:
            with joblib.parallel_config(backend="dask"):
                yield
        finally:
            _cluster_workers.reset(token)
