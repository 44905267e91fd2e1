"""This module writes the figures of a run as files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ipmvole.report.figures.contributions import plot_contributions
from ipmvole.report.figures.counted import (
    plot_counted_growth,
    plot_delayed_effects,
    plot_growth_shares,
    plot_mass_change,
)
from ipmvole.report.figures.diagnostics import plot_diagnostics, plot_mass_distributions
from ipmvole.report.figures.kernels import plot_kernels
from ipmvole.report.figures.phases import plot_phases
from ipmvole.report.figures.robustness import plot_robustness
from ipmvole.report.figures.saving import default_style, save_plot, warn_of_boxes
from ipmvole.report.figures.series import plot_abundance, plot_hindcast, plot_session_rates
from ipmvole.report.figures.vital_rates import plot_vital_rates
from ipmvole.report.figures.years.annual import plot_annual_growth
from ipmvole.report.figures.years.drivers import plot_effects
from ipmvole.report.run_results import Results
from ipmvole.workers import started

Plot = Callable[..., object]
_QUICKEST = ("mass_change", "counted_growth", "growth_shares", "diagnostics", "mass_distributions")


@contextmanager
def drawing_figures(results: Results, folder: Path, jobs: int = 1) -> Iterator[None]:
    """Write each figure as PNG and PDF by the end of the block, during which workers are at it."""
    # With the quickest last, the workers finish at about the same time.
    plots = sorted(_plots(results).items(), key=lambda item: item[0] in _QUICKEST)
    tasks = [partial(save_plot, folder.absolute() / name, plot) for name, plot in plots]
    with started(_in_default_style, tasks, jobs=jobs, label="Drawing figures", local=True) as drawn:
        yield
        warn_of_boxes(drawn)


def _in_default_style(draw: Callable[[], str]) -> str:
    with default_style():
        return draw()


def _plots(results: Results) -> dict[str, Plot]:
    model, study = results.model, results.study
    # Only the study has the catch of each site or group, and the effort behind it.
    plain = len(study.sites) == 1 and not study.effort_source and not study.phases_by_group
    plots: dict[str, Plot] = {
        "abundance": partial(plot_abundance, results.abundance),
        "hindcast": partial(plot_hindcast, results.hindcast),
        "mass_change": partial(plot_mass_change, results.mass),
        "session_rates": partial(plot_session_rates, model),
        "phases": partial(plot_phases, model if plain else study),
        "vital_rates": partial(plot_vital_rates, model, table=results.vital_rates),
        "kernels": partial(plot_kernels, model),
        "diagnostics": partial(plot_diagnostics, model),
        "mass_distributions": partial(plot_mass_distributions, model),
    }
    if results.shares:
        plots["growth_shares"] = partial(plot_growth_shares, results.shares)
    if found := results.transitions:
        plots["counted_growth"] = partial(plot_counted_growth, found.counted)
        plots["contributions"] = partial(plot_contributions, found.ltre)
        plots["delayed_effects"] = partial(plot_delayed_effects, found.delayed)
    if results.annual:
        plots["annual_growth"] = partial(plot_annual_growth, results.annual)
    if results.effects and not results.effects.sessions.empty:
        plots["effects"] = partial(plot_effects, results.effects)
    if results.robustness:
        plots["robustness"] = partial(plot_robustness, results.robustness)
    if results.seasons:
        by_season = {season: result for season, (_, result) in results.seasons.items()}
        plots["contributions_by_season"] = partial(plot_contributions, by_season)
    return plots
