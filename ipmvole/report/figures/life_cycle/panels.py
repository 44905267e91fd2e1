"""This module draws a panel for each rate: curves against the trait, or points where the trait
plays no part.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmvole.report.figures.sheet import PAGE_WIDTH, Layout, shortened, wrapped

_ACROSS = 3

ByPhase = Mapping[str, pd.DataFrame]
"""Each phase's rows of `mass`, any `age`, `estimate`, `low` and `high`."""


def by_rate(table: pd.DataFrame) -> Mapping[tuple[str, str], ByPhase]:
    """Return a table's rows by function and by the states that use it, if it tells those apart."""
    found: dict[tuple[str, str], dict[str, pd.DataFrame]] = {}
    table = table if "stage" in table else table.assign(stage="")
    for _, rows in table.groupby(["function", "stage", "phase"], sort=False):
        function, stage, phase = rows[["function", "stage", "phase"]].iloc[0]
        found.setdefault((function, stage), {})[phase] = rows.sort_values("mass", kind="stable")
    return found


def layout_of(panels: int) -> Layout:
    rows = wrapped(panels, _ACROSS)
    return Layout(rows, height=2.2, width=min(PAGE_WIDTH, 0.6 + 2.9 * len(rows[0])))


def heading(function: str, stage: str) -> str:
    return shortened(function, 21) + (f"\nin {shortened(stage, 21)}" if stage else "")


def band_remark(table: pd.DataFrame) -> str:
    banded = table["low"].notna().any()
    remark = "Bands and lines: 95% intervals." if banded else "No intervals were computed."
    if "age" in table and table[["age", "mass"]].notna().all(axis=1).any():
        remark += " Where curves differ by age, each age has one, paler with age and with no band."
    return remark


def along_one_axis(by_phase: ByPhase) -> tuple[ByPhase, bool]:
    """Return the rows to draw, and whether they run along age, which then takes the place of
    `mass`.

    Ages that all have the same curve are drawn once, and a rate of age alone is drawn against age.
    """
    if "age" not in (first := next(iter(by_phase.values()))) or first["age"].isna().all():
        return by_phase, False

    def same_within(column: str) -> bool:
        groups = (rows.groupby(column, dropna=False)["estimate"] for rows in by_phase.values())
        return all((group.nunique() <= 1).all() for group in groups)

    if same_within("mass"):
        return {phase: rows[rows["age"] == 0] for phase, rows in by_phase.items()}, False
    if same_within("age"):
        by_age = {phase: rows.drop_duplicates("age") for phase, rows in by_phase.items()}
        return {p: r.assign(mass=r["age"]).drop(columns="age") for p, r in by_age.items()}, True
    return by_phase, False


def age_axis(ax: Axes) -> None:
    ax.set_xlabel("Age (steps)")
    ax.locator_params(axis="x", integer=True)


def curves(ax: Axes, by_phase: ByPhase, colours: Mapping[str, str], per: float = 1.0) -> None:
    """A curve that lies on an earlier phase's is dashed, so that both show."""
    drawn: list[np.ndarray] = []
    for phase, rows in by_phase.items():
        if "age" in rows and (ages := rows["age"].nunique()) > 1:
            for older, (_, own) in enumerate(rows.groupby("age")):
                look: dict[str, Any] = {
                    "color": colours[phase],
                    "linewidth": 0.8,
                    "alpha": 1 - 0.8 * older / ages,
                }
                ax.plot(own["mass"], own["estimate"] / per, **look)
            continue
        estimate, low, high = rows[["estimate", "low", "high"]].to_numpy(float).T / per
        hidden = sum(np.allclose(estimate, other, atol=0) for other in drawn)
        style = (0, (2.5, 2.5 * hidden)) if hidden else "solid"
        ax.plot(rows["mass"], estimate, color=colours[phase], linestyle=style)
        if np.isfinite(low).any():
            ax.fill_between(rows["mass"], low, high, color=colours[phase], alpha=0.16, linewidth=0)
        drawn.append(estimate)


def points(ax: Axes, by_phase: ByPhase, colours: Mapping[str, str]) -> None:
    """Draw a value that is the same at every mass."""
    for position, (phase, rows) in enumerate(by_phase.items()):
        estimate, low, high = rows[["estimate", "low", "high"]].iloc[0]
        ax.plot([position] * 2, [low, high], color=colours[phase])
        ax.plot(position, estimate, "o", color=colours[phase], markersize=4.5, clip_on=False)
    phases_across(ax, list(by_phase))


def phases_across(ax: Axes, phases: Sequence[str], most_named: int = 6) -> None:
    """Set up the x axis of a panel that has the phases at 0, 1, 2 and so on."""
    ax.set_xlim(-0.6, len(phases) - 0.4)
    if len(phases) <= most_named:
        names = [shortened(phase, 9) for phase in phases]
        ax.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set(xticks=[], xlabel="Phase")


def include_zero(ax: Axes) -> None:
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale(axis="y")
    # A common factor would be written where the title is.
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
    ax.axhline(0, color="0.5", linewidth=0.5, zorder=1)
