"""What every command shares: the console, progress bars, common options and error handling."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from ipmvole.errors import IpmvoleError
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
    """One line without control characters, in the letters that the console can encode."""
    try:
        text.encode(console.encoding)
    except UnicodeEncodeError:
        text = text.replace("λ", "lambda").replace("R²", "R2")
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)


def show(table: "Table") -> None:
    if table.title:
        console.print(f"\n{printable(table.title)}", style="bold", soft_wrap=True)
    laid_out = table.for_terminal(printable)
    # In a narrow terminal the other columns give way, so that each row can still be found.
    laid_out.columns[0].no_wrap = all(len(row[0].text) < console.width / 2 for row in table.rows)
    console.print(laid_out)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn bad input into a message and exit status 2, with no traceback."""
    try:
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
