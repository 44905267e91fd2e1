"""This module draws figures of one series or one run."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ipmvole.cycles.series.descriptors import autocorrelation, timed_series
from ipmvole.cycles.series.periods import lag_limit
from ipmvole.errors import InputError
from ipmvole.report.figures.sheet import Given, Layout, grid_of
from ipmvole.report.figures.style import PALETTE

if TYPE_CHECKING:
    from ipmvole.cycles.simulation import Simulation

_COLOURS = {
    "lemming": PALETTE[0],
    "vole": PALETTE[3],
    "stoat": PALETTE[2],
    "weasel": PALETTE[2],
    "fox": PALETTE[1],
    "owl": PALETTE[4],
    "skua": PALETTE[5],
    "generalists": PALETTE[5],
}
_WIDE = Layout([[1]], height=3.6, width=8.0)


def _stretch(
    result: Simulation, table: pd.DataFrame, run: int, years: tuple[int, int] | None, length: int
) -> pd.DataFrame:
    """Return a run's rows from the first of `years` to the last; by default its final `length`
    years.
    """
    followed = result.trajectory.time[result.trajectory.run == run]
    if followed.empty:
        raise InputError(
            f"Run {run} was not followed within years. Simulate with runs and trajectories of "
            f"{run} or more."
        )
    end = int(np.ceil(result.runs.end[result.runs.run == run].iloc[0]))
    first, last = years or (max(1, end - length + 1), end)
    if not followed.between(first - 1, last, inclusive="right").any():
        raise InputError(f"Run {run} has no years {first} to {last}. Choose from 1 to {end}.")
    return table[(table.run == run) & (table.time >= first - 1) & (table.time <= last)]


def _finish(ax: Axes, result: Simulation, run: int, y: str, x: str = "Time (years)") -> Axes:
    note = result.runs.note[result.runs.run == run].iloc[0]
    ax.set_title(f"{result.model.name}, simulated. {note}".rstrip(". "), loc="left", fontsize=10)
    ax.set(xlabel=x, ylabel=y)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _above_zero(values: pd.Series) -> pd.Series:
    """A log scale has no place for zero, so the line breaks there."""
    return values.where(values > 0)


def _log_scale(ax: Axes, values: pd.Series) -> None:
    if (values > 0).any():
        ax.set_yscale("log")


def plot_trajectory(
    result: Simulation,
    *,
    run: int = 1,
    years: tuple[int, int] | None = None,
    ax: Axes | Figure | None = None,
) -> Axes:
    """Draw the resident species on a log scale, by default over the run's last 30 years.

    Args:
        result: what `cycles.simulate` returns.
        run: one of those that were followed within years.
        years: the first and the last to show.
        ax: the axes to draw on, or an empty figure to fill. The axes are returned.
    """
    rows = _stretch(result, result.trajectory, run, years, 30)
    summer_predators = getattr(result.model, "_summer_predators", ())
    axes = grid_of(ax, _WIDE)[0, 0]
    for species, part in rows[~rows.species.isin(summer_predators)].groupby("species", sort=False):
        axes.plot(part.time, _above_zero(part.density), color=_COLOURS[str(species)], label=species)
    _log_scale(axes, rows.density)
    return _finish(axes, result, run, "Density (per ha)")


def plot_kill_rates(
    result: Simulation,
    *,
    run: int = 1,
    years: tuple[int, int] | None = None,
    ax: Axes | Figure | None = None,
) -> Axes:
    """Draw how fast each predator kills, by default over the run's last 10 years.

    Args:
        result, run, years, ax: as in `plot_trajectory`.
    """
    rows = _stretch(result, result.kill_rates, run, years, 10)
    axes = grid_of(ax, _WIDE)[0, 0]
    for (predator, prey), part in rows.groupby(["predator", "prey"], sort=False):
        two_prey = len(result.model.prey) > 1
        label = f"{predator} on {prey}" if two_prey else predator
        axes.plot(
            part.time, part.rate, color=_COLOURS[str(prey if two_prey else predator)], label=label
        )
    return _finish(axes, result, run, "Kill rate (prey per ha and year)")


def plot_predators(
    result: Simulation, *, run: int = 1, year: int | None = None, ax: Axes | Figure | None = None
) -> Axes:
    """Draw predators through one year, by default that of the highest census of the first prey.

    Args:
        result, run, ax: as in `plot_trajectory`.
        year: the year to show.
    """
    if year is None:
        census = result.census
        census = census[(census.run == run) & (census.species == result.model.prey[0])]
        year = int(census.year.iloc[census.density.argmax()]) if len(census) else None
    rows = _stretch(result, result.trajectory, run, (year, year) if year else None, 1)
    start = np.ceil(rows.time.max()) - 1
    axes = grid_of(ax, _WIDE)[0, 0]
    for species, part in rows[~rows.species.isin(result.model.prey)].groupby("species", sort=False):
        axes.plot(
            365 * (part.time - start), part.density, color=_COLOURS[str(species)], label=species
        )
    axes.set_xlim(0, 365)
    axes.set_ylim(bottom=0)
    return _finish(axes, result, run, "Predators (per ha)", f"Day of model year {start + 1:.0f}")


def plot_series(
    values: ArrayLike,
    *,
    steps_per_year: float | None = 1.0,
    start: float = 0.0,
    label: str = "Abundance",
    offset: float | None = None,
    max_lag: int | None = None,
    axes: Given = None,
) -> np.ndarray:
    """Draw a series beside the autocorrelation of its logarithm, on two axes.

    `start` is the time of the first value, and `label` names the abundance and its unit. The other
    options are those of `cycles.describe`, but by default lags run twice as far.
    """
    series, steps_per_year, _ = timed_series(values, steps_per_year, max_lag)
    unit, step = ("steps", 1.0) if steps_per_year is None else ("years", 1 / steps_per_year)
    left, right = pair = grid_of(axes, Layout([[1, 1]], height=3.4, width=9.0))[0]
    size = 4 if series.size < 120 else 2
    left.plot(start + step * np.arange(series.size), series, "o-", ms=size, lw=1, color=PALETTE[3])
    left.set_ylabel(label, parse_math=False)
    left.set(xlabel=f"Time ({unit})", ylim=(0, None))
    right.set(xlabel=f"Lag ({unit})", ylabel="Autocorrelation of log abundance", ylim=(-1, 1))
    lags = max_lag or 2 * max(1, lag_limit(series.size, steps_per_year, None))
    try:
        found = autocorrelation(series, max_lag=lags, offset=offset)
    except InputError as error:
        right.text(0.5, 0.5, fill(str(error), 40), ha="center", transform=right.transAxes)
        return pair
    lag = step * found.lag
    right.axhline(0, color="0.3", lw=0.8)
    right.bar(lag, found.autocorrelation, 0.6 * lag[0], color=PALETTE[3])
    right.plot(lag, found.threshold, "--", color="0.4", lw=1, label="two standard errors")
    right.plot(lag, -found.threshold, "--", color="0.4", lw=1)
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return pair
