"""The batched solver against one dense eigen-analysis per composite."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipmvole.ipm import Mesh, Normal, PhaseModel, VitalRates
from ipmvole.ipm.solving.eigen import dominant
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.retrospective.decomposition import origins as all_origins
from ipmvole.perturbation.retrospective.responses import Comparison
from tests.ipm.models import (
    SMALL_MESH,
    changed,
    flat_matrix,
    flat_rates,
    plain_eigen,
    plain_matrix,
    voles,
)

LABELS = ("Sj", "Sa", "G", "M", "R", "F", "D")
ORIGINS = all_origins(7)
PAIR = ("increase", "decline")
EASY = {
    "usual": {},
    "no recruits": {"fecundity": 0},
    "almost no recruits": {"fecundity": 1e-13},
    "all mature": {"maturation": 1},
    "adults die": {"adult_survival": 1e-20},
    "adults never die": {"adult_survival": 1, "fecundity": 0},
    "slow growth": {"growth": Normal(lambda z: 4 + 0.9 * z, 2), "fecundity": 0.05},
    "heritable mass": {"recruit_mass": Normal(lambda z: 12 + 0.2 * z, 2.5)},
    "heritable, none born": {"recruit_mass": Normal(lambda z: z / 2, 2.5), "fecundity": 0},
}
HARD = {
    "periodic": {
        "adult_survival": 0,
        "maturation": 1,
        "recruit_mass": Normal(lambda z: 12 + 0.2 * z, 2.5),
    },
    "hardly any growth": {"growth": Normal(lambda z: z, 0.9), "fecundity": 1e-3},
    "a refuge that nothing reaches": {
        "growth": Normal(lambda z: np.where(z > 60, 64, 30), 0.3),
        "adult_survival": lambda z: np.where(z > 60, 0.99, 0.3),
        "reproduction": lambda z: np.where(z > 60, 0, 0.5),
    },
}


def composite_matrices(model):
    names = [field.name for field in fields(VitalRates)]
    for origins in ORIGINS:
        mixed = {n: getattr(model.rates[PAIR[o]], n) for n, o in zip(names, origins, strict=True)}
        yield plain_matrix(VitalRates(**mixed), model.mesh, model.eviction)


def assert_agrees(model):
    with np.errstate(all="ignore"):
        found = Comparison(PAIR, LABELS).responses(model)
    expected = np.array([plain_eigen(m, model.mesh) for m in composite_matrices(model)]).T
    np.testing.assert_allclose(found["lambda", "asymptotic"], expected[0], rtol=0, atol=1e-8)
    np.testing.assert_allclose(found["adult_mass", "asymptotic"], expected[1], rtol=0, atol=1e-7)


@pytest.mark.parametrize("case", EASY)
def test_common_cases_need_no_dense_solve(case, monkeypatch):
    monkeypatch.delattr(Kernel, "stable")
    assert_agrees(changed(voles(), "decline", **EASY[case]))


@pytest.mark.parametrize("case", HARD)
def test_hard_cases_are_right_too(case):
    assert_agrees(changed(voles(), "decline", **HARD[case]))


edge = st.sampled_from([0, 1e-300, 1e-17, 1e-6, 0.3, 0.8, 1 - 1e-12, 1])


@settings(max_examples=30)
@given(edge, edge, edge, edge, st.sampled_from([0, 1e-9, 2, 1e4]))
def test_rates_at_their_limits_match_the_two_stage_model(sj, sa, m, r, f):
    values = [
        {"sj": 0.5, "sa": 0.7, "m": 0.4, "r": 0.9, "f": 2},
        {"sj": sj, "sa": sa, "m": m, "r": r, "f": f},
    ]
    rates = {phase: flat_rates(**row) for phase, row in zip(PAIR, values, strict=True)}
    with np.errstate(all="ignore"):
        found = Comparison(PAIR, LABELS).responses(PhaseModel(rates=rates, mesh=Mesh(10, 55, 9)))
    for origins, value in zip(ORIGINS, found["lambda", "asymptotic"], strict=True):
        origin = {label.lower(): o for label, o in zip(LABELS, origins, strict=True)}
        (a, b), (c, d) = flat_matrix(**{name: values[origin[name]][name] for name in values[0]})
        expected = (a + d + np.sqrt((a - d) ** 2 + 4 * b * c)) / 2
        assert value == pytest.approx(expected, rel=1e-8, abs=1e-12)


def test_adult_mass_is_right_when_the_only_adults_come_from_rare_juveniles():
    model = changed(
        voles(),
        "decline",
        juvenile_survival=0.99,
        maturation=lambda z: np.where(z < 8, 0.5, 1e-40),
        growth=Normal(lambda z: 20 + 0.5 * z, 2.0),
        fecundity=1e-8,
    )
    with np.errstate(all="ignore"):
        found = Comparison(PAIR, LABELS).responses(model)["adult_mass", "asymptotic"]
    for mass, matrix in zip(found, composite_matrices(model), strict=True):
        adults = dominant(matrix).vector[24:]
        assert mass == pytest.approx(adults @ SMALL_MESH.midpoints / adults.sum(), abs=1e-7)


def test_transients_match_plain_projection():
    model = changed(voles(), "decline", **EASY["heritable mass"])
    found = Comparison(PAIR, LABELS, horizons=(1, 9)).responses(model)
    start = np.r_[model.start["increase"].juveniles, model.start["increase"].adults]
    for steps in (1, 9):
        ends = np.array(
            [np.linalg.matrix_power(m, steps) @ start for m in composite_matrices(model)]
        )
        growth = (ends.sum(axis=1) / start.sum()) ** (1 / steps)
        mass = ends[:, 24:] @ SMALL_MESH.midpoints / ends[:, 24:].sum(axis=1)
        np.testing.assert_allclose(found["lambda", str(steps)], growth)
        np.testing.assert_allclose(found["adult_mass", str(steps)], mass)


def test_stages_that_are_separate_and_grow_equally_fast_have_no_stable_structure():
    rates = {"increase": flat_rates(), "decline": flat_rates(sj=0.6, sa=0.6, m=0, f=0)}
    with np.errstate(all="ignore"):
        found = Comparison(PAIR, LABELS).responses(PhaseModel(rates=rates, mesh=SMALL_MESH))
    assert found["lambda", "asymptotic"][-1] == pytest.approx(0.6)
    assert np.isnan(found["adult_mass", "asymptotic"][-1])
