"""Draw each contribution to counted growth under each variant of the fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ipmvole.counted.robustness import AS_FITTED, FITTED, Robustness
from ipmvole.messages import joined
from ipmvole.perturbation.subject import Subject
from ipmvole.report.figures.sheet import (
    Given,
    Layout,
    as_array,
    interval_remark,
    line,
    require,
    sheet,
    title,
    transition,
    wrapped,
)
from ipmvole.report.figures.style import PALETTE
from ipmvole.report.text.wording import capital, factor_label

_BAR = "0.85"
_MARKERS = "osD<>^v"
_COLOURS = (*PALETTE[:6], PALETTE[7])


def plot_robustness(result: Robustness, *, axes: Given = None) -> np.ndarray:
    """Draw the contributions to counted growth under each variant, with an axes per transition.

    The grey bars are the model's own, and each variant has a marker. All are on one scale.

    Args:
        result: what `robustness` returns.
        axes: one for each transition, or an empty figure to fill.
    """
    require(result, Robustness, "plot_robustness", "the result of robustness(study, model)")
    variants, subject = result.variants, result.subject or Subject()
    styles = {
        name: {"marker": marker, "color": colour, "linestyle": "none", "markersize": 3.2}
        for name, outcome, marker, colour in zip(
            variants["variant"], variants["outcome"], _MARKERS, _COLOURS, strict=True
        )
        if outcome == FITTED
    }
    key = [(AS_FITTED, Patch(color=_BAR)), *((name, line(**how)) for name, how in styles.items())]
    remark = interval_remark("Lines", result.fitted.draws)
    for outcome, absent in variants[variants["outcome"] != FITTED].groupby("outcome")["variant"]:
        remark += f" {capital(str(outcome))}: {joined(absent)}."
    own = dict(list(result.fitted.table.groupby(["before", "after"], sort=False)))
    ends = result.fitted.table[["low", "high"]].to_numpy(float).ravel()
    values = np.nan_to_num([*result.table["contribution"], *ends, 0])
    margin = 0.08 * (np.ptp(values) or 1)
    rows = wrapped(len(own), 3)
    layout = Layout(rows, height=3.6)
    remark = subject.limited(remark)
    with sheet(axes, layout, key=key, remark=remark, synthetic=result.synthetic) as placed:
        panels = result.table.groupby(["before", "after"], sort=False)
        for index, (ax, (pair, found)) in enumerate(zip(placed, panels, strict=True)):
            _panel(ax, own[pair], found, styles)
            names = [capital(factor_label(name, subject)) for name in own[pair]["factor"]]
            ax.set_yticks(range(len(names)), [] if index % len(rows[0]) else names)
            ax.set_xlim(values.min() - margin, values.max() + margin)
            ax.set_xlabel("Change in growth per step")
            title(ax, index, transition(*map(str, pair)))
    return as_array(placed)


def _panel(
    ax: Axes, own: pd.DataFrame, found: pd.DataFrame, styles: dict[str, dict[str, object]]
) -> None:
    y = np.arange(len(own))
    ax.barh(y, own["contribution"], 0.84, color=_BAR)
    # Within a factor's row, the interval comes first and the variants follow in the key's order.
    offsets = np.linspace(-0.34, 0.34, len(styles) + 1)
    ax.hlines(y + offsets[0], own["low"], own["high"], color="0.4", linewidth=0.8)
    for offset, (name, style) in zip(offsets[1:], styles.items(), strict=True):
        values = found.loc[found["variant"] == name, "contribution"].to_numpy()
        ax.add_line(line(**style)).set_data(values, y + offset)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set_ylim(len(own) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
