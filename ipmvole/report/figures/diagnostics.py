"""This module draws the fitted model beside the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from ipmvole.fitting import Model
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.life_cycle.panels import phases_across
from ipmvole.report.figures.sheet import (
    Given,
    Layout,
    as_array,
    line,
    phase_key,
    require,
    sheet,
    shortened,
    title,
    wrapped,
)
from ipmvole.report.figures.style import model_colours

_GROWTHS = {
    "realised_growth": ("realised", "o", None),
    "modelled_growth": ("modelled, one step", "s", "white"),
    "lambda": ("λ", "x", None),
}
_BINS = 33


def plot_diagnostics(model: Model, *, axes: Given = None) -> np.ndarray:
    """Draw realised against modelled growth and the residuals of G, and return the three axes.

    The first panel has each phase's realised growth, the growth that the model gives the same
    animals in one step, and λ. The others have the mean and the SD of G's residuals in bins of
    mass. A sound fit has means near zero, and SDs near the dashed line.

    Args:
        axes: three axes, or an empty figure to fill.
    """
    require(model, Model, "plot_diagnostics", "a fitted Model")
    colours, residuals = model_colours(model), model.diagnostics["growth_residuals"]
    key, subject = phase_key(colours), Subject.of(model)
    key += [(name, line(marker=m, mfc=face, linestyle="")) for name, m, face in _GROWTHS.values()]
    key.append(("SD of G", line(linestyle="--", linewidth=0.8)))
    with sheet(
        axes,
        Layout([[1, 1, 1]], height=2.4),
        key=key,
        remark=f"Residuals are in bins of {subject.name}, and include the effects of session and "
        f"animal. {subject.months_remark}",
        synthetic=model.synthetic,
    ) as panels:
        growth, mean, spread = panels
        _growth(growth, model.diagnostics["population_growth"].set_index("phase"), colours)
        for phase, colour in colours.items():
            rows = residuals[residuals["phase"] == phase]
            look: dict[str, Any] = {"color": colour, "markersize": 3, "linewidth": 0.6}
            mean.plot(rows["mass"], rows["mean_residual"], "o-", **look)
            spread.plot(rows["mass"], rows["residual_sd"], "o-", **look)
        ordered = residuals.sort_values("mass")
        spread.plot(ordered["mass"], ordered["model_sd"], "--", color="0.2", linewidth=0.8)
        mean.axhline(0, color="0.5", linewidth=0.5)
        mean.set(xlabel=subject.axis, ylabel=subject.in_unit("Observed less fitted"))
        reach = max(residuals["model_sd"].max(), 1.1 * residuals["mean_residual"].abs().max())
        mean.set_ylim(-reach, reach)
        spread.set(xlabel=subject.axis, ylabel=subject.in_unit("SD"))
        spread.set_ylim(0, 1.1 * spread.get_ylim()[1])
        headings = ("Population growth", "Body growth: mean residual", "Body growth: spread")
        for index, (ax, heading) in enumerate(zip(panels, headings, strict=True)):
            title(ax, index, heading)
            ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    return as_array(panels)


def _growth(ax: Axes, table: pd.DataFrame, colours: Mapping[str, str]) -> None:
    for position, (phase, colour) in enumerate(colours.items()):
        for offset, (column, (_, marker, face)) in enumerate(_GROWTHS.items(), -1):
            x, value = position + 0.22 * offset, table[column][phase]
            ax.plot(x, value, marker=marker, color=colour, mfc=face or colour, markersize=4.5)
    ax.axhline(1, color="0.5", linewidth=0.5)
    ax.set_ylabel("Growth factor per step")
    phases_across(ax, list(colours), most_named=8)


def plot_mass_distributions(model: Model, *, axes: Given = None) -> np.ndarray:
    """Draw observed, projected and stable masses by phase and stage, and return the axes.

    Observed masses are those at the ends of a phase's steps, and projected ones are what the IPM
    makes of the animals at their starts. Adults are above the line and juveniles below.

    Args:
        axes: one for each phase, or an empty figure to fill.
    """
    require(model, Model, "plot_mass_distributions", "a fitted Model")
    colours, table = model_colours(model), model.diagnostics["mass_distributions"]
    groups, subject = dict(list(table.groupby(["phase", "stage"]))), Subject.of(model)
    key = [
        ("observed", Patch(facecolor="0.7")),
        ("projected one step", line(color="black", linewidth=0.9)),
        ("stable", line(color="black", linewidth=0.9, linestyle="--")),
    ]
    layout = Layout(wrapped(len(colours), 4), height=2.4)
    remark = "Adults above the line and juveniles below; each stage sums to 100%."
    # Sizes are often whole numbers, which makes counts in single cells jagged.
    starts = np.arange(0, model.mesh.cells, max(model.mesh.cells // _BINS, 1))
    edges = model.mesh.lower + model.mesh.width * np.append(starts, model.mesh.cells)
    with sheet(axes, layout, key=key, remark=remark, synthetic=model.synthetic) as panels:
        for index, (ax, (phase, colour)) in enumerate(zip(panels, colours.items(), strict=True)):
            for stage, sign in (("adult", 100), ("juvenile", -100)):
                rows = groups[phase, stage]
                observed = sign * np.add.reduceat(rows["observed"].to_numpy(), starts)
                heights = np.append(observed / np.diff(edges), 0)
                ax.fill_between(edges, heights, step="post", color=colour, alpha=0.55, linewidth=0)
                for column, dashes in (("projected", "-"), ("stable", "--")):
                    density = sign * rows[column] / model.mesh.width
                    ax.plot(rows["mass"], density, dashes, color="black", linewidth=0.8)
            ax.axhline(0, color="0.3", linewidth=0.5)
            ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
            ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
            ax.set(xlabel=subject.axis, xlim=(edges[0], edges[-1]))
            title(ax, index, shortened(phase, 17))
        limits = np.array([ax.get_ylim() for ax in panels])
        for index, ax in enumerate(panels):
            ax.set_ylim(limits.min(), limits.max())
            if index % len(layout.rows[0]) == 0:
                ax.set_ylabel(f"Share of the stage (% per {subject.unit or 'unit'})")
                small: dict[str, Any] = {"ha": "right", "fontsize": "small", "color": "0.3"}
                ax.text(0.99, 0.99, "adults", va="top", transform=ax.transAxes, **small)
                ax.text(0.99, 0.1, "juveniles", transform=ax.transAxes, **small)
    return as_array(panels)
