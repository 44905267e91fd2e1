"""Every command shares this console, with its progress bars, options and handling of errors."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated, NoReturn, TextIO

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from ipmvole.errors import IpmvoleError, IpmvoleWarning
from ipmvole.progress import listening

if TYPE_CHECKING:
    from ipmvole.display import Table

# Markup is off so that users' text, such as a phase called "[red]", is printed as it is.
console = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)

Seed = Annotated[int, typer.Option(min=0, help="Seed of everything random.")]
Jobs = Annotated[int, typer.Option(help="Worker processes; -1 uses every core.")]
Scheduler = Annotated[
    str | None, typer.Option(help="Address of a Dask scheduler to run on (needs the dask extra).")
]


def printable(text: str) -> str:
    """Return the text as one line without control characters, in letters that the console can
    encode.
    """
    try:
        text.encode(console.encoding)
    except UnicodeEncodeError:
        text = text.replace("λ", "lambda").replace("R²", "R2")
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)


def escape_unprintable() -> None:
    """Let no letter that the console lacks end a command, whatever prints it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    console.print(printable(text), soft_wrap=True)


def show(table: "Table") -> None:
    if table.title:
        console.print(f"\n{printable(table.title)}", style="bold", soft_wrap=True)
    laid_out = table.for_terminal(printable)
    # In a narrow terminal the other columns give way, so that each row can still be found.
    laid_out.columns[0].no_wrap = all(len(row[0].text) < console.width / 2 for row in table.rows)
    console.print(laid_out)


@contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """End on a termination signal as on Ctrl-C, so that unfinished files are removed."""

    def leave(number: int, _frame: object) -> NoReturn:
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
                number = getattr(signal, name, None)
                # A signal that is ignored, as under nohup, stays ignored.
                if number is not None and signal.getsignal(number) == signal.SIG_DFL:
                    stack.callback(signal.signal, number, signal.signal(number, leave))
        yield


@contextmanager
def _plain_warnings() -> Iterator[None]:
    usual = warnings.showwarning

    def show_warning(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, IpmvoleWarning):
            errors.print(printable(f"Warning: {message}"), soft_wrap=True)
        else:
            usual(message, category, filename, lineno, file, line)

    with warnings.catch_warnings():
        warnings.simplefilter("default", IpmvoleWarning)
        warnings.showwarning = show_warning
        yield


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn bad input into a message and exit status 2, with no traceback.

    The library's warnings are printed as plain lines, and a terminated command cleans up.
    """
    try:
        with _unwinding_when_terminated(), _plain_warnings():
            yield
    except IpmvoleError as error:
        errors.print(f"Error: {error}", soft_wrap=True)
        raise typer.Exit(2) from None


@contextmanager
def working(scheduler: str | None = None) -> Iterator[None]:
    """Show the library's progress as bars, and run on a cluster if one is named."""
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.percentage:>3.0f}%"),
        TimeElapsedColumn(),
        console=errors,
        auto_refresh=errors.is_terminal,
        refresh_per_second=2,
    )
    tasks: dict[str, TaskID] = {}

    def advance(label: str, done: int, total: int) -> None:
        if label not in tasks:
            tasks[label] = bars.add_task(label)
        bars.update(tasks[label], completed=done, total=total)

    with ExitStack() as stack:
        if scheduler is not None:
            from ipmvole.workers import cluster

            stack.enter_context(cluster(scheduler))
        stack.enter_context(bars)
        stack.enter_context(listening(advance))
        yield
