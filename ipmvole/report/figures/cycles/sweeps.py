"""This module draws descriptors over one parameter, as lines, or over two, as heat maps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from ipmvole.cycles.sweeps import Sweep, headline_descriptors, shown_summary
from ipmvole.errors import InputError
from ipmvole.report.figures.sheet import Given, Layout, grid_of
from ipmvole.report.figures.style import PALETTE

_TITLES = {
    "spectral_period": "Period (years)",
    "s_index": "Amplitude (s-index)",
    "s_index_plus_1": "Amplitude (s-index of x + 1)",
    "peak_symmetry": "Peak symmetry (log10)",
    "synchrony": "Synchrony (correlation)",
    "synchrony_lag": "Lag of first prey (years)",
}
_SIGNED = ("peak_symmetry", "synchrony_lag")
_MOST_WRITTEN = 8


def _axis_label(result: Sweep, name: str) -> str:
    unit = result.model.table().set_index("parameter").unit[name]
    return f"{name} ({'per ' + unit[1:] if unit.startswith('/') else unit})" if unit else name


def _text(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _heat_map(ax: Axes, grid: pd.DataFrame, limits: pd.Series, signed: bool) -> None:
    low, high = (limits.min(), limits.max()) if limits.notna().any() else (0, 1)
    reach = max(abs(low), abs(high)) or 1
    norm = Normalize(-reach, reach) if signed else Normalize(low, high)
    colours = colormaps["PuOr" if signed else "viridis"].with_extremes(bad="0.88")
    values = grid.to_numpy(float)
    image = ax.imshow(values, colours, norm, origin="lower", aspect="auto")
    ax.set_xticks(range(grid.shape[1]), map(_text, grid.columns))
    ax.set_yticks(range(grid.shape[0]), map(_text, grid.index))
    if max(grid.shape) > _MOST_WRITTEN:
        ax.figure.colorbar(image, ax=ax)
        ax.tick_params(axis="x", rotation=90)
        return
    for (row, column), value in np.ndenumerate(values):
        light = np.isnan(value) or np.dot(colours(norm(value))[:3], (0.3, 0.59, 0.11)) > 0.5
        text = "–" if np.isnan(value) else f"{value:z.{1 if reach >= 3 else 2}f}"
        colour = "black" if light else "white"
        ax.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)


def _line(ax: Axes, rows: pd.DataFrame, parameter: str) -> None:
    x = rows[parameter] if rows[parameter].dtype.kind in "fi" else rows[parameter].map(str)
    ax.vlines(x, rows.low, rows.high, color=PALETTE[3], alpha=0.4, lw=3)
    ax.plot(x, rows["median"], "o-", color=PALETTE[3])
    if len(x) <= _MOST_WRITTEN:
        ax.set_xticks(x)


def plot_sweep(result: Sweep, *, axes: Given = None) -> np.ndarray:
    """Draw median period, amplitude and symmetry, a row per prey; with two prey also their
    synchrony.

    One varied parameter gives lines with the runs' 5% to 95% range, and two give heat maps. Runs in
    which the prey collapsed are left out. A gap, or a grey cell, means that at least half the runs
    collapsed or have no value.

    Args:
        result: what `cycles.sweep` or `cycles.preference_grid` returns.
        axes: one for each panel, or an empty figure to fill.
    """
    if len(result.parameters) > 2:
        raise InputError("A figure can show one or two varied parameters. Plot from `summary`.")
    summary = shown_summary(result).sort_values(list(result.parameters), kind="stable")
    species = list(result.descriptors.species.unique())
    prey = [name for name in species if " and " not in name]
    pair = next((name for name in species if name not in prey), None)
    names = headline_descriptors(result)
    layout = [[(name, descriptor) for descriptor in names] for name in prey]
    if pair:
        layout[0].append((pair, "synchrony"))
        layout[1].append((pair, "synchrony_lag"))
    rows, columns = len(layout), len(layout[0])
    grid = grid_of(axes, Layout([[1] * columns] * rows, height=3.1, width=3.1 * columns))
    *others, across = result.parameters
    for ax, (name, descriptor) in zip(grid.flat, (x for row in layout for x in row), strict=True):
        found = summary[summary.descriptor == descriptor]
        own = found[found.species == name]
        if others:
            cells = own.pivot(index=others[0], columns=across, values="median")
            _heat_map(ax, cells, found["median"], descriptor in _SIGNED)
            ax.set_ylabel(_axis_label(result, others[0]))
        else:
            _line(ax, own, across)
            ax.axhline(0, color="0.7", lw=0.8, zorder=0)
            ax.set_ylabel(_TITLES[descriptor])
        ax.set_title(f"{name}\n{_TITLES[descriptor]}" if others else name, fontsize=10)
        ax.set_xlabel(_axis_label(result, across))
    return grid
