"""Fitting again from the fitted values, without a search."""

import warnings
from functools import cache

import pytest

from ipmvole import load_model, simulate_study
from ipmvole.counted.drivers.effects import effects
from ipmvole.fitting.refitting.refit import refit
from tests.fitting.studies import joint_fit
from verification.drivers import study_of

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
PARTS = {"session_effects": True, "catchability": True}


@cache
def study():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return simulate_study(seed=3, months=60, session_sd=0.4, catchability=1.0).study()


@cache
def model():
    return joint_fit(study(), **PARTS)


def growth(fitted):
    return fitted.diagnostics["population_growth"].set_index("phase")["lambda"].to_dict()


def kept(fitted):
    parts = fitted.diagnostics["model_parts"]
    return set(parts["part"][parts["outcome"] == "kept"])


def test_a_saved_model_is_found_again(tmp_path):
    model().save(tmp_path / "model.json")
    again = refit(study(), load_model(tmp_path / "model.json"))
    assert (again.formulas, kept(again)) == (model().formulas, kept(model()))
    assert growth(again) == pytest.approx(growth(model()), abs=0.01)


@pytest.mark.parametrize("change", [{"catchability": False}, {"recruitment": "balance"}])
def test_a_changed_setting_gives_what_a_fresh_fit_gives(change):
    again, fresh = refit(study(), model(), **change), joint_fit(study(), **PARTS | change)
    assert (again.formulas, kept(again)) == (fresh.formulas, kept(fresh))
    assert growth(again) == pytest.approx(growth(fresh), abs=0.02)


def test_lags_and_density_are_kept():
    driven = study_of(1, "effects")
    first = joint_fit(driven, mesh_cells=30)
    ours, theirs = (
        effects(m).table.set_index(["response", "term"]) for m in (refit(driven, first), first)
    )
    assert list(ours.index) == list(theirs.index) and len(ours) == 3
    # The allowance for the error of density is itself worked out from random populations.
    errors = (theirs["high"] - theirs["low"]) / 4
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.2 * errors).all()
