"""Lay out tables for people to read, in a notebook, a terminal or the report.

A frame becomes a `Table` of text once, and each medium only lays that out. Labels are users' text,
so no medium reads them as markup.
"""

import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import rich.console
import rich.table
from rich.text import Text

from ipmvole.errors import Note

_MOST_ROWS = 42
_UNWRAPPED = 10_000


@dataclass(frozen=True)
class Cell:
    """A cell holds text, and perhaps a `detail` in smaller print, such as an interval."""

    text: str
    detail: str = ""
    strong: bool = False

    def __str__(self) -> str:
        return f"{self.text} ({self.detail})" if self.detail else self.text

    def html(self) -> str:
        """Return the cell's text as HTML."""
        text = f"<b>{escape(self.text)}</b>" if self.strong else escape(self.text)
        return f"{text} <small>{escape(self.detail)}</small>" if self.detail else text


@dataclass(frozen=True)
class Table:
    """A table holds text only. The columns that are `numeric` are aligned to the right."""

    title: str
    headers: list[str]
    numeric: list[bool]
    rows: list[list[Cell]]

    def html(self) -> str:
        """Return the table as an HTML element, without its title."""
        kinds = [' class="number"' if numeric else "" for numeric in self.numeric]

        def row(tag: str, cells: Iterable[str], scope: str = "") -> str:
            pairs = zip(kinds, cells, strict=True)
            return f"<tr>{''.join(f'<{tag}{scope}{kind}>{x}</{tag}>' for kind, x in pairs)}</tr>\n"

        head = row("th", map(escape, self.headers), ' scope="col"')
        body = "".join(row("td", map(Cell.html, cells)) for cells in self.rows)
        return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n</table>"

    def for_terminal(self, printable: Callable[[str], str] = str) -> rich.table.Table:
        """Return the table for a terminal, without its title.

        `printable` replaces the letters that the terminal cannot show.
        """
        table = rich.table.Table(box=None, pad_edge=False)
        for header, numeric in zip(self.headers, self.numeric, strict=True):
            table.add_column(
                Text(printable(header)), justify="right" if numeric else "left", overflow="fold"
            )
        for row in self.rows:
            table.add_row(*(Text(printable(str(cell))) for cell in row))
        return table


Format = Callable[[Any], str | Cell]
"""A format writes one value of the column that it is given for."""


def words(value: object) -> str:
    """Write a value as text. This is the format of a column that is not numeric."""
    return "" if _missing(value) else str(value)


def significant(digits: int) -> Format:
    """Return a format for any value, which rounds fractions to so many significant digits."""

    def write(value: object) -> str:
        if _missing(value):
            return "–"
        if isinstance(value, bool | np.bool_):
            return str(value).lower()
        if isinstance(value, float | np.floating):
            return f"{value:.0f}" if 1000 <= abs(float(value)) < 1e7 else f"{value:.{digits}g}"
        return str(value)

    return write


def _missing(value: object) -> bool:
    return value is None or value is pd.NA or value != value


def tabulate(frame: pd.DataFrame, title: str = "", *, digits: int = 4) -> Table:
    """Make a table of every column of a frame, under its own name."""
    write = significant(digits)
    table = tabulate_columns(title, frame, {name: (str(name), write) for name in frame.columns})
    return replace(table, numeric=[kind.kind in "fiu" for kind in frame.dtypes])


def tabulate_columns(
    title: str, frame: pd.DataFrame, columns: Mapping[str, tuple[str, Format]]
) -> Table:
    """Make a table of some columns of a frame.

    `columns` gives a header and a format for each, by its name in the frame. Every column counts as
    numeric unless its format is `words`.
    """
    written = [list(map(write, frame[name])) for name, (_, write) in columns.items()]
    return Table(
        title,
        [header for header, _ in columns.values()],
        [write is not words for _, write in columns.values()],
        [
            [cell if isinstance(cell, Cell) else Cell(cell) for cell in row]
            for row in zip(*written, strict=True)
        ],
    )


def _in_brief(
    title: str, frame: pd.DataFrame, notes: Iterable[Note], synthetic: bool
) -> tuple[Table, list[str]]:
    """Return the first and last rows of a long frame, and the lines to go beneath them."""
    title = f"{title} (synthetic data)" if synthetic else title
    remarks = [f"{note.level}: {note.message}" for note in notes]
    if len(frame) <= _MOST_ROWS:
        return tabulate(frame, title), remarks
    half = _MOST_ROWS // 2
    table = tabulate(pd.concat([frame.head(half), frame.tail(half)]), title)
    rows = [*table.rows[:half], [Cell("...")] * len(table.headers), *table.rows[half:]]
    return replace(table, rows=rows), [f"{_MOST_ROWS} of {len(frame):,} rows are shown.", *remarks]


def as_html(
    title: str, table: pd.DataFrame, notes: Iterable[Note] = (), *, synthetic: bool = False
) -> str:
    """Return a result's title, table and notes as HTML, for a notebook."""
    shown, remarks = _in_brief(title, table, notes, synthetic)
    items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
    heading = f"<p><strong>{escape(shown.title)}</strong></p>"
    return heading + shown.html() + (f"<ul>{items}</ul>" if items else "")


def as_text(
    title: str, table: pd.DataFrame, notes: Iterable[Note] = (), *, synthetic: bool = False
) -> str:
    """Return a result's title, table and notes as plain text, for `print`."""
    shown, remarks = _in_brief(title, table, notes, synthetic)
    page = io.StringIO()
    plain = rich.console.Console(
        file=page, width=_UNWRAPPED, color_system=None, force_jupyter=False, force_terminal=False
    )
    plain.print(shown.for_terminal())
    return "\n".join([shown.title, *map(str.rstrip, page.getvalue().splitlines()), *remarks])
