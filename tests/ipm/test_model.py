import math
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ipmvole.ipm
from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.ipm import IPM, Mesh, Normal, PhaseModel, Population
from tests.ipm import ipmr
from tests.ipm.models import (
    ESTIMATE,
    MESH,
    SMALL_MESH,
    changed,
    flat_matrix,
    flat_rates,
    one_phase,
    plain_eigen,
    plain_matrix,
    voles,
)

probability = st.floats(0.01, 0.99)


def test_public_names():
    assert set(ipmvole.ipm.__all__) == {
        *("Ages", "Exactly", "Measured", "Unchanged", "phases_from_regressions"),
        *("Distribution", "Exponential", "Increment", "Lognormal", "from_regression"),
        *("IPM", "Mesh", "Normal", "Parameters", "PhaseModel", "Population", "VitalRates"),
        *("LifeCycle", "Reproduce", "Survive"),
    }


def test_agrees_with_ipmr():
    model = voles(mesh=MESH, eviction="none")
    for phase, expected in ipmr.PHASES.items():
        ipm = model.ipm(phase)
        run = ipm.project(4)
        found = {
            "lambda": ipm.growth_rate,
            "adult_mass": ipm.adult_mass,
            "transient_lambda": run["growth"].prod() ** 0.25,
            "transient_adult_mass": run["adult_mass"].iloc[-1],
        }
        assert found == pytest.approx(dict(zip(ipmr.RESPONSES, expected, strict=True)), abs=1e-6)


@given(probability, probability, probability, probability, st.floats(0, 10))
def test_lambda_is_the_root_of_the_two_stage_quadratic(sj, sa, m, r, f):
    stay = sj * (1 - m)
    expected = (stay + sa + math.sqrt((stay - sa) ** 2 + 4 * sj * m * r * f)) / 2
    assert IPM(flat_rates(sj, sa, m, r, f), SMALL_MESH).growth_rate == pytest.approx(expected, 1e-9)


def test_adult_mass_without_recruits_is_the_fixed_point_of_growth():
    ipm = IPM(flat_rates(f=0), MESH)
    assert ipm.growth_rate == pytest.approx(0.7, abs=1e-11)
    assert ipm.adult_mass == pytest.approx(15 / 0.4, abs=1e-8)
    assert ipm.stable_distribution.juveniles.sum() == 0


@pytest.mark.parametrize("eviction", ["rescale", "none"])
def test_everything_may_depend_on_mass(eviction):
    rates = replace(
        voles().rates["trough"],
        growth=Normal(lambda z: 14 + 0.7 * z, lambda z: 2.5 + z / 30),
        recruit_mass=Normal(lambda z: 12 + z / 5, lambda z: 4 - z / 60),
        fecundity=lambda z: z / 20,
    )
    ipm, matrix = (
        IPM(rates, SMALL_MESH, eviction=eviction),
        plain_matrix(rates, SMALL_MESH, eviction),
    )
    np.testing.assert_allclose(ipm.kernel(), matrix, rtol=1e-7)
    assert (ipm.growth_rate, ipm.adult_mass) == pytest.approx(plain_eigen(matrix, SMALL_MESH))
    value = np.r_[ipm.reproductive_value.juveniles, ipm.reproductive_value.adults]
    np.testing.assert_allclose(value @ matrix, ipm.growth_rate * value, rtol=1e-7)


def test_projection_follows_the_two_stage_matrix_and_never_overflows():
    start = Population(SMALL_MESH.spread(10, mean=20, sd=3), SMALL_MESH.spread(5, mean=40, sd=3))
    ipm = IPM(flat_rates(), SMALL_MESH, start=start)
    last = ipm.project(6).iloc[-1]
    expected = np.linalg.matrix_power(flat_matrix(), 6) @ [10, 5]
    assert [last["juveniles"], last["adults"]] == pytest.approx(expected)
    assert ipm.project(8000)["adult_mass"].iloc[-1] == pytest.approx(ipm.adult_mass)
    with pytest.raises(InputError, match="no population to project"):
        IPM(flat_rates(), SMALL_MESH).project(3)


