"""Run independent tasks on processes or a Dask cluster, with the same results as in series."""

import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar, cast

import joblib
from threadpoolctl import ThreadpoolController

from ipmvole.arguments import is_whole
from ipmvole.errors import InputError, IpmvoleError
from ipmvole.progress import announce
from ipmvole.workers.forking import forked
from ipmvole.workers.orphans import end_with_parent

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCHES_PER_WORKER = 10
_YOUNG_OBJECTS = 50_000
"""The garbage collector runs after so many new objects.

With Python's usual 700, collecting takes a tenth of the time that the figures need.
"""
_USUAL_MOST = 4
"""No more workers are used by default, as each takes memory and more would save little time."""
_cluster_workers: ContextVar[int | None] = ContextVar("cluster_workers", default=None)
_may_fork = ContextVar("may_fork", default=False)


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
    """Check the argument `jobs`, and return the number of workers that it stands for."""
    if not is_whole(jobs) or jobs == 0 or jobs < -1:
        raise InputError(f"jobs is {jobs!r}. Give a number of workers, or -1 for every core.")
    cores = int(joblib.cpu_count())
    return _cluster_workers.get() or (cores if jobs == -1 else min(int(jobs), max(cores, 2)))


def usual_jobs() -> int:
    """Return the default number of workers: one for each available core, up to four."""
    return min(count_workers(-1), _USUAL_MOST)


def map_tasks(
    function: Callable[[Item], Result], items: Iterable[Item], *, jobs: int = 1, label: str
) -> list[Result]:
    """Return `function` of each item, in order. Anything random must be seeded by the item."""
    return list(stream_tasks(function, items, jobs=jobs, label=label))


def stream_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int = 1,
    label: str,
    largest_batch: int | None = None,
) -> Iterator[Result]:
    """Yield the results of `map_tasks` one at a time, if they are too large to keep together."""
    with started(function, items, jobs=jobs, label=label, largest_batch=largest_batch) as results:
        yield from results


@contextmanager
def started(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int,
    label: str,
    largest_batch: int | None = None,
    local: bool = False,
) -> Iterator[Iterator[Result]]:
    """Start the tasks, and give an iterator of their results while the block does something else.

    With one job, each task runs when its result is asked for. Leaving the block stops the rest.

    Args:
        local: the tasks need this machine's files, so they stay here if a cluster is in use.
    """
    tasks = list(items)
    workers = 1 if local and _cluster_workers.get() else count_workers(jobs)
    size = max(1, min(len(tasks) // (workers * _BATCHES_PER_WORKER), largest_batch or len(tasks)))
    batches = [tasks[start : start + size] for start in range(0, len(tasks), size)]

    def announced(finished: Iterable[list[Result]]) -> Iterator[Result]:
        done = 0
        for results in finished:
            done += len(results)
            announce(label, done, len(tasks))
            yield from results

    announce(label, 0, len(tasks))
    if workers == 1 or len(tasks) < 2:
        yield announced(_run_batch(function, batch) for batch in batches)
    elif _may_fork.get():
        with forked([partial(_run_batch, function, batch) for batch in batches], workers) as done:
            yield announced(done)
    else:
        calls = (joblib.delayed(_run_batch)(function, batch) for batch in batches)
        with _dispatched(calls, workers) as finished:
            yield announced(finished)


@contextmanager
def aside(task: Callable[[], Result], jobs: int) -> Iterator[Callable[[], Result]]:
    """Give a function that returns the task's result.

    Where workers can be forked, one of them runs the task during the block, with the BLAS threads
    that are in force. Elsewhere the task runs when that function is called.
    """
    if not _may_fork.get() or count_workers(jobs) == 1:
        yield task
        return
    with ExitStack() as worker:
        done = worker.enter_context(forked([partial(_with_warnings, task)], 1))

        def collect() -> Result:
            with worker:
                result, raised = next(done)
            for warning in raised:
                warnings.warn(warning, stacklevel=2)
            return cast(Result, result)

        yield collect


def _with_warnings(task: Callable[[], Result]) -> tuple[Result, list[Warning | str]]:
    """Return the task's result and its warnings.

    A worker must not print them, as the progress bars may have held their lock at the fork.
    """
    with warnings.catch_warnings(record=True) as raised:
        return task(), [each.message for each in raised]


@contextmanager
def _dispatched(calls: Iterable[object], workers: int) -> Iterator[Iterator[Any]]:
    """Hand the calls to joblib, and give their results in order as they arrive."""
    # joblib's "multiprocessing" back end cannot hand over results one at a time. Its default back
    # end also uses processes on this machine, and gives the same results.
    streams = joblib.parallel.get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(
        n_jobs=workers,
        backend=None if streams else "loky",
        return_as="generator",
        batch_size=1,
        # Only a back end that starts processes of its own calls this. Threads and Dask ignore it.
        initializer=end_with_parent,
        initargs=(os.getpid(),),
    )
    results: Generator[Any, None, None] = parallel(calls)
    try:
        yield results
    finally:
        with warnings.catch_warnings():
            # joblib would advise against the waste, though only an error leaves tasks undone.
            warnings.simplefilter("ignore")
            results.close()


@contextmanager
def own_process() -> Iterator[None]:
    """Allow workers to be forked within this block.

    Only a command may do so, because only it knows all the threads of its process.
    """
    main = threading.current_thread() is threading.main_thread()
    token = _may_fork.set(sys.platform == "linux" and main and not _cluster_workers.get())
    try:
        yield
    except BrokenExecutor as error:
        raise IpmvoleError(
            "A worker process was ended, perhaps for lack of memory. Run again with --jobs 1."
        ) from error
    finally:
        _may_fork.reset(token)


def load(module: str) -> None:
    """Import a large module, sparing the garbage collector its objects, both now and later."""
    if module in sys.modules:
        return
    gc.disable()
    try:
        import_module(module)
    finally:
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        gc.enable()


@contextmanager
def cluster(address: str, *, timeout: float = 10.0) -> Iterator[None]:
    """Run the parallel work inside this `with` block on a Dask cluster, whatever `jobs` is.

    It needs the `dask` extra, and the workers need the same version of ipmvole.

    Args:
        address: that of the scheduler, as `dask scheduler` prints it.
        timeout: the seconds to wait for it to answer.
    """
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
