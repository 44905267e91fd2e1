"""This module draws the sensitivity or elasticity of λ: to rates, to the kernel or to
coefficients.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmvole._types import Array
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError
from ipmvole.messages import joined
from ipmvole.perturbation import Analysis
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.life_cycle.blocks import (
    bands_of,
    block_layout,
    brief,
    draw_blocks,
    scale_remark,
)
from ipmvole.report.figures.life_cycle.naming import are_the_articles
from ipmvole.report.figures.life_cycle.panels import (
    age_axis,
    along_one_axis,
    band_remark,
    by_rate,
    curves,
    heading,
    include_zero,
    layout_of,
    points,
)
from ipmvole.report.figures.sheet import (
    Given,
    Layout,
    as_array,
    interval_remark,
    phase_key,
    require,
    sheet,
    shortened,
    title,
)
from ipmvole.report.figures.style import phase_colours
from ipmvole.report.text.wording import RATES, UNDEFINED, capital, factor_name

_MOST_TOTALS, _MOST_COEFFICIENTS = 12, 40


def plot_sensitivity(
    result: Analysis,
    *,
    measure: Literal["sensitivity", "elasticity"] = "sensitivity",
    axes: Given = None,
) -> np.ndarray:
    """Draw what `sensitivity` returns, for any life cycle, and return the axes in reading order.

    For rates, the first panel sums each rate over all sizes, and each rate then has a panel of its
    own. Its curves are per unit of the trait, so that they do not depend on the mesh: the area
    under one is that sum. For the kernel there is a heat map for each phase, and for coefficients
    one panel with the 40 largest.

    Args:
        result: what `sensitivity` returns.
        measure: "sensitivity" for ∂λ/∂x, or "elasticity" for (x/λ) ∂λ/∂x.
        axes: one for each panel, or an empty figure to fill.
    """
    wanted = "the result of sensitivity(model)"
    require(result, Analysis, "plot_sensitivity", wanted)
    check_choice("measure", measure, ("sensitivity", "elasticity"))
    if "measure" not in result.table:
        raise InputError(f'plot_sensitivity takes {wanted}, not "{result.title}".')
    table = result.table[result.table["measure"] == measure]
    if table.empty:
        raise InputError(f"The result has no {measure} to draw: nothing in it affects λ.")
    if "function" in table:
        return _to_rates(result, table, measure, axes)
    if "coefficient" in table:
        return _to_coefficients(result, table, measure, axes)
    return _to_kernel(result, table, measure, axes)


def _undefined_remark(table: pd.DataFrame) -> str:
    counts = table.groupby("phase", sort=False)["estimate"].count()
    phases = [shortened(phase, 24) for phase in counts.index[counts == 0]]
    return f" {capital(UNDEFINED)} in {joined(phases)}." if phases else ""


def _to_rates(result: Analysis, table: pd.DataFrame, measure: str, axes: Given) -> np.ndarray:
    rates, colours = by_rate(table), phase_colours(table["phase"])
    functions = list(table["function"].unique())
    voles = are_the_articles(set(functions) - {"G_sd", "D_sd"})
    subject = result.subject or Subject()
    per_unit = f"{capital(measure)} per {subject.unit or f'unit of {shortened(subject.name, 14)}'}"
    # The ends of intervals cannot be summed.
    totals = table.groupby(["function", "phase"], sort=False)["estimate"].sum(min_count=1)
    remark = band_remark(table)
    if table["low"].notna().any():
        remark += " The sums in (a) have none."
    if len(functions) > _MOST_TOTALS:
        remark += f" Only the {_MOST_TOTALS} largest sums are shown."
    if any(f"{function}_sd" in functions for function in functions):
        remark += " A distribution's name stands for its mean, and with _sd for its SD."
    remark = subject.limited(remark + _undefined_remark(table))
    layout, key = layout_of(1 + len(rates)), phase_key(colours)
    with sheet(axes, layout, key=key, remark=remark, synthetic=result.synthetic) as panels:
        sums = totals.reset_index().assign(low=np.nan, high=np.nan)
        _ranked(panels[0], sums, "function", colours, most=_MOST_TOTALS, letters=14)
        panels[0].set_xlabel(f"{capital(measure)} of λ")
        title(panels[0], 0, "Each rate as a whole")
        for index, ((function, stage), by_phase) in enumerate(rates.items(), 1):
            ax, sizes = panels[index], next(iter(by_phase.values()))["mass"].unique()
            if sizes.size == 1 and (by_age := along_one_axis(by_phase))[1]:
                curves(ax, by_age[0], colours)
                age_axis(ax)
                ax.set_ylabel(capital(measure))
            elif sizes.size > 1:
                curves(ax, by_phase, colours, per=sizes[1] - sizes[0])
                ax.set(xlabel=shortened(subject.axis, 34), ylabel=per_unit)
            else:
                points(ax, by_phase, colours)
                ax.set_ylabel(capital(measure))
            include_zero(ax)
            if voles and function in RATES:
                title(ax, index, f"{capital(factor_name(function, subject))}, {function}")
            else:
                title(ax, index, heading(function, stage))
    return as_array(panels)


def _to_coefficients(
    result: Analysis, table: pd.DataFrame, measure: str, axes: Given
) -> np.ndarray:
    colours, count = phase_colours(table["phase"]), table["coefficient"].nunique()
    remark = interval_remark("Lines", result.draws) + _undefined_remark(table)
    if count > _MOST_COEFFICIENTS:
        remark += f" Only the {_MOST_COEFFICIENTS} largest of {count} coefficients are shown."
    remark = (result.subject or Subject()).limited(remark)
    layout = Layout([[1]], height=0.9 + 0.2 * min(count, _MOST_COEFFICIENTS))
    key = phase_key(colours)
    with sheet(axes, layout, key=key, remark=remark, synthetic=result.synthetic) as panels:
        _ranked(panels[0], table, "coefficient", colours, most=_MOST_COEFFICIENTS, letters=48)
        panels[0].set_xlabel(f"{capital(measure)} of λ")
    return as_array(panels)


def _ranked(
    ax: Axes, table: pd.DataFrame, by: str, colours: Mapping[str, str], *, most: int, letters: int
) -> None:
    """Draw a row for each name, the largest at the top, with a point for each phase."""
    largest = table["estimate"].abs().fillna(0).groupby(table[by].to_numpy(), sort=False).max()
    names = list(largest.nlargest(most).index)
    for index, (phase, colour) in enumerate(colours.items()):
        rows = table[table["phase"] == phase].set_index(by).reindex(names)
        y = np.arange(len(names)) + 0.6 * ((index + 0.5) / len(colours) - 0.5)
        ax.plot(rows["estimate"], y, "o", color=colour, markersize=3)
        if rows["low"].notna().any():
            ax.hlines(y, rows["low"], rows["high"], color=colour, linewidth=0.8)
    ax.axvline(0, color="0.5", linewidth=0.5, zorder=1)
    ax.set_yticks(range(len(names)), [shortened(name, letters) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", color="0.92", linewidth=0.5)
    ax.set_axisbelow(True)


def _to_kernel(result: Analysis, table: pd.DataFrame, measure: str, axes: Given) -> np.ndarray:
    if "from_age" in table:
        raise InputError(
            'A kernel with ages has too many blocks to draw. Draw sensitivity(model, "rates").'
        )
    cells = table[["from_stage", "from_mass"]].drop_duplicates()
    bands = bands_of(list(cells.itertuples(index=False, name=None)))
    subject = result.subject or Subject()
    phases = list(table["phase"].unique())
    if len(table) != len(phases) * len(cells) ** 2:
        raise InputError("The table lacks some entries of the kernel. Give the whole result.")
    matrices = table["estimate"].to_numpy().reshape(len(phases), len(cells), len(cells))

    def summary(block: Array) -> str:
        if measure == "elasticity":
            return f"sum {brief(block.sum())}"
        return f"max {brief(block.max())}"

    remark = f"{capital(measure)} of λ to each entry of the matrix. {scale_remark(bands)}"
    remark = subject.limited(remark + _undefined_remark(table))
    layout = block_layout(len(phases))
    with sheet(axes, layout, remark=remark, synthetic=result.synthetic) as panels:
        draw_blocks(dict(zip(panels, matrices, strict=True)), bands, subject, summary)
        for index, (ax, phase) in enumerate(zip(panels, phases, strict=True)):
            title(ax, index, shortened(phase, 32))
    return as_array(panels)