@pytest.mark.parametrize(
    ("rates", "growth_rate", "reason"),
    [
        (flat_rates(m=0, sj=0.9), 0.9, "no juvenile survives to mature"),
        (flat_rates(m=0, f=0, sj=0.7), 0.7, "depends on where it starts"),
        (flat_rates(sj=0, sa=0), 0, "dies out"),
    ],
)
def test_an_undefined_adult_mass_is_explained(rates, growth_rate, reason):
    ipm = IPM(rates, SMALL_MESH)
    assert ipm.growth_rate == pytest.approx(growth_rate)
    assert math.isnan(ipm.adult_mass)
    assert reason in ipm.notes[-1].message


def test_kernel_survives_a_round_trip_through_csv(tmp_path):
    ipm = voles(mesh=MESH).ipm("increase")
    ipm.kernel().to_csv(tmp_path / "kernel.csv")
    read = pd.read_csv(tmp_path / "kernel.csv", index_col=0)
    assert list(read.index) == list(read.columns)
    assert [read.index[0], read.index[-1]] == ["juvenile_0.4", "adult_79.6"]
    assert np.abs(np.linalg.eigvals(read)).max() == pytest.approx(ipm.growth_rate)
    assert (ipm.kernel("survival") + ipm.kernel("recruitment")).equals(ipm.kernel())
    assert (ipm.kernel("recruitment").filter(like="juvenile") == 0).all(axis=None)


def test_a_good_mesh_gives_no_notes():
    model = voles(mesh=MESH)
    checks = model.mesh_checks()
    assert list(checks["phase"]) == list(model.rates)
    assert checks[["lambda_change", "survivors_evicted"]].abs().max(axis=None) < 1e-6
    assert model.mesh_notes() == ()


@pytest.mark.filterwarnings("ignore:.*outside the mesh")
def test_the_evicted_share_is_what_rescaling_puts_back():
    rates = replace(flat_rates(f=0), growth=Normal(40.0, 5.0))
    mesh = Mesh(10, 45, 200)
    kept, lost = IPM(rates, mesh), IPM(rates, mesh, eviction="none")
    assert kept.mesh_checks()["survivors_evicted"].item() == pytest.approx(0.158655, abs=1e-6)
    assert 1 - lost.growth_rate / kept.growth_rate == pytest.approx(0.158655, abs=1e-4)
    assert "15.9%" in kept.notes[0].message


@pytest.mark.parametrize("eviction", ["rescale", "none"])
def test_a_coarse_mesh_makes_no_animals_and_is_reported(eviction):
    rates = replace(flat_rates(sa=1), growth=Normal(lambda z: z, 0.5))
    with pytest.warns(IpmvoleWarning, match='"only", growth.sd: 0.5 .* Use 120 cells'):
        ipm = one_phase(rates, eviction=eviction).ipm("only")
    assert ipm.kernel("survival").sum().max() <= 1 + 1e-15


def test_doubling_notices_a_step_function():
    model = changed(voles(), "trough", maturation=lambda z: np.where(z > 24, 1.0, 0.0))
    finer = replace(model, mesh=Mesh(5, 65, 48), start={})
    change = model.mesh_checks().set_index("phase").loc["trough", "lambda_change"]
    assert change == finer.ipm("trough").growth_rate - model.ipm("trough").growth_rate
    assert "doubled" in model.mesh_notes()[0].message


