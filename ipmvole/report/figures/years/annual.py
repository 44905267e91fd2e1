"""This module draws λ per year, and the seasons in which each rate made it differ."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ipmvole.counted.years.annual import AnnualGrowth
from ipmvole.report.figures.sheet import (
    Given,
    Layout,
    as_array,
    interval_remark,
    require,
    sheet,
    shortened,
    title,
    transition,
)
from ipmvole.report.figures.style import PALETTE

_SEASON_COLOURS = {
    "spring": PALETTE[0],
    "summer": PALETTE[1],
    "autumn": PALETTE[2],
    "winter": PALETTE[5],
    "break": PALETTE[3],
}
_OTHER = "0.65"


def plot_annual_growth(result: AnnualGrowth, *, axes: Given = None) -> np.ndarray:
    """Draw λ per year, and each rate's contribution to its changes by season. Return the axes.

    Args:
        result: what `annual_growth` returns.
        axes: one for λ and one for each transition, or an empty figure to fill.
    """
    require(result, AnnualGrowth, "plot_annual_growth", "the result of annual_growth(model)")
    parts = result.contributions
    colours = {season: _SEASON_COLOURS.get(season, _OTHER) for season in parts["season"].unique()}
    key = [(season, Patch(color=colour)) for season, colour in colours.items()]
    transitions = list(parts.groupby(["before", "after"], sort=False))
    height = 1.9 if transitions else 0.9 + 0.25 * len(result.table)
    layout = Layout([[1]] * (1 + len(transitions)), height=height)
    remark = interval_remark("Lines", result.draws)
    if "break" in colours:
        remark += " In a break, F is per adult and stands for R too."
    with sheet(axes, layout, key=key, remark=remark, synthetic=result.synthetic) as placed:
        _growth(placed[0], result.table)
        title(placed[0], 0, "λ per year")
        for index, (ax, (pair, rows)) in enumerate(zip(placed[1:], transitions, strict=True), 1):
            _contributions(ax, rows, colours)
            title(ax, index, transition(*map(str, pair)))
    return as_array(placed)


def _growth(ax: Axes, table: pd.DataFrame) -> None:
    y = np.arange(len(table))
    ax.axvline(1, color="0.6", linewidth=0.6)
    ax.hlines(y, table["low"], table["high"], color="black", linewidth=0.9)
    ax.plot(table["lambda"], y, "o", color="black")
    ax.set_yticks(y, [shortened(phase, 20) for phase in table["phase"]])
    values = table[["lambda", "low", "high"]].stack().dropna()
    low, high = min(max(values.min(), 1e-4), 1) / 1.2, max(values.max(), 1) * 1.2
    ax.set(xscale="log", xlim=(low, high), ylim=(len(table) - 0.5, -0.5))
    steps = (1, 2, 5) if high / low > 6 else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("λ per year, on a log scale")


def _contributions(ax: Axes, rows: pd.DataFrame, colours: dict[str, str]) -> None:
    functions, seasons = pd.Index(rows["function"].unique()), pd.Index(list(colours))
    width = 0.8 / len(seasons)
    offset = (seasons.get_indexer(pd.Index(rows["season"])) - (len(seasons) - 1) / 2) * width
    x = functions.get_indexer(pd.Index(rows["function"])) + offset
    ax.bar(x, rows["contribution"], width, color=[colours[season] for season in rows["season"]])
    ax.vlines(x, rows["low"], rows["high"], color="black", linewidth=0.7)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set_xticks(range(len(functions)), list(functions))
    ax.set_ylabel("Change in λ per year")
