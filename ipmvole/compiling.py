"""This module compiles functions with numba: once for each installation, and with a sign of
progress.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ipmvole.progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])

_LABEL = "Compiling, which only the first run does"


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Make a decorator that compiles a function when it is first called, and keeps the machine
    code.

    numba keeps it beside the source or, if that folder is read-only, in the user's cache folder.
    It notices an edit only in the function's own file, so delete the `__pycache__` folder after
    changing a compiled function that another file calls.
    """

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:
            # Neither folder can be written to, so every process has to compile for itself.
            return cast(Function, numba.njit(**options)(function))

    return decorate


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.started = False

    def on_start(self, _: object) -> None:
        if not self.started:
            announce(_LABEL, 0, 1)
        self.started = True

    def on_end(self, _: object) -> None:
        """Compilations are nested, so only the end of the block ends the work."""


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Show progress within this block, if anything in it has to be compiled."""
    with event.install_listener("numba:compile", _Announcer()) as announcer:
        yield
    if announcer.started:
        announce(_LABEL, 1, 1)
