import dataclasses
import math
import pickle
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from ipmvole import cycles
from ipmvole.cycles import Gilg, LemmingStoatSkua, SharedPredation, TurchinHanski
from ipmvole.errors import InputError
from ipmvole.progress import listening
from verification import predator_prey

MODELS = [SharedPredation, Gilg, TurchinHanski, LemmingStoatSkua]


def path(result):
    return result.trajectory.pivot(index="time", columns="species", values="density")


@pytest.mark.parametrize("checks", predator_prey.QUICK)
def test_the_quick_verifications(checks):
    rows = list(checks(jobs=1))
    assert rows and not [row for row in rows if not row[3][0] <= row[2] <= row[3][1]]


def test_the_preferred_vole_collapses_and_the_preferred_lemming_only_with_rounding():
    def collapsed(**changes):
        summary = cycles.simulate(SharedPredation(**changes), trajectories=0).summary
        return summary.query("descriptor == 'collapse' and median == 1").species.tolist()

    assert collapsed(D1=12, D2=4) == ["vole"]
    assert collapsed(D1=4, D2=12) == []
    assert collapsed(D1=4, D2=12, floor_ratio=True) == ["lemming"]


def test_lemmings_without_predators_grow_at_their_seasonal_rates():
    result = cycles.simulate(Gilg(stoat=False, fox=False, owl=False, skua=False), first_year=1)
    winter, summer = 5 * 236 / 365, 0.8 * 129 / 365
    expected = 0.1 * np.exp(winter + (winter + summer) * np.arange(4))
    np.testing.assert_allclose(result.census.density, expected, rtol=1e-6)
    assert result.kills.empty and set(result.trajectory.species) == {"lemming"}
    (run,) = result.runs.itertuples()
    crossing = 4 + (math.log(1e6 / 0.1) - 4 * (winter + summer)) / 5
    assert run.outcome == "diverged" and crossing <= run.end <= crossing + 0.005
    assert result.descriptors.value.isna().all()
    assert result.descriptors.note.str.contains("1,000,000 per ha in year 5").all()


def test_one_prey_agrees_with_a_plain_integration():
    def rates(t, state):
        N, P = state
        x = math.sin(2 * math.pi * t)
        w, d = 0.5 + 0.5 * np.sign(x) * abs(x) ** 0.1, 0.5 + math.atan(N - 10) / math.pi
        growth = w * 5.4 * (1 - N / 100) + (1 - w) * 2.5 * (1 - N / 25)
        stoat = d * w * 2.8 * (1 - 100 * P / N) - d * (1 - w) * 0.1 - (1 - d) * 5
        return growth * N - 600 * P * N / (10 + N), stoat * P

    state, summer_ends, maxima = [7, 1], [], []
    for start, end in pairwise(np.arange(9) / 2):
        solved = solve_ivp(rates, (start, end), state, rtol=1e-9, atol=1e-14, dense_output=True)
        state = solved.y[:, -1]
        if end % 1:
            summer_ends.append(state[0])
            state = state * [1, 4]
        else:
            maxima.append(solved.sol(np.linspace(end - 0.2, end, 41))[0].max())
    for census, expected in [("late-winter", maxima), ("summer-end", summer_ends)]:
        model = SharedPredation(lemming=False, noise=False, census=census)
        found = cycles.simulate(model, years=4).census
        assert set(found.species) == {"vole", "stoat"}
        np.testing.assert_allclose(found.query("species == 'vole'").density, expected, rtol=1e-3)


@pytest.mark.parametrize("kind", MODELS)
def test_yearly_kills_are_the_integral_of_the_kill_rates(kind):
    result = cycles.simulate(kind(), years=8, first_year=2)
    rates = result.kill_rates.query("time >= 1").groupby(["predator", "prey"])
    for link, killed in result.kills.groupby(["predator", "prey"]).killed.sum().items():
        part = rates.get_group(link)
        assert killed == pytest.approx(np.trapezoid(part.rate, part.time), rel=0.04)


def test_generalists_keep_their_dates_and_follow_the_snowmelt_density():
    result = cycles.simulate(Gilg(), years=4, first_year=1)
    lemmings = result.census.query("species == 'lemming'").set_index("year").density
    peak, M = lemmings.idxmax(), lemmings.max()
    year = path(result).loc[peak - 1 : peak]
    days = 365 * (year.index - peak + 1)
    assert ((year.skua > 0) == ((days > 226) & (days <= 297))).all()
    grown = 0.00366 * (M - 2) / (2.86 + M - 4) + 0.011 * (M - 2) / M
    assert year.owl[days < 343].iloc[-1] == pytest.approx(grown)
    assert (path(result).loc[:1, ["fox", "owl"]] == 0).all(axis=None)


