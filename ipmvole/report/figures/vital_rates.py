"""This module draws the vital rates of each phase against mass, over the data where there
are any.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm import PhaseModel
from ipmvole.ipm.life_cycle_model import LifeCycleModel, rate_names
from ipmvole.perturbation import vital_rate_table
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.life_cycle.declared import declared_rates
from ipmvole.report.figures.life_cycle.panels import band_remark, points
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
from ipmvole.report.figures.style import model_colours
from ipmvole.report.text.wording import capital, factor_name

# By function, the stage whose masses it was fitted to.
_STAGES = {
    "Sj": "juvenile",
    "Sa": "adult",
    "M": "juvenile",
    "R": "adult",
    "G": "both",
    "F": "adult",
    "D": "adult",
}
_COLUMNS = ["phase", "function", "mass", "estimate", "low", "high"]
_LAYOUT = Layout([[1, 1, 1], [1, 1, 1], [1]], height=2.25)
_NARROW = Layout([[1, 1, 1], [1, 1, 2]], height=2.4)
_WITHOUT_M = Layout([[1, 1, 1], [1, 1, 1]], height=2.4)


def plot_vital_rates(
    model: LifeCycleModel, *, table: pd.DataFrame | None = None, axes: Given = None
) -> np.ndarray:
    """Draw each vital rate by phase, with 95% bands, and return the axes.

    A model of juveniles and adults has seven panels: Sj, Sa, M, R, G, F and D. Where size alone
    defines stage there is no M, and there are six. A declared life cycle has a panel for each rate
    on each mesh that it is used on; a distribution is drawn as its mean.

    G is drawn as the gain in a step. A fitted model's curves are dotted beyond the masses seen,
    where they are only held level, and its dots are the data in bins of mass.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        table: the model's `vital_rate_table`, if you have it, to save going through the draws.
        axes: one for each rate, or an empty figure to fill.
    """
    require(model, LifeCycleModel, "plot_vital_rates", "a model")
    if table is None:
        # Whole units, the table's default, can be few on the mesh of another organism.
        meshes = [] if isinstance(model, PhaseModel) else model.life_cycle.meshes
        sizes = sorted({size for mesh in meshes for size in mesh.midpoints.tolist()})
        table = vital_rate_table(model, masses=sizes or None)
    require(table, pd.DataFrame, "table", "the result of vital_rate_table(model)")
    if not (
        set(_COLUMNS) <= set(table)
        and set(table["phase"]) == set(model.rates)
        and set(table["function"]) >= set(rate_names(model))
    ):
        raise InputError(
            "table is not this model's. Give vital_rate_table(model), or leave it out."
        )
    if not isinstance(model, PhaseModel):
        return declared_rates(model, table, axes)
    colours, checks = model_colours(model), getattr(model, "diagnostics", {})
    if "reproduction" not in getattr(model, "formulas", ()):
        # Unrecorded states are all taken as reproductive, and are no observations.
        checks = {name: rows for name, rows in checks.items() if name != "observed_reproduction"}
    curves = dict(list(table.sort_values("mass").groupby(["function", "phase"])))
    level = {
        function
        for function in ("F", "D")
        if all(np.ptp(curves[function, phase]["estimate"].to_numpy()) < 1e-9 for phase in colours)
    }
    limits = _limits(model, checks, table)
    lightest, heaviest = min(map(min, limits.values())), max(map(max, limits.values()))
    key, subject = phase_key(colours), Subject.of(model)
    functions = [function for function in _STAGES if function in rate_names(model)]
    if checks:
        key.append(
            (f"held level, beyond the {subject.plural} seen", line(linestyle=":", linewidth=0.9))
        )
        key.append(
            (f"data, in bins of {subject.name}", line(marker="o", linestyle="", markersize=3))
        )
    remark = band_remark(table)
    if checks:
        held = f"large animals' next {subject.name} is held level, so their gain falls"
        remark += f" In ({'abcde'[functions.index('G')]}) {held}."
    layout = _WITHOUT_M if "M" not in functions else _NARROW if len(level) == 2 else _LAYOUT
    remark, units = subject.limited(remark), _axis_labels(subject)
    with sheet(axes, layout, key=key, remark=remark, synthetic=model.synthetic) as panels:
        for index, (ax, function) in enumerate(zip(panels, functions, strict=True)):
            stage, unit = _STAGES[function], units.get(function, "Probability per step")
            by_phase = {phase: curves[function, phase] for phase in colours}
            if function in level:
                points(ax, by_phase, colours)
            else:
                for phase, rows in by_phase.items():
                    _curve(ax, rows, limits[phase, stage], colours[phase], gain=function == "G")
                _observed(ax, function, checks, colours)
                margin = 0.04 * (heaviest - lightest) or 1.0
                ax.set(xlabel=subject.axis, xlim=(lightest - margin, heaviest + margin))
            if function == "G":
                ax.axhline(0, color="0.5", linewidth=0.5, zorder=1)
            elif function == "F":
                ax.set_ylim(bottom=0)
            elif function != "D":
                ax.set_ylim(-0.02, 1.02)
            ax.set_ylabel(unit)
            ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
            short = function in level and layout is _NARROW
            name = f"{capital(factor_name(function, subject))}, {function}"
            title(ax, index, function if short else name)
            if short and function == "F":
                ax.set_ylabel("Fecundity (recruits per parent)")
            elif short:
                ax.set_ylabel(subject.in_unit(f"Mean recruit {subject.name}"))
    return as_array(panels)


def _axis_labels(subject: Subject) -> dict[str, str]:
    """Return the axis labels of the rates that are not probabilities per step."""
    return {
        "R": "Share of adults",
        "G": f"Gain ({subject.unit} per step)" if subject.unit else "Gain per step",
        "F": "Recruits per reproductive adult",
        "D": subject.in_unit(f"Mean {subject.name}"),
    }


def _limits(
    model: PhaseModel, checks: Mapping[str, pd.DataFrame], table: pd.DataFrame
) -> dict[tuple[str, str], tuple[float, float]]:
    """Return, by phase and stage, the masses between which a curve rests on data."""
    whole = (table["mass"].min(), table["mass"].max())
    limits = {(phase, stage): whole for phase in model.rates for stage in _STAGES.values()}
    if "mass_limits" in checks:
        seen = checks["mass_limits"][["phase", "stage", "lowest", "highest"]]
        for phase, stage, lowest, highest in seen.to_numpy():
            if phase in model.rates:
                limits[phase, stage] = tuple(np.clip([lowest, highest], *whole))
    return limits


def _curve(
    ax: Axes, rows: pd.DataFrame, limits: tuple[float, float], colour: str, *, gain: bool
) -> None:
    known, (lowest, highest) = rows["mass"].to_numpy(float), limits
    mass = np.union1d(known, limits)

    def values(column: str) -> Array:
        return np.interp(mass, known, rows[column]) - (mass if gain else 0)

    estimate, seen = values("estimate"), (lowest <= mass) & (mass <= highest)
    ax.plot(mass[seen], estimate[seen], color=colour)
    if rows["low"].notna().any():
        low, high = values("low")[seen], values("high")[seen]
        ax.fill_between(mass[seen], low, high, color=colour, alpha=0.16, linewidth=0)
    if not seen.all():
        held = np.insert(estimate, np.flatnonzero(seen)[-1], np.nan)
        held_mass = np.insert(mass, np.flatnonzero(seen)[-1], np.nan)
        held[(lowest < held_mass) & (held_mass < highest)] = np.nan
        dotted = line(color=colour, linestyle=":", linewidth=0.9)
        dotted.set_data(held_mass, held)
        # As an artist, so that it does not stretch the axes.
        ax.add_artist(dotted)


def _observed(
    ax: Axes, function: str, checks: Mapping[str, pd.DataFrame], colours: Mapping[str, str]
) -> None:
    if function == "R" and "observed_reproduction" in checks:
        bins = checks["observed_reproduction"]
        values = bins["share"]
    elif function == "G" and "growth_residuals" in checks:
        bins = checks["growth_residuals"]
        values = bins["next_mass"] - bins["mass"]
    else:
        return
    for phase, colour in colours.items():
        rows = bins["phase"] == phase
        ax.plot(bins["mass"][rows], values[rows], "o", color=colour, ms=3.2, mec="white", mew=0.3)
