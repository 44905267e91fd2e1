"""This module draws the study through time: animals caught and mean adult mass, by phase and
season.
"""

import numpy as np
import pandas as pd

from ipmvole.data_schema import Study
from ipmvole.data_schema.sites.index import catch_index
from ipmvole.errors import notes_on
from ipmvole.fitting import Model
from ipmvole.perturbation.subject import Subject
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
from ipmvole.report.text.wording import correction

_NO_PHASE = "0.45"
_LONGEST_SEASONAL_STEP = 300
"""This is in days. With longer steps, a survey changes its season only by straying over a
boundary."""


def plot_phases(study: Study | Model, *, axes: Given = None) -> np.ndarray:
    """Draw the numbers caught and mean adult mass over time, and return the two axes.

    Where sites or effort vary, the numbers are a study's `catch_index` or a model's abundance.
    Sites or groups that differ in phase have lines of their own.

    The marker shows the season, unless steps are too long to have one. A phase has the same colour
    in every figure, from Okabe and Ito's palette, which is safe for colour blindness, or from the
    viridis scale if there are more than eight.

    All the `plot_` functions treat `axes` alike, and return theirs as an array. Without it they
    make a pyplot figure for a journal's page or column. Given an empty `Figure`, they fill it in
    matplotlib's constrained layout, so that you can resize it or add labels. Given your own axes,
    they follow your matplotlib style. Long labels are shortened in the middle, and letters that the
    font lacks show as boxes.

    Args:
        study: a study, to look at its phases before fitting, or a fitted model.
        axes: two axes, or an empty figure to fill.
    """
    require(study, Study | Model, "plot_phases", "a Study or a fitted Model")
    steps, subject = study.sessions, Subject.of(study)
    assert steps is not None
    counted, lines = _of_model(study) if isinstance(study, Model) else _of_study(study)
    trapped = steps["trapped"].astype(bool)
    dated = steps["date"][trapped].notna().all()
    time = steps["date" if dated else "session"].to_numpy()
    colours = phase_colours(pd.concat(each["phase"] for each in lines).dropna())
    seasonal = (study.step_days or 0) <= _LONGEST_SEASONAL_STEP
    markers = season_markers(steps["season"][trapped].dropna() if seasonal else [])
    key = phase_key(colours)
    key += [(season, line(marker=marker, linestyle="")) for season, marker in markers.items()]
    shapes = [markers.get(season, "." if markers else "o") for season in steps["season"]]
    labels = {
        "number": (counted, "Number per step"),
        "adult_mass": (f"Mean {subject.name} of the adults analysed", subject.axis),
    }
    with sheet(
        axes,
        Layout([[1], [1]], height=2.1),
        key=key,
        remark="" if trapped.all() else "The line breaks at steps without trapping.",
        synthetic=study.settings.model.synthetic,
    ) as panels:
        for index, (ax, column) in enumerate(zip(panels, labels, strict=True)):
            for each in (each for each in lines if column in each):
                values = each[column].where(trapped).to_numpy(float)
                ax.plot(time, values, color="0.7", linewidth=0.6)
                shades = [colours.get(phase, _NO_PHASE) for phase in each["phase"]]
                looks = pd.DataFrame({"colour": shades, "marker": shapes})
                for _, alike in looks.groupby(["colour", "marker"]):
                    rows, (colour, mark) = alike.index.to_numpy(), alike.iloc[0]
                    ax.plot(time[rows], values[rows], mark, color=colour, ms=3.6, mew=0)
            # The same span in both panels, even if adults were first caught late.
            time_axis(ax, time[trapped.to_numpy()][[0, -1]])
            ax.set_ylabel(labels[column][1])
            title(ax, index, labels[column][0])
        panels[0].set_ylim(bottom=0)
    return as_array(panels)


def _alike(phases: np.ndarray) -> list[list[int]]:
    """Return the sites that go through the same phases. `phases` is by site and step."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for site, row in enumerate(phases):
        groups.setdefault(tuple(map(str, row)), []).append(site)
    return list(groups.values())


def _of_study(study: Study) -> tuple[str, list[pd.DataFrame]]:
    """Return the numbers' name, and each line's `phase`, `number` and `adult_mass` by step."""
    phases, caught, effort = map(study.by_site, ("phase", "caught", "effort"))
    adults, lines = study.captures[study.captures["stage"] == "adult"], []
    if study.phases_by_group:
        return "Animals caught, of known group", [_of_group(study, name) for name in study.phases]
    for sites in _alike(phases):
        here = adults[np.isin(study.site_numbers(adults, "site"), sites)]
        numbers = catch_index(caught[sites], effort[sites])
        steps = pd.DataFrame({"phase": phases[sites[0]], "number": numbers})
        lines.append(steps.assign(adult_mass=here.groupby("step")["mass"].mean()))
    return f"Animals caught{correction(study)}", lines


def _of_group(study: Study, name: str) -> pd.DataFrame:
    own, steps = study.captures[study.capture_phases == name], len(study.sessions)
    numbers = pd.DataFrame({"phase": name, "number": np.bincount(own["step"], minlength=steps)})
    return numbers.assign(adult_mass=own[own["stage"] == "adult"].groupby("step")["mass"].mean())


def _of_model(model: Model) -> tuple[str, list[pd.DataFrame]]:
    """Do as `_of_study`, for a model. A model has the mean mass of all sites together, and not
    their catches.
    """
    steps, slots = model.sessions, model.site_sessions
    assert steps is not None
    if slots is None or (len(slots) == len(steps) and not notes_on(model.notes, "effort")):
        return "Animals caught", [steps.assign(number=steps["caught"])]
    phases, abundance, share = (
        slots[name].to_numpy().reshape(-1, len(steps)) for name in ("phase", "abundance", "share")
    )
    filled = np.where(np.isnan(abundance), share * steps["abundance"].to_numpy(float), abundance)
    lines = [
        pd.DataFrame({"phase": phases[sites[0]], "number": filled[sites].sum(axis=0)})
        for sites in _alike(phases)
    ]
    return "Estimated abundance", [*lines, steps[["phase", "adult_mass"]]]