@pytest.mark.parametrize("predator", ["stoat", "fox", "owl", "skua"])
def test_each_of_gilgs_predators_can_be_removed(predator):
    result = cycles.simulate(Gilg(**{predator: False}), years=5)
    assert set(result.kills.predator) == {"stoat", "fox", "owl", "skua"} - {predator}
    assert path(result).lemming.loc[4] > path(cycles.simulate(Gilg(), years=5)).lemming.loc[4]


def test_foxes_that_pin_lemmings_at_their_threshold_do_not_stop_the_solver():
    assert cycles.simulate(Gilg(W_fox=1000), years=8).runs.outcome[0] == "completed"


def test_rates_too_extreme_to_integrate_are_a_result():
    (run,) = cycles.simulate(TurchinHanski(r=6e4, s=1.25e4, C=6e6, G=0)).runs.itertuples()
    assert run.outcome == "failed" and "solver" in run.note


@pytest.mark.parametrize("model", [SharedPredation(), TurchinHanski(sigma=0.6)])
def test_a_run_depends_on_its_seed_and_number_alone(model):
    few = cycles.simulate(model, runs=2, years=6, seed=3, trajectories=0).census
    many = cycles.simulate(model, runs=4, years=6, seed=3, trajectories=3, jobs=2)
    pd.testing.assert_frame_equal(few, many.census.query("run <= 2"))
    assert set(many.trajectory.run) == {1, 2, 3}
    assert many.census.groupby("run").density.sum().nunique() == 4
    assert not few.equals(cycles.simulate(model, runs=2, years=6, seed=4).census)


def test_the_analysed_years_are_50_to_150():
    census = cycles.simulate(TurchinHanski(), trajectories=0).census
    assert list(census) == ["run", "year", "species", "density"]
    assert census.query("species == 'vole'").year.tolist() == list(range(50, 151))


def test_a_sweep_repeats_simulate_and_shows_progress():
    events, model = [], TurchinHanski(sigma=0.05)
    with listening(lambda *event: events.append(event)):
        swept = cycles.sweep(model, {"G": np.array([0, 40]), "e": [0.5, 1]}, runs=2, years=24)
    assert events[-1][1:] == (8, 8)
    cell = swept.summary.query("G == 40 and e == 0.5").drop(columns=["G", "e"])
    alone = cycles.simulate(model.replace(G=40, e=0.5), runs=2, years=24)
    pd.testing.assert_frame_equal(cell.reset_index(drop=True), alone.summary)
    assert "s-index" in swept._repr_html_() and "s_index" in alone._repr_html_()


@pytest.mark.parametrize("kind", MODELS)
def test_parameter_sets_are_frozen_documented_and_never_negative(kind):
    model = kind()
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.start_spread = 2
    assert pickle.loads(pickle.dumps(model)) == model
    assert model.source and model.table().meaning.all()
    for name in model.table().parameter:
        for bad in (-1, math.nan, "fast"):
            with pytest.raises(InputError, match=f"{model.name}: {name} "):
                model.replace(**{name: bad})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TurchinHanski(g=1), 'no parameter "g". Did you mean "G"'),
        (lambda: Gilg().replace(wolves=1), 'no parameter "wolves"'),
        (lambda: LemmingStoatSkua(K=0), "K .* above 0"),
        (lambda: Gilg(birth_owl=100), "arrival_owl, birth_owl and departure_owl"),
        (lambda: SharedPredation(lemming=False, vole=False), "at least one"),
        (lambda: cycles.simulate(Gilg), "not a model"),
        (lambda: cycles.simulate(Gilg(), runs=0), "runs is 0"),
        (lambda: cycles.simulate(Gilg(), seed=-1), "seed"),
        (lambda: cycles.simulate(Gilg(), years=5, first_year=6), "first_year"),
        (lambda: cycles.sweep(Gilg(), {"v": [1, 1]}), "different values"),
        (lambda: cycles.sweep(Gilg(), {"v": [1, -1]}), "gilg: v "),
        (lambda: cycles.sweep(Gilg(), {}), "nothing to vary"),
        (lambda: cycles.preference_grid(SharedPredation(vole=False)), "both prey"),
        (lambda: cycles.preference_grid(SharedPredation(D1=3)), "D1 and D2"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_describing_a_series_imports_no_simulator():
    code = "import sys; from ipmvole.cycles import describe; describe([1, 2]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"ipmvole.cycles.model", "numba", "matplotlib"} & set(loaded.stdout.split())


def test_every_public_name_loads():
    assert all(callable(getattr(cycles, name)) for name in cycles.__all__)
