"""This module provides the panels to draw on: the caller's axes, or a new figure in matplotlib's
constrained layout.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise, zip_longest
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ipmvole.errors import InputError

PAGE_WIDTH, COLUMN_WIDTH = 7.1, 3.5
_FONT, _SMALL_FONT, _LINE = 8, 7, 0.16
_KEY_LETTERS_AN_INCH, _REMARK_LETTERS_AN_INCH = 16.3, 19
_SYNTHETIC = "Synthetic data"
_STAMP = {"facecolor": "0.92", "edgecolor": "0.3", "linewidth": 0.5, "pad": 2}
_LITERAL: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False}
_OWN: dict[Any, Any] = {
    "font.size": _FONT,
    "axes.titlesize": _FONT,
    "axes.labelsize": _FONT,
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.labelpad": 3,
    "axes.linewidth": 0.6,
    "legend.fontsize": _SMALL_FONT,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
}

Key = Sequence[tuple[str, Artist]]


Given = Axes | Figure | np.ndarray | Sequence[Axes] | Sequence[Sequence[Axes]] | None
"""This is the caller's axes, an empty figure to fill, or None for a new figure from pyplot."""


@dataclass(frozen=True)
class Layout:
    """This is a grid of panels.

    Attributes:
        rows: for each cell of each row, how many panels stand side by side in it.
        height: of a row with its labels, in inches.
        width: of the figure, in inches.
    """

    rows: Sequence[Sequence[int]]
    height: float
    width: float = PAGE_WIDTH


def wrapped(panels: int, most: int) -> list[list[int]]:
    """Lay out as few rows as hold at most so many panels each, as evenly filled as they can be."""
    across = math.ceil(panels / math.ceil(panels / most))
    return [[1] * min(across, panels - first) for first in range(0, panels, across)]


def shortened(label: object, letters: int) -> str:
    """Return a user's label on one line. The middle gives way, since labels often differ at the
    end.
    """
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    if len(text) <= letters:
        return text
    return f"{text[: letters // 2]}…{text[len(text) - (letters - 1) // 2 :]}"


def transition(before: str, after: str) -> str:
    first, second = shortened(before, 24), shortened(after, 24)
    return f"{first} → {second}" if len(first + second) <= 24 else f"{first}\n→ {second}"


def title(ax: Axes, index: int, text: str) -> None:
    letter = ascii_lowercase[index] if index < len(ascii_lowercase) else index + 1
    ax.set_title(f"({letter}) {text}", loc="left")


def line(**style: Any) -> Line2D:
    """Return a line or marker for a key."""
    return Line2D([], [], **{"color": "0.2", "linewidth": 1.2, "markersize": 4, **style})


def phase_key(colours: Mapping[str, str]) -> list[tuple[str, Artist]]:
    return [(phase, line(color=colour, linewidth=3)) for phase, colour in colours.items()]


def interval_remark(what: str, draws: int) -> str:
    return (
        f"{what}: 95% intervals from {draws:,} draws." if draws else "No intervals were computed."
    )


def require(value: object, kind: Any, function: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{function} takes {wanted}, not a {type(value).__name__}.")


def _figure_or_axes(given: Given, layout: Layout) -> Figure | list[Axes]:
    if given is None:
        from matplotlib import pyplot

        return pyplot.figure()
    if isinstance(given, Figure):
        if given.axes:
            raise InputError("That figure already has axes. Give those axes, or an empty figure.")
        return given
    axes, count = list(np.asarray(given, dtype=object).flat), sum(map(sum, layout.rows))
    if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
        raise InputError(
            f"This figure has {count} panels. Give that many matplotlib axes, or leave axes out."
        )
    return axes


def _fill(figure: Figure, layout: Layout, lines: int = 0) -> list[Axes]:
    """Add the panels to a figure made tall enough for them and for so many lines of text."""
    figure.set_layout_engine(ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.05))
    figure.set_size_inches(layout.width, layout.height * len(layout.rows) + _LINE * lines)
    # One grid, fine enough for the most divided cell of each column, keeps all panels aligned.
    parts = [math.lcm(*column) for column in zip_longest(*layout.rows, fillvalue=1)]
    # The labels between two parts take about a quarter of their column.
    widths = [0.75 ** (count - 1) / count for count in parts for _ in range(count)]
    grid = figure.add_gridspec(len(layout.rows), len(widths), width_ratios=widths)
    for row, cells in enumerate(layout.rows):
        spans = [
            whole // count for whole, count in zip(parts, cells, strict=False) for _ in range(count)
        ]
        for left, right in pairwise(accumulate(spans, initial=0)):
            figure.add_subplot(grid[row, left:right]).spines[["top", "right"]].set_visible(False)
    return figure.axes


