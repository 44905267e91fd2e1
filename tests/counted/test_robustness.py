"""The variants of a fit, and which causes are said to hold in them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ipmvole
from ipmvole.counted import robustness as module
from ipmvole.fitting.refitting.variants import part_of, variants_of, with_phases_shifted
from ipmvole.report.text.robustness import robustness_sentences
from ipmvole.synthetic.sites import over_sites

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


@pytest.fixture(scope="module")
def checked(simulated, model):
    return ipmvole.robustness(simulated.study(), model)


def test_every_variant_is_listed_and_those_that_do_not_apply_say_why(checked, model):
    outcomes = checked.variants.set_index("variant")["outcome"]
    assert outcomes.tolist() == ["does not apply"] * 2 + ["fitted"] * 5
    bars = checked.table.groupby("variant", sort=False)["contribution"].agg(list)
    assert list(bars.index) == ["as fitted", *outcomes.index]
    assert bars["as fitted"] == ipmvole.counted_growth(model).table["contribution"].tolist()
    assert np.isnan(bars["without nights"]).all()
    assert len({tuple(values) for values in bars[3:]} - {tuple(bars["as fitted"])}) == 5
    assert "no classes of catchability" in checked.notes[0].message


def test_a_variant_is_what_a_fresh_fit_of_it_gives(checked, simulated):
    later = simulated.sessions.assign(phase=simulated.sessions["phase"].shift().bfill())
    study = ipmvole.read_study(simulated.captures, sessions=later)
    fresh = ipmvole.fit(study, draws=0, selection="none", mesh_cells=60)
    np.testing.assert_allclose(
        checked.table.query("variant == 'phases later'")["contribution"],
        ipmvole.counted_growth(fresh).table["contribution"],
        atol=0.02,
    )


def test_a_part_of_a_study_is_what_reading_that_part_gives(simulated):
    captures, _ = over_sites(simulated, 3, shut=0)
    dates = simulated.sessions["date"]
    captures = captures[(captures["site"] != "site 1") | (captures["date"] < dates[30])]
    whole = ipmvole.read_study(captures, sessions=simulated.sessions)
    part = part_of(whole, 40, 100)
    alone = ipmvole.read_study(
        captures[captures["date"].between(dates[40], dates[99])],
        sessions=simulated.sessions[40:100],
    )
    assert set(part.sites["site"]) == {"site 2", "site 3"} and part.phases == alone.phases
    for name in ("captures", "nights"):
        pd.testing.assert_frame_equal(
            getattr(part, name).astype(str), getattr(alone, name).astype(str)
        )
    assert len(part.origins) == len(part.captures) and len(part.site_steps) == 2 * 60
    assert part.sessions["phase"].tolist() == alone.sessions["phase"].tolist()


def test_a_later_part_takes_its_lagged_covariates_from_the_steps_before_it(simulated):
    study = simulated.study()
    study = replace(
        study,
        sessions=study.sessions.assign(rain=np.arange(130.0)),
        earlier_covariates=pd.DataFrame({"rain": np.arange(-36.0, 0)}, range(-36, 0)),
    )
    earlier = part_of(study, 10, 50).earlier_covariates["rain"]
    assert earlier.to_dict() == {step: step + 10 for step in range(-36, 0)}


def test_the_halves_meet_at_a_change_of_phase_and_shifts_go_the_way_that_they_say(simulated, model):
    study = simulated.study()
    earlier, later, first, second = (v.study for v in variants_of(study, model)[3:])
    phases = study.sessions["phase"].tolist()
    assert earlier.sessions["phase"].tolist()[:-1] == phases[1:]
    assert later.site_steps["phase"].tolist()[1:] == phases[:-1]
    assert len(first.captures) + len(second.captures) == len(study.captures)
    assert first.sessions["phase"].iloc[-1] != second.sessions["phase"].iloc[0]
    assert abs(len(first.sessions) - 65) <= 130 / 6
    assert with_phases_shifted(study, 0).sessions.equals(study.sessions)


def test_a_failed_variant_and_a_cause_that_fails_are_named(simulated, model, monkeypatch):
    def refit(study, model, **settings):
        if settings:
            raise ipmvole.FitError("It did not converge. Merge phases.")
        if len(study.sessions) == len(model.sessions):
            return model
        # In each half, fecundity is the same in every phase.
        accounts = replace(model.accounts, estimate=model.accounts.estimate.assign(F=1.0))
        return replace(model, accounts=accounts)

    monkeypatch.setattr(module, "refit", refit)
    with pytest.warns(ipmvole.IpmvoleWarning, match="could not be fitted: It did not converge.$"):
        result = ipmvole.robustness(simulated.study(), model)
    tests = result.conclusions
    in_half = tests["variant"].str.contains("half")
    assert (
        tests["held"][~in_half].all() and not tests["held"][in_half & tests["factor"].eq("F")].any()
    )
    assert "conditional" not in set(tests["variant"]) and "unexplained" not in set(tests["factor"])
    first, *rest = robustness_sentences(result)
    assert "held in the 4 variants" in first and "fecundity" not in first
    (failure,) = (text for text in rest if text.startswith('Fecundity from "increase"'))
    assert failure.endswith('did not hold in "first half" (0.00) and "second half" (0.00).')
    assert rest[-1] == 'The variant "conditional" could not be fitted.'


def test_the_figure_has_a_marker_for_each_contribution_of_each_variant(checked):
    axes = ipmvole.plot_robustness(checked, axes=Figure())
    drawn = [x for ax in axes for line in ax.lines[:-1] for x in line.get_xdata()]
    variants = checked.table.query("variant != 'as fitted'")["contribution"].dropna()
    assert sorted(x for x in drawn if np.isfinite(x)) == sorted(variants)


def test_another_study_or_other_phases_are_refused(simulated, model):
    others = ipmvole.simulate_study(months=60).study(), with_phases_shifted(simulated.study(), 1)
    for study in others:
        with pytest.raises(ipmvole.InputError, match="Give the study that it came from"):
            ipmvole.robustness(study, model)
    with pytest.raises(ipmvole.InputError, match="takes a Study and a fitted model"):
        ipmvole.robustness(model, simulated.study())
