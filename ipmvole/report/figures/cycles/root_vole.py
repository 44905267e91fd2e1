"""This module draws figures of the root vole experiment and of its screening."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ipmvole._types import Array
from ipmvole.cycles.root_vole import experiment as field
from ipmvole.cycles.root_vole.experiment import Experiment
from ipmvole.cycles.root_vole.morris import OUTPUTS, Screening
from ipmvole.report.figures.sheet import Given, Layout, grid_of
from ipmvole.report.figures.style import PALETTE

_FIELD = PALETTE[1]
_BINS = 41
_PERIODS = {
    "period_none": ("no cycle", "0.85"),
    "period_2": ("2 years", PALETTE[5]),
    "period_3_to_5": ("3 to 5 (field)", _FIELD),
    "period_longer": ("longer", PALETTE[4]),
}
_OUTPUT_NAMES = {
    "density_mean": "Mean density",
    "density_sd": "SD of density",
    "amplitude": "Amplitude",
    "period": "Period",
}


def _no_runs(ax: Axes, row: int) -> None:
    where = ax.get_yaxis_transform()
    ax.text(0.5, row, "no runs to show", ha="center", va="center", transform=where)


def _spreads(ax: Axes, samples: list[Array]) -> None:
    """Return the median, the middle half and the middle 90% of each sample."""
    for row, sample in enumerate(samples):
        if not sample.size:
            _no_runs(ax, row)
            continue
        low, lower, median, upper, high = np.percentile(sample, [5, 25, 50, 75, 95])
        ax.hlines([row, row], [low, lower], [high, upper], PALETTE[3], linewidths=[1.2, 7])
        ax.plot(median, row, "o", ms=5, color="white", mec="black")


def _histograms(ax: Axes, samples: list[Array]) -> None:
    """Growth in a cycle has several modes, which no median and range would show."""
    reach = max(np.abs(np.concatenate(samples)).max(initial=0), 1.0)
    edges = np.linspace(-reach, reach, _BINS + 1)
    for row, sample in enumerate(samples):
        if sample.size:
            counts, base = np.histogram(sample, edges)[0], row + 0.4
            heights = base - 0.8 * counts / counts.max()
            ax.stairs(heights, edges, baseline=base, fill=True, color=PALETTE[3])
        else:
            _no_runs(ax, row)


def plot_patterns(result: Experiment, *, axes: Given = None) -> np.ndarray:
    """Draw density, period, amplitude and growth by version, with the field's values in orange.

    Takes four axes. Lines span 5% to 95% of the values, bars the middle half, and dots are medians.
    Growth rates are histograms, each scaled to its own highest bar.

    Args:
        result: what `cycles.factorial_experiment` returns.
        axes: four, or an empty figure to fill.
    """
    versions = list(result.runs.version.unique())
    grid = grid_of(axes, Layout([[1, 1], [1, 1]], height=1.5 + 0.3 * len(versions), width=10.0))
    density, period, amplitude, growth = grid.flat
    for ax, name in ((density, "density"), (amplitude, "amplitude")):
        _spreads(ax, [result.pattern(version, name) for version in versions])
    _histograms(growth, [result.pattern(version, "growth") for version in versions])
    density.axvspan(*field.FIELD_DENSITY, color=_FIELD, alpha=0.25, lw=0, zorder=0, label="field")
    density.set(xlabel="Autumn density (voles per ha)", xlim=(0, None))
    amplitude.axvline(field.FIELD_AMPLITUDE_MEDIAN, color=_FIELD, zorder=0, label="field median")
    amplitude.axvline(field.FIELD_AMPLITUDE_MEAN, color=_FIELD, ls="--", label="field mean")
    amplitude.set(xlabel="Amplitude (maximum/minimum density)", xlim=(0, None))
    reach = field.FIELD_GROWTH_SD
    growth.axvspan(-reach, reach, color=_FIELD, alpha=0.25, lw=0, zorder=0, label="field, ± 1 SD")
    table = result.table.set_index("metric")[versions]
    rows, spread = np.arange(len(versions)), table.loc["growth_sd"].to_numpy(float)
    growth.plot([*-spread, *spread], [*rows, *rows], "k|", ms=12, label="model, ± 1 SD")
    growth.set_xlabel("Growth in cyclic runs (ln ratio per year)")
    left = np.zeros(len(versions))
    for metric, (label, colour) in _PERIODS.items():
        share = table.loc[metric].fillna(0).to_numpy(float)
        period.barh(rows, share, 0.6, left, color=colour, label=label)
        left += share
    period.set(xlabel="Period (% of stationary runs)", xlim=(0, 100))
    for ax in grid.flat:
        ax.set_yticks(rows, versions)
        ax.set_ylim(len(versions) - 0.5, -0.5)
        ax.legend(
            frameon=False,
            ncols=4,
            fontsize=8,
            columnspacing=1,
            handlelength=1.4,
            loc="lower left",
            bbox_to_anchor=(0, 1),
        )
    return grid


def plot_screening(result: Screening, *, axes: Given = None) -> np.ndarray:
    """Draw each parameter's μ*, with its 95% interval, and its σ, on one axes for each of four
    outputs.

    Args:
        result: what `cycles.morris_screening` returns.
        axes: four, or an empty figure to fill.
    """
    grid = grid_of(axes, Layout([[1] * len(OUTPUTS)], height=5.6, width=12.0))[0]
    for ax, (output, unit) in zip(grid, OUTPUTS.items(), strict=True):
        rows = result.table[result.table.output == output]
        y = np.arange(len(rows))
        ax.barh(y, rows.mu_star, 0.7, color=PALETTE[5], label="μ*, mean absolute effect")
        low, high = rows.mu_star - rows.mu_star_margin, rows.mu_star + rows.mu_star_margin
        ax.hlines(y, low, high, "0.2", linewidths=1, label="95% interval of μ*")
        ax.plot(rows.sigma, y, "D", ms=4, color=PALETTE[2], label="σ, SD of the effects")
        ax.set_yticks(y, rows.parameter.str.rstrip("_"))
        ax.set(xlabel=f"Effect ({unit})", xlim=(0, None), ylim=(len(rows) - 0.4, -0.6))
        ax.set_title(_OUTPUT_NAMES[output], fontsize=10)
    grid[0].legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(0, -0.1))
    return grid
