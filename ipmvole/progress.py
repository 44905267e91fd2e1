"""The library announces its progress here, and whoever is listening shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]
"""A listener is called with a label, the number of tasks done and the number in all."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the progress that is announced within this block to the listener."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(label: str, done: int, total: int) -> None:
    listener = _listener.get()
    if listener is not None:
        listener(label, done, total)


@contextmanager
def stage(label: str) -> Iterator[None]:
    """Announce the start and the end of work that has no countable parts."""
    announce(label, 0, 1)
    yield
    announce(label, 1, 1)
