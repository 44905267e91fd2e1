"""Fork workers for one set of tasks, so that they need neither imports nor the tasks sent.

Each of joblib's workers has to import the package and load the compiled code, which takes seconds,
and is then sent the model with every batch. Forking saves about a fifth of a run's time.

Only the command line forks, and only on Linux. A fork is not safe in a program whose threads we do
not know, such as a notebook's, nor beside the system libraries of macOS.
"""

import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import Context
from typing import Any

from ipmvole.workers.orphans import end_with_parent

_calls: Sequence[Callable[[], Any]] = ()
"""In a worker, these are the tasks that it was forked for."""


@contextmanager
def forked(calls: Sequence[Callable[[], Any]], workers: int) -> Iterator[Iterator[Any]]:
    """Make the calls in forked workers, and give their results in order.

    Leaving the block ends the workers.
    """
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        min(workers, len(calls)),
        mp_context=multiprocessing.get_context("fork"),
        initializer=_prepare_worker,
        initargs=(calls, os.getpid()),
    )
    # Until a worker has set its own handlers, it would answer a signal as this process does.
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        with warnings.catch_warnings():
            # Our only other threads draw the progress bars and tend the pools.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            waiting = [pool.submit(_call, number) for number in range(len(calls))][::-1]
    finally:
        own = set(multiprocessing.active_children()) - others
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
    try:
        yield (waiting.pop().result() for _ in calls)
    finally:
        for process in own if waiting else ():
            process.kill()
        pool.shutdown()


def _prepare_worker(calls: Sequence[Callable[[], Any]], parent: int) -> None:
    global _calls
    _calls = calls
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    end_with_parent(parent)


def _call(number: int) -> Any:
    # In an empty context nobody listens for progress, whose lock may have been held at the fork.
    return Context().run(_calls[number])
