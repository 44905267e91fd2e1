"""Slips that are easy to make at a prompt."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ipmvole import InputError, IpmvoleWarning
from ipmvole.ipm import IPM, LifeCycle, Mesh, Population, Survive
from tests.ipm.models import MESH, voles

pytestmark = pytest.mark.filterwarnings("error")
MODEL = voles(mesh=MESH)
RATES = MODEL.rates["increase"]


def test_a_model_refuses_edits_and_the_advised_copy_works():
    with pytest.raises(InputError, match=r"dataclasses\.replace"):
        MODEL.rates["decline"] = RATES
    with pytest.raises(InputError):
        MODEL.start.pop("decline")
    copy = replace(MODEL, rates={**MODEL.rates, "decline": RATES})
    assert copy.ipm("decline").growth_rate == MODEL.ipm("increase").growth_rate


def test_a_life_cycles_rates_are_its_own():
    given = {"S": 0.5}
    model = LifeCycle({"a": None}, [Survive("a", "a", lambda r: r.S)]).model({"wet": given})
    given["S"] = 0.9
    with pytest.raises(InputError):
        model.rates["wet"]["S"] = 0.9
    assert pickle.loads(pickle.dumps(model.rates)) == {"wet": {"S": 0.5}}


def test_a_start_keeps_its_masses_on_a_wider_mesh():
    wide, start = Mesh(0, 120, 100), MODEL.start["increase"]
    plain = Population(start.juveniles.tolist(), start.adults.tolist())
    spread = Population(MESH.spread(1, mean=22, sd=4), 2 * MESH.spread(0.5, mean=38, sd=6))
    for first in (
        replace(replace(MODEL, start={"trough": plain}), mesh=wide).ipm("trough").project(0),
        IPM(RATES, wide).project(0, start=pickle.loads(pickle.dumps(spread))),
    ):
        assert first.adult_mass[0] == pytest.approx(38, abs=0.01)
        assert first.total[0] == pytest.approx(2)
    with pytest.warns(IpmvoleWarning, match="end cells"):
        IPM(RATES, Mesh(0, 40, 100), start=start)
    assert type(start.adults.sum()) is np.float64


@pytest.mark.parametrize(
    ("mesh", "fault"), [(Mesh(15, 40, 50), "outside the mesh"), (Mesh(0, 80, 8), "too narrow")]
)
def test_the_growth_rate_warns_of_its_mesh(mesh, fault):
    with pytest.warns(IpmvoleWarning) as caught:
        assert IPM(RATES, mesh).growth_rate > 0
    assert any(fault in str(warning.message) for warning in caught)


def growth(**changes):
    return IPM(replace(RATES, **changes), MESH).growth_rate


def threshold(z):
    return 0 if z < 25 else 0.7


def test_vectorize_does_not_cut_a_rate_to_integers():
    right = growth(maturation=lambda z: np.where(z < 25, 0, 0.7))
    assert growth(maturation=np.vectorize(threshold)) == right
    with pytest.warns(IpmvoleWarning, match=r"maturation.*otypes=\[float\]"):
        growth(maturation=lambda z: np.vectorize(threshold)(z))
    assert growth(maturation=lambda z: np.vectorize(threshold, otypes=[float])(z)) == right


def test_a_rate_that_centres_on_the_mesh_is_pointed_out():
    with pytest.warns(IpmvoleWarning, match=r"adult_survival.*z\.mean"):
        growth(adult_survival=lambda z: 0.5 + (z - z.mean()) / 100)
    assert growth(adult_survival=lambda z: 0.5 + (z - 35) / 100) > 0
