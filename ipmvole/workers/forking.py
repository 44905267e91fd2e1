"""Workers that are forked for one set of tasks, and so need neither imports nor the tasks sent.

Only the command line uses them, and only on Linux. A fork is not safe in a program whose threads we
do not know, such as a notebook's, nor beside the system libraries of macOS.
"""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import Context
from typing import Any

_calls: Sequence[Callable[[], Any]] = ()
"""In a worker, the tasks that it was forked for."""


@contextmanager
def forked(calls: Sequence[Callable[[], Any]], workers: int) -> Iterator[Iterator[Any]]:
    """The results of the calls, in order. Leaving the block ends the workers."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        min(workers, len(calls)), multiprocessing.get_context("fork"), _begin, (calls,)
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


def _begin(calls: Sequence[Callable[[], Any]]) -> None:
    global _calls
    _calls = calls
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(number: int) -> Any:
    # In an empty context nobody listens for progress, whose lock may have been held at the fork.
    return Context().run(_calls[number])
