"""A setting does what it says, or is refused."""

from dataclasses import replace

import pytest

from ipmvole.data_schema import Settings, load_settings
from ipmvole.data_schema.settings.loading import with_model_settings
from ipmvole.data_schema.settings.model import Formulas, ModelSettings
from ipmvole.errors import InputError, IpmvoleWarning

BALANCE = {"recruitment": "balance"}


def test_true_is_never_the_number_one():
    assert load_settings({"model": {"overdispersion": True}}).model.overdispersion == "estimate"
    assert load_settings({"model": {"overdispersion": False}}).model.overdispersion == 1
    for name, value in ("mass_centre", True), ("window_factor", True), ("window", [True, 25]):
        with pytest.raises(InputError, match=rf"^Settings: model\.{name} is .*Give a number\.$"):
            load_settings({"model": {name: value}})


@pytest.mark.parametrize(
    ("own", "recruitment", "selection"),
    [
        (Settings(), "window", "none"),
        (replace(Settings(), time={"step_days": 28}), "window", "none"),
        (load_settings({"format_version": 1}), "window", "none"),
        (load_settings({"model": BALANCE}), "balance", "none"),
        (replace(Settings(model=BALANCE), time={"step_days": 28}), "balance", "none"),
        (Settings(model=ModelSettings(**BALANCE)), "balance", "aicc"),
    ],
)
def test_a_preset_fills_only_what_a_settings_object_left_open(own, recruitment, selection):
    model = load_settings(own, preset="prairie-vole").model
    assert (model.recruitment, model.selection) == (recruitment, selection)


def test_format_1_keeps_its_presets():
    for old in {"format_version": 1}, load_settings({"format_version": 1}):
        portal = load_settings(old, preset="portal")
        assert (portal.codes.mature, portal.columns.previous_id) == ((), "")


def test_a_phase_is_not_compared_with_itself():
    model = {"transitions": [["peak", "peak"], ["peak", "decline"]]}
    with pytest.raises(InputError, match='compares "peak" with itself'):
        load_settings({"model": model})
    with pytest.raises(InputError, match='compares "peak" with itself'):
        with_model_settings(load_settings({"format_version": 1}), model)
    with pytest.warns(IpmvoleWarning, match="left out"):
        stored = load_settings({"format_version": 1, "model": model})
    assert stored.model.transitions == (("peak", "decline"),)


@pytest.mark.parametrize("formulas", [{"growth": "mass"}, Formulas(growth="mass")])
def test_keywords_change_only_what_they_name(formulas):
    model = {"formulas": {"survival": "stage", "growth": "1"}, "mesh_cells": 50}
    settings = load_settings({"preset": "prairie-vole", "model": model})
    changed = with_model_settings(settings, {"formulas": formulas, **BALANCE})
    expected = Formulas(survival="stage", growth="mass")
    assert changed == replace(settings, model=replace(settings.model, formulas=expected, **BALANCE))
    assert (
        with_model_settings(changed, {"formulas": {"growth": None}}).model.formulas.growth is None
    )


@pytest.mark.parametrize(
    ("config", "recruitment"),
    [
        ({}, "joint"),
        ({"format_version": 3}, "joint"),
        ({"format_version": 2}, "balance"),
        ({"format_version": 1}, "balance"),
        ({"format_version": 2, "preset": "prairie-vole"}, "window"),
        ({"model": {"unseen_mass": "integrate"}}, "joint"),
        ({"model": {"unseen_mass": "carry"}}, "balance"),
        ({"model": {"fecundity_bootstrap": "animals"}}, "balance"),
        ({"model": {"window": [10, 20]}}, "balance"),
        ({"model": {"window_factor": 2}}, "balance"),
        ({"model": {"formulas": {"recruit_mass": "phase"}}}, "balance"),
        ({"model": {"window_factor": 2, "recruitment": "joint"}}, "joint"),
    ],
)
def test_older_settings_keep_the_fit_that_is_conditioned_on_first_capture(config, recruitment):
    assert load_settings(config).model.recruitment == recruitment
    if set(config) == {"model"}:
        assert with_model_settings(Settings(), config["model"]).model.recruitment == recruitment
