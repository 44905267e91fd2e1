from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.signal import periodogram

from ipmvole import cycles
from ipmvole.errors import InputError
from ipmvole.report import cycle_plots
from ipmvole.report.figures.saving import save_plot


@pytest.fixture(scope="module")
def gilg():
    return cycles.simulate(cycles.Gilg(), years=12, runs=2)


def labels(ax):
    return [line.get_label() for line in ax.lines]


def test_a_trajectory_is_drawn_on_the_given_axes_on_a_log_scale(gilg):
    ax = Figure().subplots()
    assert cycle_plots.plot_trajectory(gilg, years=(3, 4), ax=ax) is ax
    assert ax.get_yscale() == "log" and "per ha" in ax.get_ylabel()
    assert labels(ax) == ["lemming", "stoat"]
    shown = gilg.trajectory.query("species == 'lemming' and 2 <= time <= 4")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), shown[["time", "density"]])


def test_kill_rates_and_numbers_have_a_line_for_each_predator(gilg):
    kills = cycle_plots.plot_kill_rates(gilg, ax=Figure().subplots())
    numbers = cycle_plots.plot_predators(gilg, ax=Figure().subplots())
    assert labels(kills) == labels(numbers) == ["stoat", "fox", "owl", "skua"]
    days, owls = numbers.lines[2].get_data()
    assert 191 < days[owls > 0].min() < days[owls > 0].max() <= 343


@pytest.mark.parametrize("options", [{"run": 2}, {"years": (20, 30)}])
def test_what_was_not_simulated_cannot_be_drawn(gilg, options):
    with pytest.raises(InputError, match="Run"):
        cycle_plots.plot_trajectory(gilg, **options)


def test_a_series_is_drawn_beside_its_autocorrelation_or_the_reason_for_none():
    values = [1, 10, 100] * 8
    _, right = cycle_plots.plot_series(values, axes=Figure().subplots(1, 2))
    heights = [bar.get_height() for bar in right.patches]
    np.testing.assert_allclose(heights, cycles.autocorrelation(values).autocorrelation)
    _, right = cycle_plots.plot_series([3] * 20, axes=Figure().subplots(1, 2))
    assert "constant" in right.texts[0].get_text()


def test_the_descriptors_figure_draws_what_describe_reports():
    values = np.exp(np.sin(np.arange(41) * np.pi / 2) + np.random.default_rng(0).normal(0, 0.3, 41))
    axes = lags, spectrum, growth = cycle_plots.plot_descriptors(values, axes=Figure())
    heights = [bar.get_height() for bar in lags.containers[1]]
    np.testing.assert_allclose(heights, cycles.autocorrelation(values, max_lag=5).autocorrelation)
    frequency, power = np.array(periodogram(values))[:, 1:]
    np.testing.assert_allclose(spectrum.lines[0].get_data(), [1 / frequency, power / power.sum()])
    assert sum(bar.get_height() for bar in growth.patches) == 40
    found = cycles.describe(values).set_index("descriptor").value
    marked = found[["autocorrelation_period", "spectral_period", "growth_median"]]
    assert [ax.lines[-1].get_xdata()[0] for ax in axes] == marked.tolist()


def test_dates_in_the_index_set_the_lags_of_both_figures():
    months = pd.date_range("2000-01-01", periods=72, freq="MS")
    values = pd.Series(2 + np.sin(np.arange(72) * np.pi / 6), months)
    assert "\n1 year" in cycle_plots.plot_descriptors(values, axes=Figure())[0].get_title("left")
    first = cycle_plots.plot_series(values, axes=Figure())[1].patches[0]
    assert first.get_center()[0] == pytest.approx(1 / 12)


@pytest.mark.parametrize(
    ("values", "reason"),
    [([], "Too short"), ([3] * 20, "constant"), ([0, 1.5, 7] * 6, "no logarithm")],
)
def test_a_panel_that_cannot_be_drawn_gives_the_reason(values, reason):
    lags, _, _ = cycle_plots.plot_descriptors(values, label=r"$\nonsense{$", axes=Figure())
    lags.figure.draw_without_rendering()
    assert reason in lags.texts[0].get_text().replace("\n", " ")


def test_saving_leaves_pyplot_alone_and_text_literal(tmp_path):
    before = pyplot.get_fignums()
    save_plot(
        tmp_path / "x", partial(cycle_plots.plot_series, [1, 5, 2] * 4, label=r"$\nonsense{$")
    )
    assert pyplot.get_fignums() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.pdf", "x.png"]


def test_heat_maps_put_each_median_in_its_cell():
    result = cycles.sweep(cycles.SharedPredation(), {"D1": [10, 8], "D2": [8, 10, 12]}, years=21)
    axes = cycle_plots.plot_sweep(result, axes=Figure().subplots(2, 4))
    assert (axes[0, 3].get_ylabel(), axes[0, 3].get_xlabel()) == ("D1 (per ha)", "D2 (per ha)")
    cell = result.summary.query("descriptor == 'synchrony' and D1 == 8 and D2 == 12")
    assert axes[0, 3].images[0].get_array()[0, 2] == cell["median"].item()
    with pytest.raises(InputError, match="has 8 panels"):
        cycle_plots.plot_sweep(result, axes=Figure().subplots(2, 2))


def test_the_root_vole_figures_show_their_tables():
    experiment = cycles.factorial_experiment(versions=["full", "pred"], runs=5)
    density, period, _, growth = cycle_plots.plot_patterns(experiment, axes=Figure()).flat
    tops, edges, base = growth.patches[0].get_data()
    counts = np.histogram(experiment.pattern("full", "growth"), edges)[0]
    assert counts.sum() == experiment.pattern("full", "growth").size
    np.testing.assert_allclose(base - tops, 0.8 * counts / counts.max(), atol=1e-12)
    assert density.lines[0].get_xdata()[0] == np.median(experiment.pattern("full", "density"))
    assert sum(bar.get_width() for bar in period.patches) == pytest.approx(200)
    screening = cycles.morris_screening(trajectories=2)
    first, *_ = cycle_plots.plot_screening(screening, axes=Figure().subplots(1, 4))
    assert [bar.get_width() for bar in first.patches] == screening.table.mu_star[:22].tolist()
