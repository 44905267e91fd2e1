from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.ipm import Mesh, Normal
from ipmvole.perturbation import life_history, sensitivity, stable_structure
from tests.ipm.models import changed, flat_matrix, flat_rates, one_phase, voles

probability = st.floats(0.05, 0.95)


def values(model, **options):
    return life_history(model, **options).table.set_index("quantity")["estimate"]


@given(probability, probability, probability, st.floats(0.05, 6))
def test_closed_forms(sj, sa, m, f):
    found = values(one_phase(flat_rates(sj, sa, m, 1, f)))
    stay = sj * (1 - m)
    maturing = sj * m / (1 - stay)
    assert found["maturing_probability"] == pytest.approx(maturing)
    assert found["R0"] == pytest.approx(maturing * f / (1 - sa))
    assert found["life_expectancy"] == pytest.approx(1 / (1 - stay) + maturing / (1 - sa))
    assert found["age_at_maturity"] == pytest.approx(1 / (1 - stay))
    growth = found["lambda"]
    assert found["mean_parent_age"] == pytest.approx(
        growth / (growth - stay) + growth / (growth - sa)
    )


@given(st.floats(0.01, 8), st.floats(0, 0.4))
def test_r0_exceeds_one_exactly_when_lambda_does(fecundity, slope):
    recruits = Normal(lambda z: 20 + slope * (z - 35), 2.5)
    model = changed(voles(), "trough", fecundity=fecundity, recruit_mass=recruits)
    found = values(model, phases="trough")
    assert (found["R0"] > 1) == (found["lambda"] > 1)
    assert found["generation_time"] > 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("slope", [0, 0.3])
def test_agrees_with_matpopmod(slope):
    matpopmod = pytest.importorskip("matpopmod")
    recruits = Normal(lambda z: 20 + slope * (z - 35), 4)
    model = changed(voles(mesh=Mesh(10, 60, 10)), "increase", recruit_mass=recruits)
    ipm = model.ipm("increase")
    with np.errstate(all="ignore"):
        peer = matpopmod.MPM(S=ipm.kernel("survival").values, F=ipm.kernel("recruitment").values)
        expected = {
            "lambda": peer.lmbd,
            "R0": peer.R0,
            "generation_time": peer.T_R0,
            "mean_parent_age": peer.T_a,
            "life_expectancy": peer.life_expectancy,
            "damping_ratio": peer.damping_ratio,
        }
        matrices = np.ravel([peer.sensitivities, peer.elasticities])
        vectors = np.ravel([peer.w, peer.v])
    found = values(model, phases="increase")
    assert dict(found[list(expected)]) == pytest.approx(expected, rel=1e-8)
    for table, reference in (
        (sensitivity(model, "kernel", phases="increase").table, matrices),
        (stable_structure(model, phases="increase").table, vectors),
    ):
        np.testing.assert_allclose(table["estimate"], reference, atol=1e-9)


def test_generation_time_of_a_stationary_population():
    found = values(one_phase(flat_rates(sj=0.5, sa=0.5, m=1, r=1, f=1)))
    assert list(found[["lambda", "R0", "generation_time"]]) == pytest.approx([1, 1, 3])


def test_a_periodic_life_cycle_is_undamped():
    found = values(one_phase(flat_rates(sj=0.5, sa=0, m=1, r=1, f=8)))
    assert list(found[["lambda", "damping_ratio", "generation_time"]]) == pytest.approx([2, 1, 2])


def test_damping_ratio_where_mass_is_forgotten_at_once():
    rates = replace(flat_rates(), growth=Normal(30, 4))
    second, first = np.sort(np.abs(np.linalg.eigvals(flat_matrix())))
    assert values(one_phase(rates))["damping_ratio"] == pytest.approx(first / second)


@pytest.mark.parametrize(
    ("rates", "reasons", "defined"),
    [
        (
            flat_rates(m=0),
            dict.fromkeys(["generation_time", "mean_parent_age", "age_at_maturity"], "to mature"),
            {"R0": 0, "life_expectancy": 2},
        ),
        (
            flat_rates(sa=1),
            dict.fromkeys(["R0", "generation_time", "life_expectancy"], "never die"),
            {"age_at_maturity": 1 / 0.7},
        ),
        (
            flat_rates(sa=1, m=0),
            dict.fromkeys(["generation_time", "mean_parent_age", "age_at_maturity"], "to mature"),
            {"life_expectancy": 2},
        ),
        (
            flat_rates(f=0),
            dict.fromkeys(["generation_time", "mean_parent_age"], "no recruits"),
            {"R0": 0},
        ),
    ],
)
def test_undefined_quantities_say_why(rates, reasons, defined):
    with pytest.warns(IpmvoleWarning, match="undefined, because"):
        table = life_history(one_phase(rates)).table.set_index("quantity")
    assert list(table.index[table["estimate"].isna()]) == list(reasons)
    assert all(reason in table.loc[name, "note"] for name, reason in reasons.items())
    assert dict(table.loc[list(defined), "estimate"]) == pytest.approx(defined)


def test_time_units():
    model = one_phase(flat_rates(), step_days=28)
    steps, days = (life_history(model, time_unit=unit).table for unit in ("steps", "days"))
    is_time = days["unit"] == "days"
    assert set(steps["unit"][is_time]) == {"steps of 28 days"} and is_time.sum() == 4
    np.testing.assert_allclose(days["estimate"] / steps["estimate"], np.where(is_time, 28, 1))
    with pytest.raises(InputError, match="no step_days"):
        life_history(one_phase(flat_rates()), time_unit="days")
