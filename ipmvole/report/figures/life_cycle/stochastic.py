"""This module draws populations in random environments: growth, elasticities, variance and
extinction.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmvole.errors import InputError
from ipmvole.perturbation import Analysis
from ipmvole.perturbation.stochastic.growth import StochasticGrowth
from ipmvole.perturbation.stochastic.variance import RandomLTRE
from ipmvole.report.figures.sheet import (
    COLUMN_WIDTH,
    Given,
    Layout,
    as_array,
    interval_remark,
    line,
    require,
    sheet,
    shortened,
    title,
)
from ipmvole.report.figures.style import PALETTE

_BLUE = PALETTE[3]
_MOST_NAMED, _MOST_BARS = 30, 20


def plot_stochastic_growth(result: StochasticGrowth, *, axes: Given = None) -> np.ndarray:
    """Draw stochastic growth among the λ of each environment, and return the axes.

    Args:
        result: what `stochastic_growth` returns.
        axes: one to draw on, or an empty figure to fill.
    """
    require(result, StochasticGrowth, "plot_stochastic_growth", "the result of stochastic_growth")
    growth, low, high = result.table[["estimate", "low", "high"]].iloc[0]
    each, mean = result.environments, result.mean_kernel_growth
    key = [
        ("λ of each environment", line(marker="o", linestyle="")),
        (f"stochastic growth, {growth:.3f}", line(color=_BLUE)),
        (f"λ of the mean kernel, {mean:.3f}", line(linestyle="--", linewidth=0.8)),
    ]
    remark = interval_remark("Band", result.draws)
    if each["share"].nunique() > 1:
        remark += " The area of a point is its environment's share of the steps."
    layout = Layout([[1]], height=2.7, width=5.2)
    with sheet(axes, layout, key=key, remark=remark, synthetic=result.synthetic) as panels:
        ax, positions = panels[0], np.arange(len(each))
        areas = (22 if len(each) <= _MOST_NAMED else 6) * each["share"] / each["share"].max()
        ax.scatter(positions, each["lambda"], s=areas, color="0.2", linewidths=0, zorder=3)
        ax.axhline(growth, color=_BLUE)
        ax.axhline(mean, color="0.2", linestyle="--", linewidth=0.8)
        ax.axhline(1, color="0.75", linewidth=0.5, zorder=1)
        if np.isfinite(low):
            ax.axhspan(low, high, color=_BLUE, alpha=0.16, linewidth=0)
        if len(each) <= _MOST_NAMED:
            names = [shortened(name, 12) for name in each["environment"]]
            ax.set_xticks(positions, names, rotation=45, ha="right", rotation_mode="anchor")
        else:
            ax.set_xlabel("Environment, in the model's order")
        ax.set(xlim=(-0.6, len(each) - 0.4), ylabel="Growth per step")
    return as_array(panels)


def plot_stochastic_sensitivity(result: Analysis, *, axes: Given = None) -> np.ndarray:
    """Draw the elasticities to each rate's mean and to its SD, and return the two axes.

    Each panel has its own scale, because those to the SD are usually far smaller.

    Args:
        result: what `stochastic_sensitivity` returns.
        axes: two to draw on, or an empty figure to fill.
    """
    table = _table_with(result, "stochastic_sensitivity", "moment")
    functions, remark = _largest(table, "estimate")
    remark = interval_remark("Lines", result.draws) + remark + " The panels differ in scale."
    layout = Layout([[1, 1]], height=0.9 + 0.22 * len(functions))
    with sheet(axes, layout, remark=remark, synthetic=result.synthetic) as panels:
        headings = {"mean": "To the mean", "sd": "To the SD between environments"}
        for index, (ax, (moment, heading)) in enumerate(zip(panels, headings.items(), strict=True)):
            _bars(ax, table[table["moment"] == moment], "estimate", functions)
            ax.set_xlabel("Elasticity of stochastic growth")
            title(ax, index, heading)
    return as_array(panels)


def plot_random_ltre(result: RandomLTRE, *, axes: Given = None) -> np.ndarray:
    """Draw what each rate contributes to the variance of λ, and return the axes.

    Args:
        result: what `random_ltre` returns.
        axes: one to draw on, or an empty figure to fill.
    """
    require(result, RandomLTRE, "plot_random_ltre", "the result of random_ltre")
    functions, remark = _largest(result.table, "contribution")
    variance = result.variance["variance"].item()
    remark = (
        f"The variance of λ is {variance:.3g}. {interval_remark('Lines', result.draws)}{remark}"
    )
    layout = Layout([[1]], height=0.8 + 0.22 * len(functions), width=4.6)
    with sheet(axes, layout, remark=remark, synthetic=result.synthetic) as panels:
        _bars(panels[0], result.table, "contribution", functions)
        panels[0].set_xlabel("Contribution to the variance of λ")
    return as_array(panels)


def plot_extinction_risk(result: Analysis, *, axes: Given = None) -> np.ndarray:
    """Draw the probability of quasi-extinction by each step, and return the axes.

    Args:
        result: what `extinction_risk` returns.
        axes: one to draw on, or an empty figure to fill.
    """
    table = _table_with(result, "extinction_risk", "step", "simulation_error")
    remark = f"{result.title}. {interval_remark('Band', result.draws)}"
    layout = Layout([[1]], height=2.5, width=COLUMN_WIDTH)
    with sheet(axes, layout, remark=remark, synthetic=result.synthetic) as panels:
        ax, steps = panels[0], table["step"]
        ax.step(steps, table["estimate"], where="post", color=_BLUE)
        if table["low"].notna().any():
            low, high = table["low"], table["high"]
            ax.fill_between(steps, low, high, step="post", color=_BLUE, alpha=0.16, linewidth=0)
        ax.set(xlabel="Steps ahead", ylabel="Probability of quasi-extinction")
        top = np.clip(1.1 * np.nanmax(table[["estimate", "high"]]), 0.05, 1.02)
        ax.set(xlim=(0, steps.max()), ylim=(-0.02 * top, top))
        ax.locator_params(axis="x", integer=True)
    return as_array(panels)


def _table_with(result: Analysis, analysis: str, *columns: str) -> pd.DataFrame:
    """Return the result's table, if it has the columns by which that of this analysis is known."""
    require(result, Analysis, f"plot_{analysis}", f"the result of {analysis}")
    if not set(columns) <= set(result.table):
        raise InputError(f'plot_{analysis} takes the result of {analysis}, not "{result.title}".')
    return result.table


def _largest(table: pd.DataFrame, column: str) -> tuple[list[str], str]:
    """Return the functions to draw, largest first, and a remark if some are left out."""
    sizes = table[column].abs().fillna(0).groupby(table["function"].to_numpy(), sort=False).max()
    remark = f" Only the {_MOST_BARS} largest of {len(sizes)} are shown."
    return list(sizes.nlargest(_MOST_BARS).index), remark * (len(sizes) > _MOST_BARS)


def _bars(ax: Axes, table: pd.DataFrame, column: str, functions: list[str]) -> None:
    rows, positions = table.set_index("function").loc[functions], np.arange(len(functions))
    ax.barh(positions, rows[column], 0.65, color="0.72", edgecolor="black", linewidth=0.4)
    if rows["low"].notna().any():
        ax.hlines(positions, rows["low"], rows["high"], color="black", linewidth=0.8)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set_yticks(positions, [shortened(name, 30) for name in functions])
    ax.set_ylim(len(functions) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=5)
