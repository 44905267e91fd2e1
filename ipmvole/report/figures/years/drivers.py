"""Draw each rate against its driver, over the sessions' own estimates."""

import numpy as np

from ipmvole.counted.drivers.effects import Effects
from ipmvole.errors import InputError
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.sheet import (
    COLUMN_WIDTH,
    PAGE_WIDTH,
    Given,
    Layout,
    as_array,
    line,
    require,
    sheet,
    shortened,
    title,
    wrapped,
)
from ipmvole.report.figures.style import phase_colours
from ipmvole.report.text.drivers import RESPONSE_NAMES
from ipmvole.report.text.wording import capital

_UNITS = {
    "survival": "Per step",
    "maturation": "Per step",
    "reproduction": "Share of adults",
    "fecundity": "Recruits per reproductive adult",
    "immigration": "Immigrants per animal",
}
_SITES_DIFFER = "sites differ"
_REMARK = (
    "Points: the sessions' own estimates, larger for more animals. They lean towards the fit where "
    "captures are few, and are not adjusted for its other terms. Band: 95% interval of the slope."
)


def plot_effects(result: Effects, *, axes: Given = None) -> np.ndarray:
    """Draw each rate against each of its drivers, and return an axes for each such pair.

    Args:
        result: what `effects` returns.
        axes: one for each response and driver, recapture aside, or an empty figure to fill.
    """
    require(result, Effects, "plot_effects", "the result of effects(model)")
    if result.sessions.empty:
        raise InputError("Only recapture has a driver here, and it is not drawn. See the table.")
    sessions = result.sessions.assign(phase=result.sessions["phase"].fillna(_SITES_DIFFER))
    colours = phase_colours(sessions["phase"])
    key = [
        (p, line(color=c, marker="o", linestyle="")) for p, c in colours.items() if len(colours) > 1
    ]
    panels = list(sessions.groupby(["response", "driver"], sort=False))
    width = PAGE_WIDTH if len(panels) > 1 else COLUMN_WIDTH
    layout = Layout(wrapped(len(panels), 3), height=2.3, width=width)
    gain = (result.subject or Subject()).in_unit("Gain per step")
    with sheet(axes, layout, key=key, remark=_REMARK, synthetic=result.synthetic) as placed:
        for index, (ax, (pair, steps)) in enumerate(zip(placed, panels, strict=True)):
            response, driver = map(str, pair)
            curves = result.curves
            curve = curves[(curves["response"] == response) & (curves["driver"] == driver)]
            size = 2 + 22 * steps["animals"] / steps["animals"].max()
            ax.scatter(
                steps["value"],
                steps["rate"],
                size,
                [colours[p] for p in steps["phase"]],
                alpha=0.6,
                linewidths=0,
            )
            ax.fill_between(
                curve["value"], curve["low"], curve["high"], color="0.2", alpha=0.2, linewidth=0
            )
            ax.plot(curve["value"], curve["rate"], color="0.1")
            ax.set(xlabel=shortened(driver, 30), ylabel=_UNITS.get(response, gain))
            title(ax, index, capital(RESPONSE_NAMES[response]))
    return as_array(placed)
