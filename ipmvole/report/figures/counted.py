"""This module draws bar charts of what made the counted growth, the change in adult mass and the
fluctuations.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmvole.counted.growth import TOTAL, CountedGrowth, with_totals
from ipmvole.counted.mass import MassChange
from ipmvole.counted.shares import GrowthShares
from ipmvole.errors import InputError
from ipmvole.perturbation import Analysis
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.sheet import (
    COLUMN_WIDTH,
    PAGE_WIDTH,
    Given,
    Layout,
    as_array,
    interval_remark,
    require,
    sheet,
    shortened,
    title,
    transition,
    wrapped,
)
from ipmvole.report.figures.style import PALETTE
from ipmvole.report.text.shares import SCALES
from ipmvole.report.text.wording import UNDEFINED, capital, factor_label, number, size_decimals

_UP, _DOWN, _WHOLE = PALETTE[5], PALETTE[1], "0.7"
_ROOM = 0.3
"""How far the scale may stretch for an interval, as a share of the span of the bars."""

Panels = list[tuple[str, pd.DataFrame]]
"""Each panel has a title and a row per bar, labelled in the index: `estimate`, `low` and `high`."""


def plot_counted_growth(result: CountedGrowth, *, axes: Given = None) -> np.ndarray:
    """Draw the contributions to counted growth on one scale, and return an axes per transition.

    The bars set the scale. Lines are 95% intervals, and one that runs off it ends in an arrowhead.

    Args:
        result: what `counted_growth` returns.
        axes: one for each transition, or an empty figure to fill.
    """
    require(result, CountedGrowth, "plot_counted_growth", "the result of counted_growth(model)")
    groups = with_totals(result).groupby(["before", "after"], sort=False)
    panels = [(transition(*map(str, pair)), _bars(rows)) for pair, rows in groups]
    return _draw(result, {"Change in growth per step": panels}, axes, across=3)


def plot_growth_shares(result: GrowthShares, *, axes: Given = None) -> np.ndarray:
    """Draw each factor's share of the variation in growth, and return an axes per scale.

    The bars and their intervals have the form of those in `plot_counted_growth`.

    Args:
        result: what `growth_shares` returns.
        axes: one for the steps and one for any years, or an empty figure to fill.
    """
    require(result, GrowthShares, "plot_growth_shares", "the result of growth_shares(model)")
    groups = result.table.rename(columns={"share": "contribution"}).groupby("scale", sort=False)
    panels = [(SCALES[str(scale)], 100 * _bars(rows)) for scale, rows in groups]
    return _draw(result, {"Share of the variation in growth (%)": panels}, axes, across=2)


def plot_mass_change(result: MassChange, *, axes: Given = None) -> np.ndarray:
    """Draw the contributions to the change in mean adult mass, and return an axes per phase.

    The bars and their intervals have the form of those in `plot_counted_growth`.

    Args:
        result: what `mass_change` returns.
        axes: one for each phase, or an empty figure to fill.
    """
    require(result, MassChange, "plot_mass_change", "the result of mass_change(model)")
    names = {"change": "contribution", "change_low": "low", "change_high": "high"}
    totals = result.phases.rename(columns=names).assign(factor=TOTAL)
    groups = pd.concat([result.table, totals]).groupby("phase", sort=False)
    subject, decimals = _subject(result), size_decimals(result.phases["adult_mass"])
    panels = []
    for phase, rows in groups:
        mean = number(rows["adult_mass"].iloc[-1], decimals) + subject.suffix
        panels.append((f"{shortened(phase, 16)}\nadults of {mean}", _bars(rows)))
    return _draw(result, {subject.in_unit("Change per step"): panels}, axes, across=4)


def plot_delayed_effects(result: Analysis, *, axes: Given = None) -> np.ndarray:
    """Draw how the hindcast changes as each rate is held at its mean, and return the axes.

    Args:
        result: what `delayed_effects` returns.
        axes: one for the amplitude and one for each phase's growth, or an empty figure to fill.
    """
    wanted = "the result of delayed_effects(model)"
    require(result, Analysis, "plot_delayed_effects", wanted)
    if not {"rate", "quantity", "hindcast"} <= set(result.table):
        raise InputError(f"plot_delayed_effects takes {wanted}, not that of another analysis.")
    table = result.table.rename(columns={"rate": "factor", "estimate": "contribution"})
    amplitude = table[table["quantity"] == "amplitude"]
    scales = {
        "Change in the SD of log₁₀ numbers": [
            (f"Amplitude, from {amplitude['hindcast'].iloc[0]:.2f}", _bars(amplitude))
        ],
        "Change in growth per step": [
            (f"{shortened(phase, 16)}, from {rows['hindcast'].iloc[0]:.2f}", _bars(rows))
            for phase, rows in table.groupby("phase", sort=False)
        ],
    }
    return _draw(result, scales, axes, across=3)


def _subject(result: Analysis) -> Subject:
    """These results come from field data, so no unit is assumed for one that does not state it."""
    return result.subject or Subject("size", "")


def _bars(rows: pd.DataFrame) -> pd.DataFrame:
    bars = rows.set_index("factor")[["contribution", "low", "high"]]
    return bars.rename(columns={"contribution": "estimate"})


def _draw(result: Analysis, scales: Mapping[str, Panels], axes: Given, across: int) -> np.ndarray:
    """The panels under each axis label of `scales` share one scale."""
    limits = {label: _limits(pd.concat(bars for _, bars in of)) for label, of in scales.items()}
    panels = [(label, *panel) for label, group in scales.items() for panel in group]
    cut = any(
        (bars["low"] < limits[label][0]).any() or (bars["high"] > limits[label][1]).any()
        for label, _, bars in panels
    )
    remark = interval_remark("Lines", result.draws)
    remark += " An arrowhead marks one that runs off the scale." if cut else ""
    subject = _subject(result)
    if not isinstance(result, MassChange):
        remark = subject.limited(remark)
    rows = wrapped(len(panels), across)
    width = PAGE_WIDTH if len(panels) > 1 else COLUMN_WIDTH
    layout = Layout(rows, height=0.75 + 0.18 * len(panels[0][2]), width=width)
    with sheet(axes, layout, remark=remark, synthetic=result.synthetic) as placed:
        for index, (ax, (label, heading, bars)) in enumerate(zip(placed, panels, strict=True)):
            _panel(ax, bars, limits[label])
            names = [capital(factor_label(name, subject)) for name in bars.index]
            ax.set_yticks(range(len(bars)), [] if index % len(rows[0]) else names)
            ax.set_xlabel(label)
            title(ax, index, heading)
    return as_array(placed)


def _limits(bars: pd.DataFrame) -> tuple[float, float]:
    """The bars set the limits of the scale, so that no single wide interval can flatten them."""
    values, ends = (
        np.append(found[np.isfinite(found)], 0.0)
        for found in (bars["estimate"].to_numpy(float), bars.to_numpy(float))
    )
    span = np.ptp(values) if np.ptp(values) > 1e-9 else 1.0
    low = max(ends.min(), values.min() - _ROOM * span)
    high = min(ends.max(), values.max() + _ROOM * span)
    return low - 0.04 * span, high + 0.04 * span


def _panel(ax: Axes, bars: pd.DataFrame, limits: tuple[float, float]) -> None:
    y, total = np.arange(len(bars)), bars.index == TOTAL
    colours = np.where(total, _WHOLE, np.where(bars["estimate"] > 0, _UP, _DOWN))
    ax.barh(y, bars["estimate"], 0.7, color=colours)
    ax.hlines(y, bars["low"].clip(*limits), bars["high"].clip(*limits), color="black", lw=0.8)
    for beyond, end, marker in zip(
        (bars["low"] < limits[0], bars["high"] > limits[1]), limits, "<>", strict=True
    ):
        if beyond.any():
            ax.plot([end] * beyond.sum(), y[beyond], f"k{marker}", ms=3.5, clip_on=False)
    for row in y[bars["estimate"].isna()]:
        ax.text(0, row, f" {UNDEFINED}", va="center", fontsize="small", color="0.3")
    if total.any():
        ax.axhline(len(bars) - 1.5, color="0.7", linewidth=0.5)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set(xlim=limits, ylim=(len(bars) - 0.4, -0.6))
    ax.ticklabel_format(axis="x", style="plain")
    # Small values have long labels, of which fewer fit.
    ax.locator_params(axis="x", nbins=5 if limits[1] - limits[0] > 0.02 else 2, steps=[1, 2, 5, 10])