@pytest.mark.filterwarnings("ignore:.*outside the mesh")
def test_a_mean_far_off_the_mesh_lands_in_the_end_cell():
    ipm = IPM(replace(flat_rates(), growth=Normal(5000.0, 3.0)), SMALL_MESH)
    assert ipm.adult_mass == pytest.approx(SMALL_MESH.midpoints[-1])
    assert "100.0%" in ipm.notes[0].message


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"adult_survival": lambda z: z / 50}, "adult_survival: the value at mass 51.25 is 1.025"),
        ({"maturation": -0.1}, "maturation: the value at mass 6.25 is -0.1"),
        ({"reproduction": lambda z: np.log(z - 10) / 9}, "reproduction: .* mass 6.25 is nan"),
        ({"fecundity": np.inf}, "fecundity: .* is inf"),
        ({"growth": Normal(30, lambda z: 3 - z / 10)}, "growth.sd: the value at mass 31.25"),
        ({"recruit_mass": Normal(20, 0)}, "recruit_mass.sd: .* above 0"),
        ({"maturation": lambda z: math.exp(-z)}, "maturation: .* all masses at once"),
        ({"maturation": lambda z: 1 if z > 20 else 0}, "maturation: .* all masses at once"),
        ({"maturation": lambda z: z[:, None] * 0}, r"maturation: .* shape \(24, 1\)"),
        ({"maturation": lambda z: None}, "maturation: None is not a number"),
        ({"fecundity": "2"}, "fecundity: '2' is not a number"),
        ({"fecundity": np.ones(24)}, "fecundity: an array does not say"),
    ],
)
def test_bad_rates_are_named(rates, message):
    with pytest.raises(InputError, match=f'Phase "decline", {message}'):
        changed(voles(), "decline", **rates).ipm("decline")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mesh(80, 0), "lower one first"),
        (lambda: Mesh(0, 80, 2.5), "whole number"),
        (lambda: MESH.spread(1, mean=300, sd=4), "outside the mesh"),
        (lambda: Population([1, 2], [1]), "2 cells of juveniles but 1"),
        (lambda: Population(10, 20), "one number for each cell"),
        (lambda: replace(flat_rates(), growth=3.0), r"Normal\(mean, sd\)"),
        (lambda: voles(start={"trough": Population([1], [1])}), "1 cells, but the mesh has 24"),
        (lambda: voles(start={"trough": Population([0] * 24, [-1] * 24)}), "-1 adults at mass"),
        (lambda: voles(start={"peak": None}), "start: the model has no phase 'peak'"),
        (lambda: voles(transitions=("trough", "increase")), "Give pairs"),
        (lambda: voles(eviction="clip"), "Choose one of"),
        (lambda: voles(step_days=0), "above 0"),
        (lambda: voles().ipm("Increase"), 'Its phases are "increase"'),
        (lambda: PhaseModel(rates={1990: flat_rates()}, mesh=MESH), "not text"),
    ],
)
def test_bad_parts_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_function_may_change_its_argument_or_exceed_one_by_rounding():
    def survival(z):
        z -= 100
        return z * 0 + (1 + 1e-15)

    found = IPM(replace(flat_rates(), juvenile_survival=survival), SMALL_MESH)
    assert found.adult_mass == IPM(flat_rates(sj=1), SMALL_MESH).adult_mass


def test_draws_have_the_covariance_asked_for():
    names = ["f[trough]", "sj[increase]"]
    covariance = pd.DataFrame([[0.04, -1e-5], [-1e-5, 1e-8]], names, names)

    def draws(seed):
        return PhaseModel.from_parameters(
            voles, ESTIMATE, uncertainty=covariance, draws=20000, seed=seed
        ).parameters.draws

    np.testing.assert_allclose(draws(1)[names].cov(), covariance, rtol=0.05)
    assert (draws(1)["g[trough]"] == 2.8).all()
    assert draws(1).equals(draws(1)) and not draws(1).equals(draws(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertainty": {"typo": 1}}, 'names "typo"'),
        ({"uncertainty": {"f[trough]": -1}}, "not negative"),
        ({"uncertainty": np.eye(24)}, "must name its parameters"),
        ({"uncertainty": pd.DataFrame(1 - np.eye(24), [*ESTIMATE], [*ESTIMATE])}, "semi-definite"),
        ({"draws": pd.DataFrame({"f[trough]": [1.0]})}, "no column of numbers"),
    ],
)
def test_bad_uncertainty_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        PhaseModel.from_parameters(voles, ESTIMATE, **options)


def test_labels_stay_text_in_notebooks():
    model = PhaseModel(rates={"<b>wet</b>": flat_rates()}, mesh=MESH, synthetic=True)
    with warnings.catch_warnings(action="error"):
        pages = [model._repr_html_(), model.ipm("<b>wet</b>")._repr_html_()]
    assert all("&lt;b&gt;wet" in page and "<b>" not in page for page in pages)
    assert "synthetic" in pages[0]


@pytest.mark.filterwarnings("ignore:.*outside the mesh")
def test_a_model_pickles_without_its_kernels():
    model = one_phase(replace(flat_rates(), growth=Normal(np.sqrt, 3.0)), MESH)
    growth_rate = model.ipm("only").growth_rate
    assert len(pickle.dumps(model)) < 2000
    assert pickle.loads(pickle.dumps(model)).ipm("only").growth_rate == growth_rate
