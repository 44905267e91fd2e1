"""No absurd number is reported, and the entries cannot bend survival unnoticed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.fitting.laplace import problem as problem_module
from ipmvole.fitting.likelihood import soundness
from ipmvole.pipeline import analyse
from ipmvole.report.text.cautions import decisive
from tests.fitting.studies import joint_fit, simulated, small_study, with_settings

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


def topics(model):
    return [note.topic for note in model.notes if note.level == "warning"]


def hardly_recaptured():
    """All but a few recaptures get new tags, as if the population were vast."""
    study = simulated(2, 4.0, 60).study()
    captures = study.captures
    kept = captures["id"].str[-2:].isin(["11", "22"])
    renamed = captures["id"].where(kept, captures["id"] + "-" + captures["step"].astype(str))
    sessions = study.sessions.assign(phase="all")
    study = replace(study, captures=captures.assign(id=renamed), sessions=sessions, phases=("all",))
    return replace(study, site_steps=study.site_steps.assign(phase="all"))


@pytest.mark.parametrize("recruitment", ["joint", "balance"])
def test_where_no_model_is_sound_the_report_says_so_first(recruitment):
    study = with_settings(hardly_recaptured(), selection="none", recruitment=recruitment)
    results = analyse(study, draws=0, seed=1, jobs=1)
    first = decisive(results)[0]
    assert first.topic == "abundance" and "known alive" in first.message
    with pytest.warns(ipmvole.IpmvoleWarning, match="cannot support this fit"):
        ipmvole.abundance(results.model)


def test_a_fit_gives_way_only_as_far_as_it_must(monkeypatch):
    def unless_level(problem, fit):
        return "abundance is absurd" * ("mass" in fit.formulas["recapture"].variables)

    monkeypatch.setattr(problem_module.Multistate, "unsupported", unless_level)
    model = joint_fit(small_study())
    assert model.formulas["recapture"] == "stage + phase + stage:phase"
    (note,) = (note for note in model.notes if note.topic == "simpler model")
    assert "abundance is absurd" in note.message and "not depend on mass" in note.message
    assert "abundance" not in topics(model)


def test_a_hidden_stage_that_does_not_mean_maturity_gives_way(monkeypatch):
    synthetic = simulated(2, 1.0, 120)
    study = ipmvole.read_study(
        synthetic.captures.drop(columns="stage"), sessions=synthetic.sessions
    )
    assert "simpler model" not in topics(joint_fit(study, hidden_stage=True))
    # The check is told that the stages are the other way round.
    monkeypatch.setattr(soundness, "JUVENILE", 1)
    monkeypatch.setattr(soundness, "ADULT", 0)
    model, plain = joint_fit(study, hidden_stage=True), joint_fit(study, hidden_stage=False)
    assert "simpler model" in topics(model) and not any(
        n.topic == "hidden stage" for n in model.notes
    )
    assert model.parameters.estimate == pytest.approx(plain.parameters.estimate)


def test_a_true_model_passes_the_checks_of_its_entries():
    model = joint_fit(small_study())
    assert not {"survival", "recruitment", "simpler model", "abundance"} & set(topics(model))
    new = model.diagnostics["new_animals"]
    assert new["observed"].sum() == pytest.approx(small_study().captures["id"].nunique())
    assert new["expected"].sum() == pytest.approx(new["observed"].sum(), rel=0.01)
    assert (model.diagnostics["survival_check"]["z"].abs() < 2).all()


def test_survival_is_held_where_the_entries_would_bend_it():
    """A flood of heavy new juveniles that is let in only as recruits must have survived unseen."""
    study = simulated(2, 3.0, 120).study()
    captures = study.captures
    heavy = captures.query("stage == 'juvenile' and mass > 29")["id"]
    first = captures[captures["id"].isin(heavy)].query("mass > 29")
    copies = [first.assign(id=f"copy{n}-" + first["id"]) for n in range(3)]
    flooded = replace(study, captures=pd.concat([captures, *copies], ignore_index=True))
    options = {"immigrants": False, "formulas": {"recapture": "stage*phase"}}
    joint, marked = joint_fit(flooded, **options), joint_fit(flooded, recruitment="balance")
    assert {"survival", "recruitment"} <= set(topics(joint))
    ours, theirs = (m.coefficients.query("response == 'survival'") for m in (joint, marked))
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=0.02)
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.05)


def with_visitors_and_classes(seed, **options):
    """Return the fit's abundance as a multiple of the truth, and the model."""
    voles = ipmvole.simulate_study(
        seed=seed, months=120, session_sd=0.6, visitors=0.2, catchability=1.0, immigrants=0.05
    )
    model = joint_fit(voles.study(), selection="aicc", **options)
    return model.sessions["abundance"].sum() / len(voles._males), model


def test_an_uncatchable_class_is_refused_and_what_it_passed_for_is_judged_again():
    """With the class, this synthetic study has 3.3 times too many animals. With neither it nor
    immigrants and visitors, it has 1.7 times."""
    ratio, model = with_visitors_and_classes(1009)
    parts = model.diagnostics["model_parts"].set_index("part")
    assert parts["outcome"]["catchability"] == "not identified"
    assert "all but uncatchable" in parts["remark"]["catchability"]
    assert parts["outcome"]["immigrants"] == parts["outcome"]["transients"] == "kept"
    assert ratio == pytest.approx(1, abs=0.25)


def test_a_warning_says_where_abundance_rests_on_leaving_immigrants_out():
    def warned(model):
        return [note.level for note in model.notes if "set model.immigrants = true" in note.message]

    ratio, closed = with_visitors_and_classes(1024)
    assert warned(closed) == ["warning"] and ratio > 1.25
    ratio, advised = with_visitors_and_classes(1024, immigrants=True)
    assert not warned(advised) and ratio == pytest.approx(1, abs=0.25)
    assert not warned(joint_fit(small_study(), selection="aicc"))
