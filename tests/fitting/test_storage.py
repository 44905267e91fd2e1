import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole import InputError, load_model
from tests.fitting.studies import quiet_fit, small_model, small_study

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
VERSION_1 = Path(__file__).parent / "synthetic_model_v1.json"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"recruitment": "joint", "draws": 10, "start": "raw"},
        {"recruitment": "window", "growth_variance": "mass", "start": "raw"},
    ],
)
def test_a_loaded_model_is_whole_and_gives_the_same_results(tmp_path, settings):
    model = quiet_fit(small_study(), **settings) if settings else small_model()
    model.save(tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    for analysis in (lambda m: ipmvole.ltre(m).table, ipmvole.vital_rate_table):
        pd.testing.assert_frame_equal(analysis(loaded), analysis(model), check_exact=True)
    for name in ("notes", "settings", "seed", "versions", "sources", "formulas", "synthetic"):
        assert getattr(loaded, name) == getattr(model, name)
    for name in ("sessions", "coefficients", "covariance", "selection"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(model, name), check_dtype=False
        )
    for name, table in model.diagnostics.items():
        pd.testing.assert_frame_equal(loaded.diagnostics[name], table, check_dtype=False)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "model.json").read_bytes()


def test_version_1_still_opens_with_the_results_stored_beside_it():
    model = load_model(VERSION_1)
    expected = pd.read_csv(VERSION_1.with_suffix(".csv"))
    pd.testing.assert_frame_equal(
        ipmvole.ltre(model).phases, expected, rtol=1e-7, check_dtype=False
    )
    assert "spline(mass):phase" in model.formulas["growth"]


def test_version_2_still_opens_with_the_results_stored_beside_it():
    path = VERSION_1.with_name("synthetic_model_v2.json")
    model, expected = load_model(path), json.loads(path.with_suffix(".results.json").read_text())
    assert len(model.session_rates) == expected.pop("session_rates")
    analyses = {"ltre": ipmvole.ltre, "counted_growth": ipmvole.counted_growth}
    for name, values in expected.items():
        table = analyses[name](model).table[["contribution", "low", "high"]]
        np.testing.assert_allclose(table, values, atol=1e-6)


def test_another_layout_of_the_same_content_opens(tmp_path):
    text = json.dumps(json.loads(VERSION_1.read_text()), indent=1).replace("\n", "\r\n")
    (tmp_path / "model.json").write_bytes(text.encode("utf-8-sig"))
    assert load_model(tmp_path / "model.json").seed == load_model(VERSION_1).seed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged: it is not complete JSON"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "not an ipmvole model"),
        (lambda text: text.replace('"seed":1', '"seed":2'), "damaged.*checksum"),
        (
            lambda text: text.replace('"format_version":1', '"format_version":4', 1),
            "newer.*Upgrade",
        ),
        (lambda text: text.replace('"format_version":1', '"format_version":"1"', 1), "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "model.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model.json")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.json: cannot be opened"):
        load_model(tmp_path / "absent.json")


def test_rates_edited_by_hand_are_not_saved_as_if_fitted(tmp_path):
    model = small_model()
    edited = replace(model, rates=model.rates | {"peak": replace(model.rates["peak"], fecundity=9)})
    with pytest.raises(InputError, match="replaced after fitting"):
        edited.save(tmp_path / "model.json")
