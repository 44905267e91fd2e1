"""This module draws estimates through time: abundance, the hindcast over it, and the rates of each
session.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from ipmvole.counted.hindcasts import Hindcast
from ipmvole.counted.numbers import Abundance
from ipmvole.errors import InputError
from ipmvole.fitting import Model
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.sheet import (
    Given,
    Layout,
    as_array,
    interval_remark,
    line,
    require,
    sheet,
    title,
)
from ipmvole.report.figures.style import PALETTE

_BLUE, _RED = PALETTE[3], PALETTE[2]
_PANELS = {
    "abundance": ("Abundance", "Animals"),
    "Sj": ("Juvenile survival", "Per step"),
    "Sa": ("Adult survival", "Per step"),
    "recapture": ("Recapture", "Probability"),
}


def time_axis(ax: Axes, ends: np.ndarray) -> None:
    """Run the axis between two dates or two session numbers."""
    dated, margin = ends.dtype.kind == "M", np.diff(ends)[0] / 100
    ax.set_xlim(ends[0] - margin, ends[1] + margin)
    if dated:
        locator = AutoDateLocator(minticks=4, maxticks=14)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    ax.set_xlabel("Date" if dated else "Session")


def _times(steps: pd.DataFrame, trapped: pd.Series) -> np.ndarray:
    """Return dates, if every trapped step has one; else session numbers."""
    if steps["date"][trapped].isna().any():
        return steps["session"].to_numpy()
    return steps["date"].interpolate().to_numpy()


def plot_abundance(result: Abundance, *, axes: Given = None) -> np.ndarray:
    """Draw abundance over the catch and the number known alive, and return the one axes.

    The scale is that of square roots, which shows the troughs as well as the peaks, and has a zero.

    Args:
        result: what `abundance` returns.
        axes: one axes, or an empty figure to fill.
    """
    require(result, Abundance, "plot_abundance", "the result of abundance(model)")
    table = result.table
    time, trapped = _times(table, table["trapped"]), table["trapped"].to_numpy()
    key = [
        ("estimate", line(color=_BLUE)),
        ("known alive", line(color=_RED, linewidth=0.8)),
        ("caught", line(marker="o", linestyle="", markersize=2.5)),
    ]
    remark = f"{interval_remark('Band', result.draws)} The scale is of square roots."
    layout = Layout([[1]], height=2.7)
    with sheet(axes, layout, key=key, remark=remark, synthetic=result.synthetic) as (ax,):
        ax.fill_between(time, table["low"], table["high"], color=_BLUE, alpha=0.22, linewidth=0)
        ax.plot(time, table["minimum_alive"], color=_RED, linewidth=0.6)
        ax.plot(time, table["estimate"], color=_BLUE, linewidth=0.9, marker=".", ms=1.8, mew=0)
        ax.plot(time[trapped], table["caught"][trapped], "o", color="0.15", ms=2, mew=0)
        highest = np.nanmax(table[["estimate", "minimum_alive"]].to_numpy(float))
        top = 1.05 * np.fmax(np.fmin(1.6 * highest, table["high"].max()), highest)
        ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
        # The squares of round numbers are evenly spaced on that scale.
        roots = MaxNLocator(8, steps=[1, 2, 5, 10], integer=True).tick_values(0, np.sqrt(top))
        ax.set(yticks=np.square(roots), ylabel="Animals")
        ax.set_ylim(0, top)
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        time_axis(ax, time[trapped][[0, -1]])
    return as_array([ax])


def plot_hindcast(result: Hindcast, *, axes: Given = None) -> np.ndarray:
    """Draw the hindcast over the estimated numbers, on a log scale, and return the one axes.

    The band is its 95% interval, and rings mark the restarts from the estimated abundance.

    Args:
        result: what `hindcast` returns.
        axes: one axes, or an empty figure to fill.
    """
    require(result, Hindcast, "plot_hindcast", "the result of hindcast(model)")
    table = result.table
    time, restart = _times(table, table["observed"].notna()), table["restart"].to_numpy()
    # At a restart the line arrives at the estimate, breaks, and leaves from the abundance.
    rows = np.repeat(np.arange(len(table)), np.where(restart, 3, 1))
    values = table[["estimate", "low", "high"]].to_numpy()[rows]
    arrivals = np.searchsorted(rows, np.flatnonzero(restart))
    values[arrivals + 1] = np.nan
    values[arrivals + 2] = table.loc[restart, ["observed"]].to_numpy()
    key = [
        ("estimated abundance", line(marker="o", linestyle="", markersize=2.5)),
        ("hindcast", line(color=_BLUE)),
        ("restart", line(marker="o", linestyle="", color=_RED, mfc="none")),
    ]
    remark = interval_remark("Band", result.draws)
    remark += " Steps with no animals lie below the scale." * bool((table["observed"] == 0).any())
    remark += f" {(result.subject or Subject()).months_remark}"
    layout = Layout([[1]], height=2.5)
    with sheet(axes, layout, key=key, remark=remark, synthetic=result.synthetic) as (ax,):
        ax.fill_between(time[rows], *values.T[1:], color=_BLUE, alpha=0.22, linewidth=0)
        ax.plot(time[rows], values[:, 0], color=_BLUE, linewidth=1)
        ax.plot(time, table["observed"], "o", color="0.15", ms=2, mew=0)
        ax.plot(time[restart], table["observed"][restart], "o", color=_RED, mfc="none", mew=0.8)
        counts = table["observed"][table["observed"] > 0]
        low, high = table["estimate"].agg(["min", "max"]).clip(counts.min() / 10, counts.max() * 10)
        ax.set_yscale("log", nonpositive="clip")
        ax.set(ylim=(min(low, counts.min()) / 1.3, max(high, counts.max()) * 1.3), ylabel="Animals")
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        wide = np.divide(*ax.get_ylim()) < 0.05
        ax.yaxis.set_minor_formatter(NullFormatter() if wide else StrMethodFormatter("{x:,g}"))
        ax.tick_params(which="minor", labelsize="small")
        time_axis(ax, time[[0, -1]])
    return as_array([ax])


def plot_session_rates(model: Model, *, axes: Given = None) -> np.ndarray:
    """Draw abundance, the survival of each stage and recapture through time; return the four axes.

    Args:
        axes: four axes, or an empty figure to fill.
    """
    require(model, Model, "plot_session_rates", "a fitted Model")
    rates, steps = model.session_rates, model.sessions
    if rates is None or steps is None:
        raise InputError(
            "This model was saved in format 1, which has no rates by session. Fit again with "
            "ipmvole.fit or `ipmvole run`."
        )
    time = _times(steps, steps["trapped"])
    remark = "Bands: 95% intervals." if rates["low"].notna().any() else interval_remark("", 0)
    remark += f" {Subject.of(model).months_remark}"
    layout = Layout([[1]] * len(_PANELS), height=1.35)
    with sheet(axes, layout, remark=remark, synthetic=model.synthetic) as panels:
        for index, (ax, (quantity, labels)) in enumerate(zip(panels, _PANELS.items(), strict=True)):
            rows = (
                rates[rates["quantity"] == quantity].set_index("session").reindex(steps["session"])
            )
            ax.fill_between(time, rows["low"], rows["high"], color=_BLUE, alpha=0.22, linewidth=0)
            ax.plot(time, rows["estimate"], color=_BLUE, linewidth=0.7, marker=".", ms=2.5, mew=0)
            top = 1.0
            if quantity == "abundance":
                top = 1.03 * np.fmin(1.3 * rows["estimate"].max(), rows["high"].max())
            time_axis(ax, time[steps["trapped"].to_numpy()][[0, -1]])
            ax.set(ylim=(0, top), ylabel=labels[1])
            if index < len(_PANELS) - 1:
                ax.set_xlabel("")
            title(ax, index, labels[0])
    return as_array(panels)
