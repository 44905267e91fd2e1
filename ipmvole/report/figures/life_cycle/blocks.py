"""This module draws a matrix over the cells of a life cycle as a heat map, with a block for each
pair of states.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import MaxNLocator

from ipmvole._types import Array
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.sheet import COLUMN_WIDTH, PAGE_WIDTH, Layout, shortened, wrapped
from ipmvole.report.text.wording import capital

SCALE = LinearSegmentedColormap.from_list("kernel", ["white", "#9aa7b8", "#3d4a63", "black"])
_NARROW = 0.4
"""This is the width of a state without a trait, where that of one with a trait is 1."""
_LETTERS_ACROSS = 44
_LETTERS_OF_A_NUMBER = 5
_LABEL = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}


@dataclass(frozen=True)
class Band:
    """This is a state's rows or columns: its `cells` in the matrix, and its place on the axes."""

    state: str
    cells: slice
    sizes: Array
    left: float
    right: float

    @property
    def has_trait(self) -> bool:
        return self.sizes.size > 1

    @property
    def cell_width(self) -> float:
        return float(self.sizes[1] - self.sizes[0]) if self.has_trait else 1.0

    def ticks(self, most: int) -> dict[float, str]:
        if not self.has_trait:
            return {}
        low, high = self.sizes[0] - self.cell_width / 2, self.sizes[-1] + self.cell_width / 2
        sizes = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
        shares = (sizes - low) / (high - low)
        return {
            self.left + share * (self.right - self.left): f"{size:g}"
            for share, size in zip(shares, sizes, strict=True)
            if 0.06 < share < 0.94
        }


def bands_of(cells: Sequence[tuple[str, float]]) -> list[Band]:
    """Make the bands from the state and size of each cell. Together the bands run from 0 to 1."""
    sizes: dict[str, list[float]] = {}
    for state, size in cells:
        sizes.setdefault(state, []).append(size)
    firsts = np.cumsum([0, *map(len, sizes.values())])
    edges = np.cumsum([0, *(1 if len(each) > 1 else _NARROW for each in sizes.values())])
    edges = edges / edges[-1]
    return [
        Band(state, slice(firsts[i], firsts[i + 1]), np.array(each), edges[i], edges[i + 1])
        for i, (state, each) in enumerate(sizes.items())
    ]


def block_layout(panels: int) -> Layout:
    return Layout(wrapped(panels, 2), height=3.3, width=PAGE_WIDTH if panels > 1 else COLUMN_WIDTH)


def scale_remark(bands: Sequence[Band]) -> str:
    if not any(band.has_trait for band in bands):
        return ""
    return "Each block is shaded on its own square-root scale, which is the same in all phases."


def draw_blocks(
    matrices: Mapping[Axes, Array],
    bands: Sequence[Band],
    subject: Subject,
    summary: Callable[[Array], str],
) -> None:
    """Draw matrices `[to, from]` that are to be compared, and write a `summary` in each block.

    Blocks differ in their units and by orders of magnitude, so each has its own scale. Only those
    between states without a trait, which are single numbers, share one.
    """
    stack = np.nan_to_num(list(matrices.values()))  # [panel, to, from]
    single = [band.cells.start for band in bands if not band.has_trait]
    shared = PowerNorm(0.5, 0, stack[:, single][:, :, single].max(initial=0) or 1.0)
    for ax, matrix in zip(matrices, stack, strict=True):
        for target, source in product(bands, bands):
            if not (block := matrix[target.cells, source.cells]).any():
                continue
            own = PowerNorm(0.5, 0, stack[:, target.cells, source.cells].max())
            ax.imshow(
                block,
                origin="lower",
                extent=(source.left, source.right, target.left, target.right),
                aspect="auto",
                cmap=SCALE,
                norm=own if block.size > 1 else shared,
                interpolation="none",
            )
            _write(ax, target, source, summary(block) if block.size > 1 else brief(block.item()))
        _frame(ax, bands, subject)
        if len(single) == len(bands):
            bar = ax.figure.colorbar(
                ScalarMappable(shared, SCALE), cax=ax.inset_axes((1.03, 0, 0.035, 1))
            )
            bar.ax.tick_params(labelsize="small", length=2.5, width=0.6)


def brief(value: float) -> str:
    return f"{value:,.0f}" if 10 <= value < 1e6 else f"{value:.2g}"


def _write(ax: Axes, target: Band, source: Band, text: str) -> None:
    room = _LETTERS_ACROSS * (source.right - source.left)
    if room >= _LETTERS_OF_A_NUMBER - 1:
        text = text if len(text) <= room else text.replace(" ", "\n")
        x, y = source.left + 0.01, target.right - 0.012
        ax.text(x, y, text, va="top", fontsize="x-small", color="0.15", bbox=_LABEL)


def _frame(ax: Axes, bands: Sequence[Band], subject: Subject) -> None:
    """Sizes go below and to the left, and beyond them the names of the states."""
    traits = sum(band.has_trait for band in bands)
    most = 5 if traits == 1 else 4 if traits == 2 else 2
    ticks = {place: label for band in bands for place, label in band.ticks(most).items()}
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set_yticks(list(ticks), list(ticks.values()))
    for band in bands[1:]:
        ax.plot([band.left] * 2, [0, 1], [0, 1], [band.left] * 2, color="0.5", linewidth=0.5)
    ax.spines[:].set_visible(True)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    names = [shortened(band.state, 16) for band in bands]
    fit = all(
        len(name) <= _LETTERS_ACROSS * (band.right - band.left)
        for name, band in zip(names, bands, strict=True)
    )
    alone, trait = len(bands) == traits == 1, shortened(subject.name, 20)
    what = trait if alone else f"State and {trait}" if traits else "State"
    longest = max(map(len, ticks.values()), default=0)
    for axis, when, pad, turn in (
        (ax.xaxis, "now", 13 if ticks else 3, 0 if fit else 90),
        (ax.yaxis, "at the next step", 6 + 4.5 * longest, 90 if fit else 0),
    ):
        axis.remove_overlapping_locs = False
        if not alone:
            axis.set_ticks([(band.left + band.right) / 2 for band in bands], names, minor=True)
        axis.set_tick_params("minor", length=0, pad=pad, labelsize="small", labelrotation=turn)
        label = capital(f"{what} {when}")
        axis.set_label_text(subject.in_unit(label) if traits else label)
    for name_label in ax.get_yticklabels(minor=True):
        name_label.set_verticalalignment("center")