def grid_of(given: Given, layout: Layout) -> np.ndarray:
    """Return the panels of a full grid by row and column, in the style that matplotlib is
    set to.
    """
    target = _figure_or_axes(given, layout)
    axes = _fill(target, layout) if isinstance(target, Figure) else target
    return as_array(axes).reshape(len(layout.rows), -1)


@contextmanager
def sheet(
    given: Given, layout: Layout, *, key: Key = (), remark: str = "", synthetic: bool = False
) -> Iterator[list[Axes]]:
    """Yield the panels in reading order, and on a new figure use a journal's style.

    Text drawn within the block is never read as mathematics.
    """
    # Outside rc_context, which would undo the settings of a notebook's backend as it starts.
    target = _figure_or_axes(given, layout)
    key = [(shortened(label, 40), mark) for label, mark in key]
    if isinstance(target, Figure):
        with rc_context(_LITERAL | _OWN):
            yield _journal_page(target, layout, key, remark, synthetic)
        return
    with rc_context(_LITERAL):
        yield target
        if key:
            _legend(target[0], key, fontsize="x-small")
        if synthetic:
            last = target[-1]
            last.text(
                0.98,
                0.03,
                _SYNTHETIC,
                fontsize="small",
                bbox=_STAMP,
                transform=last.transAxes,
                ha="right",
                va="bottom",
            )


def _legend(owner: Axes | Figure, key: Key, **options: Any) -> Legend:
    # matplotlib hides labels that begin with an underscore, so they are filled in afterwards.
    legend = owner.legend([mark for _, mark in key], ["?"] * len(key), frameon=False, **options)
    for text, (label, _) in zip(legend.get_texts(), key, strict=True):
        text.set_text(label)
    return legend


def _key_columns(key: Key, page: float) -> int:
    widths = [len(label) + 7 for label, _ in key]
    for rows in range(1, len(key)):
        columns = math.ceil(len(key) / rows)
        if sum(map(max, np.array_split(widths, columns))) <= _KEY_LETTERS_AN_INCH * page:
            return columns
    return 1


def _journal_page(
    figure: Figure, layout: Layout, key: Key, remark: str, synthetic: bool
) -> list[Axes]:
    columns = _key_columns(key, layout.width)
    lines = textwrap.wrap(remark, int(_REMARK_LETTERS_AN_INCH * layout.width))
    axes = _fill(figure, layout, synthetic + math.ceil(len(key) / columns) + len(lines) + 1)
    for ax in axes:
        ax.tick_params(labelsize=_SMALL_FONT, length=2.5, width=0.6, pad=2)
    if key:
        spacing = {"borderpad": 0.4, "columnspacing": 1.3, "handlelength": 1.6, "labelspacing": 0.7}
        legend = _legend(figure, key, ncols=columns, loc="outside upper center", **spacing)
        if synthetic:
            # The layout would give a title of the figure the same place as the key.
            legend.set_title(_SYNTHETIC)
            legend.get_title().set_bbox(_STAMP)
    elif synthetic:
        figure.suptitle(_SYNTHETIC, fontsize=_FONT, bbox=_STAMP)
    if lines:
        figure.supxlabel(
            "\n".join(lines), x=0.012, ha="left", fontsize=_SMALL_FONT - 0.5, color="0.3"
        )
    return axes


def as_array(axes: Sequence[Axes]) -> np.ndarray:
    array = np.empty(len(axes), dtype=object)
    array[:] = axes
    return array
