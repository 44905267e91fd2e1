"""The study through time: animals caught and mean adult mass, by phase and season."""

import numpy as np
import pandas as pd

from ipmvole.data_schema import Study
from ipmvole.fitting import Model
from ipmvole.report.figures.series import time_axis
from ipmvole.report.figures.sheet import (
    Given,
    Layout,
    as_array,
    line,
    phase_key,
    require,
    sheet,
    title,
)
from ipmvole.report.figures.style import phase_colours, season_markers

_PANELS = (
    ("caught", "Animals caught", "Number per step"),
    ("adult_mass", "Mean mass of the adults analysed", "Mass (g)"),
)
_NO_PHASE = "0.45"


def plot_phases(study: Study | Model, *, axes: Given = None) -> np.ndarray:
    """Draw the numbers caught and mean adult mass over time, and return the two axes.

    Args:
        study: a study, to look at its phases before fitting, or a fitted model.
        axes: two axes, or an empty figure to fill.
    """
    require(study, Study | Model, "plot_phases", "a Study or a fitted Model")
    steps = _steps(study)
    trapped = steps["trapped"].astype(bool)
    dated = steps["date"][trapped].notna().all()
    time = steps["date" if dated else "session"].to_numpy()
    colours = phase_colours(steps["phase"].dropna())
    markers = season_markers(steps["season"][trapped].dropna())
    key = phase_key(colours)
    key += [(season, line(marker=marker, linestyle="")) for season, marker in markers.items()]
    looks = pd.DataFrame(
        {
            "colour": [colours.get(phase, _NO_PHASE) for phase in steps["phase"]],
            "marker": [markers.get(season, "." if markers else "o") for season in steps["season"]],
        }
    )
    with sheet(
        axes,
        Layout([[1], [1]], height=2.1),
        key=key,
        remark="" if trapped.all() else "The line breaks at steps without trapping.",
        synthetic=study.settings.model.synthetic,
    ) as panels:
        for index, (ax, (column, heading, unit)) in enumerate(zip(panels, _PANELS, strict=True)):
            values = steps[column].where(trapped).to_numpy(float)
            ax.plot(time, values, color="0.7", linewidth=0.6)
            for _, alike in looks.groupby(["colour", "marker"]):
                rows, (colour, marker) = alike.index.to_numpy(), alike.iloc[0]
                ax.plot(time[rows], values[rows], ls="", marker=marker, color=colour, ms=3.6, mew=0)
            # The same span in both panels, even if adults were first caught late.
            time_axis(ax, time[trapped.to_numpy()][[0, -1]])
            ax.set_ylabel(unit)
            title(ax, index, heading)
        panels[0].set_ylim(bottom=0)
    return as_array(panels)


def _steps(study: Study | Model) -> pd.DataFrame:
    assert study.sessions is not None
    if isinstance(study, Model):
        return study.sessions
    adults = study.captures[study.captures["stage"] == "adult"]
    return study.sessions.assign(adult_mass=adults.groupby("step")["mass"].mean())
