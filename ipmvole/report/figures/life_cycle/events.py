"""This module draws life events against the size that an individual has now."""

import numpy as np

from ipmvole.perturbation.lifetime.events import LifeEvents
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.life_cycle.panels import (
    age_axis,
    along_one_axis,
    band_remark,
    by_rate,
    curves,
    include_zero,
    layout_of,
    points,
)
from ipmvole.report.figures.sheet import (
    Given,
    as_array,
    phase_key,
    require,
    sheet,
    shortened,
    title,
)
from ipmvole.report.figures.style import phase_colours

_DRAWN = {
    "reproduction_probability": "Chance of reproducing",
    "age_at_reproduction": "Mean steps until reproducing",
    "lifetime_offspring": "Mean lifetime offspring",
    "lifetime_offspring_variance": "Variance of lifetime offspring",
    "size_probability": "Chance of reaching the size",
    "time_to_size": "Mean steps until the size",
}


def plot_life_events(result: LifeEvents, *, axes: Given = None) -> np.ndarray:
    """Draw the life events that lie ahead of an individual of each size, and return the axes.

    There is a panel for each quantity but the SDs, in each state that has a trait or ages. A life
    cycle with neither has them for every state.

    Args:
        result: what `life_events` returns.
        axes: one for each panel, or an empty figure to fill.
    """
    require(result, LifeEvents, "plot_life_events", "the result of life_events")
    table = result.by_size[result.by_size["quantity"].isin(_DRAWN)]
    structured = table.filter(["mass", "age"]).notna().any(axis=1)
    table = table[structured] if structured.any() else table
    drawn, colours = (
        by_rate(table.rename(columns={"quantity": "function"})),
        phase_colours(table["phase"]),
    )
    subject = result.subject or Subject()
    layout, remark = layout_of(len(drawn)), subject.limited(band_remark(table))
    with sheet(
        axes, layout, key=phase_key(colours), remark=remark, synthetic=result.synthetic
    ) as panels:
        for index, (ax, (quantity, stage)) in enumerate(zip(panels, drawn, strict=True)):
            by_phase, along_age = along_one_axis(drawn[quantity, stage])
            if len(next(iter(by_phase.values()))) == 1:
                points(ax, by_phase, colours)
            else:
                curves(ax, by_phase, colours)
                ax.set_xlabel(shortened(subject.axis, 34))
            if along_age:
                age_axis(ax)
            include_zero(ax)
            ax.set_ylabel(_DRAWN[quantity])
            title(ax, index, shortened(stage, 21))
    return as_array(panels)
