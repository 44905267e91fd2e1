import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ipmvole import cycles
from ipmvole.cycles import RootVole
from ipmvole.cycles.root_vole import morris
from ipmvole.errors import InputError
from verification import root_vole


@pytest.fixture(scope="module")
def experiment():
    return cycles.factorial_experiment(runs=100)


def test_a_hundred_runs_meet_the_marks_that_they_can_resolve(experiment):
    steady = {"density_mean", "density_sd", "density_25th", "amplitude_median", "growth_median"}
    table = experiment.table.set_index("metric")
    checks = [row for row in root_vole.marks() if row[1] in steady]
    # Without dispersal, amplitudes spread so widely that their median needs the full 1,000 runs.
    checks = [row for row in checks if row[0] not in ("pred", "pred+soc") or "amp" not in row[1]]
    assert len(checks) == 24
    for version, metric, _, independent, tolerance in checks:
        assert table.loc[metric, version] == pytest.approx(independent, abs=tolerance), version


def test_the_table_rests_on_stationary_runs_and_the_shared_descriptors(experiment):
    census = cycles.simulate(RootVole().version("pred+soc"), runs=100).census
    voles = census.query("species == 'vole'").pivot(index="run", columns="year", values="density")
    assert list(voles) == list(range(6, 36))
    kept = voles[(voles > 0).all(axis=1) & (voles[35] / voles[6]).between(*np.exp([-2.9, 2.9]))]
    assert 0 < len(kept) < 100
    found = [cycles.describe(row).set_index("descriptor").value for row in kept.to_numpy()]
    periods = pd.DataFrame(found).autocorrelation_period.to_numpy()
    growth = np.diff(np.log(kept[~np.isnan(periods)]))
    table = experiment.table.set_index("metric")["pred+soc"]
    assert table.stationary == pytest.approx(len(kept))
    assert table.density_sd == pytest.approx(kept.to_numpy().std(ddof=1))
    assert table.amplitude_mean == pytest.approx((kept.max(axis=1) / kept.min(axis=1)).mean())
    assert table.period_2 == pytest.approx(100 * np.mean(periods == 2))
    assert table.growth_sd == pytest.approx(growth.std(ddof=1))
    assert table.filter(regex=r"period_(none|\d|longer)$").sum() == pytest.approx(100)
    assert "20.1" in experiment._repr_html_()


def test_results_do_not_depend_on_the_workers(experiment):
    parallel = cycles.factorial_experiment(versions=["full"], runs=6, jobs=2)
    pd.testing.assert_frame_equal(parallel.census, experiment.census.head(6 * 30))


def test_extinction_is_a_result():
    doomed = RootVole(s_sum=0.5)
    result = cycles.simulate(doomed)
    assert result.runs.outcome[0] == "extinct" and "of year 1" in result.runs.note[0]
    assert result.census.query("species == 'vole'").density.tolist() == [0] * 30
    table = cycles.factorial_experiment(doomed, versions="full", runs=2).table.set_index("metric")
    assert table.full.stationary == 0 and table.full.drop("stationary").isna().all()


def test_a_runaway_population_stops_at_the_limit():
    result = cycles.simulate(RootVole(predation=False, s_sum=1, K_win=1e9, max_voles=800))
    assert result.runs.outcome[0] == "diverged" and "max_voles (800)" in result.runs.note[0]
    assert 1400 < result.trajectory.density.max() <= 1600


def test_only_the_yearly_censuses_grow_with_the_length_of_a_run():
    def peak(years):
        tracemalloc.start()
        run = RootVole(predation=False)._run(years, np.random.default_rng(1), detail=False)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert run.outcome == "completed"
        return most

    peak(1)
    assert peak(520) - peak(20) < 500 * 52


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RootVole(s_sum=1.01), "s_sum .* from 0 to 1"),
        (lambda: RootVole(K_win=0), "K_win"),
        (lambda: RootVole(d_low=4), "d_low .* 0 or less"),
        (lambda: RootVole(lambda_=-1), "lambda_"),
        (lambda: RootVole(largest_litter=2.5), "whole number"),
        (lambda: RootVole(min_litters=6), "min_litters is 6"),
        (lambda: RootVole().version("all"), "no version"),
        (lambda: cycles.factorial_experiment(RootVole(dispersal=False)), "dispersal"),
        (lambda: cycles.factorial_experiment(max_lag=16), "max_lag"),
        (lambda: cycles.factorial_experiment(cycles.Gilg()), "root vole"),
        (lambda: cycles.morris_screening(RootVole(Q=200)), "Q is 200"),
        (lambda: cycles.morris_screening(trajectories=1), "trajectories"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_without_the_extra_a_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib", None)
    with pytest.raises(InputError, match=r"needs SALib.*\[cycles\]"):
        cycles.morris_screening()


def test_a_trajectory_moves_each_parameter_once_by_two_levels():
    levels = morris.design(22, 50, np.random.default_rng(0))
    assert levels.shape == (1150, 22) and set(levels.flat) == {0, 1, 2, 3, 4}
    moves = np.abs(np.diff(levels.reshape(50, 23, 22), axis=1))
    assert set(moves.flat) == {0, 2}
    assert (moves.sum(axis=1) == 2).all() and (moves.sum(axis=2) == 2).all()


def test_the_effects_of_a_linear_function_are_its_slopes():
    levels = morris.design(3, 6, np.random.default_rng(0))
    table = morris.effects(["a", "b", "c"], levels, levels / 4 @ [2.0, -7.0, 0.0], seed=0)
    assert table.parameter.tolist() == ["b", "a", "c"]
    expected = [[7, -7, 0], [2, 2, 0], [0, 0, 0]]
    np.testing.assert_allclose(table[["mu_star", "mu", "sigma"]], expected, atol=1e-12)


def test_the_screening_follows_from_its_runs_and_is_seeded():
    result = cycles.morris_screening(trajectories=3)
    assert len(result.table) == 4 * 22 and result.runs.notna().all(axis=None)
    assert set(result.runs.Q) <= {40, 41, 42, 71, 100}
    assert (result.runs.period[result.runs.outcome == "extinct"] == 0).all()
    steps = result.runs.groupby("trajectory")[["Q", "density_mean"]].diff().query("abs(Q) > 0")
    effects = steps.density_mean / (0.5 * np.sign(steps.Q))
    (row,) = result.table.query("output == 'density_mean' and parameter == 'Q'").itertuples()
    assert (row.mu_star, row.sigma) == pytest.approx((effects.abs().mean(), effects.std()))
    pd.testing.assert_frame_equal(result.table, cycles.morris_screening(trajectories=3).table)
