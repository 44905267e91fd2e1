"""The shares of the variation in growth, against a true population and against closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ipmvole
from ipmvole.counted.steps import step_parts
from ipmvole.report.text.shares import share_sentences
from verification import growth_shares as check

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
USUAL = {"juveniles": 4e5, "adults": 6e5, "Sj": 0.5, "Sa": 0.7, "R": 0.5, "F": 1.0, "I": 0.02}


def with_steps(model, interval=1.0, **changes):
    """The model with so many animals at each step that the added average one does not matter.

    The rates are per step, and the counts are what they come to over each interval.
    """
    steps = len(model.sessions)
    x = pd.DataFrame(USUAL | changes | {"interval": interval}, index=range(steps))
    animals, parents = x["juveniles"] + x["adults"], x["adults"] * x["R"]
    young, old = (x[n] * x[s] ** x["interval"] for n, s in (("juveniles", "Sj"), ("adults", "Sa")))
    entries = parents * x["F"] + animals * x["I"]
    growth = ((young + old) / animals) ** (1 / x["interval"]) + entries / animals
    entered = animals * growth ** x["interval"] - young - old
    table = x[["interval", "juveniles", "adults"]].assign(
        dead_juveniles=x["juveniles"] - young,
        dead_adults=x["adults"] - old,
        surviving_juveniles=young,
        surviving_adults=old,
        parents=parents,
        recruits=entered * parents * x["F"] / entries,
        immigrants=entered * animals * x["I"] / entries,
        at_next_step=young + old + entered,
        **{name: x.get(name, 1.0) for name in ("mass_on_Sj", "mass_on_Sa", "mass_on_R")},
    )
    drawn = table.drop(columns="interval")[:0]
    return replace(model, accounts=replace(model.accounts, steps=table, drawn_steps=drawn))


def shares_of(model):
    return ipmvole.growth_shares(model).table.set_index(["scale", "factor"])["share"]


def wave(model, period):
    return np.sin(2 * np.pi * np.arange(len(model.sessions)) / period)


@pytest.mark.parametrize("factor", ["Sj", "Sa", "R", "F", "I"])
def test_a_rate_that_varies_alone_has_the_whole_share(model, factor):
    varied = with_steps(model, **{factor: USUAL[factor] * (1 + 0.3 * wave(model, 40))})
    assert shares_of(varied).xs(factor, level="factor").tolist() == pytest.approx([1, 1], abs=1e-4)


def test_structure_has_the_share_where_it_alone_moves_the_rates(model):
    effect = 1 + 0.2 * wave(model, 40)
    by_mass = with_steps(model, Sa=0.7 * effect, mass_on_Sa=effect)
    assert shares_of(by_mass)["step", "masses"] == pytest.approx(1, abs=1e-4)
    by_stage = with_steps(model, adults=6e5 * effect)
    assert shares_of(by_stage)["step", "stages"] == pytest.approx(1, abs=1e-4)


def test_the_seasons_have_a_share_between_steps_and_none_between_years(model):
    # Both rates move growth by the same small amount, 0.003.
    shares = shares_of(
        with_steps(model, F=1 + 0.01 * wave(model, 12), Sa=0.7 + 0.005 * wave(model, 43.3))
    )
    assert [shares["step", name] for name in ("F", "Sa")] == pytest.approx([0.5, 0.5], abs=0.02)
    assert [shares["year", name] for name in ("F", "Sa")] == pytest.approx([0, 1], abs=0.002)


def test_uneven_intervals_are_not_taken_for_variation_in_the_rates(model):
    interval = 1 + 0.4 * wave(model, 5)
    varied = with_steps(model, interval, Sj=0.7, F=1 + 0.3 * wave(model, 40))
    assert shares_of(varied)["step", "F"] == pytest.approx(1, abs=1e-4)
    rates = step_parts(varied, 0).rates
    np.testing.assert_allclose([rates["Sj"], rates["Sa"]], 0.7, atol=1e-5)


def test_a_break_counts_between_years_and_not_between_steps(model):
    winter = model.site_sessions["date"].dt.month.isin([12, 1, 2])
    over_winter = (winter | winter.shift(-1, fill_value=False)).to_numpy()
    varied = with_steps(
        replace(model, site_sessions=model.site_sessions.assign(in_break=winter)),
        F=1 + 0.001 * wave(model, 7),
        Sa=0.7 + 0.2 * over_winter * wave(model, 40),
    )
    shares = shares_of(varied)
    assert [shares["step", "F"], shares["year", "Sa"]] == pytest.approx([1, 1], abs=0.01)


def test_steps_without_parents_juveniles_or_any_animal_leave_the_shares_whole(model):
    few = model.accounts.steps.copy()
    few.loc[20, ["parents"]] = 0
    few.loc[30, "juveniles":"at_next_step"] = 0
    thinned = replace(model, accounts=replace(model.accounts, steps=few))
    shares, usual = (ipmvole.growth_shares(one, draws=0).processes for one in (thinned, model))
    assert shares["share"][:5].tolist() == pytest.approx(usual["share"][:5].tolist(), abs=0.03)


def test_each_draw_adds_up_and_leaves_nothing_unexplained(model):
    steps = step_parts(model, 100)
    counted = model.accounts.by_step
    animals = counted("juveniles") + counted("adults")
    left = counted("surviving_juveniles") + counted("surviving_adults")
    np.testing.assert_allclose(
        counted("at_next_step"), left + counted("recruits") + counted("immigrants"), atol=1e-6
    )
    np.testing.assert_allclose(counted("at_next_step")[:, :-2], animals[:, 1:-1], atol=1e-6)
    np.testing.assert_allclose(steps.parts["unexplained"], 0, atol=1e-7)
    result = ipmvole.growth_shares(model)
    for table in (result.table, result.processes):
        assert table.groupby("scale")["share"].sum().tolist() == pytest.approx([1, 1])
    own = steps.shares(steps.parts["F"][None])["year"][1:, 0]
    row = result.table.query("scale == 'year' and factor == 'F'")[["share", "low", "high"]]
    assert row.iloc[0].tolist() == pytest.approx([own.mean(), *np.quantile(own, [0.025, 0.975])])


@pytest.mark.parametrize("cause", check.CAUSES)
def test_one_phase_finds_the_cause_of_a_cycle_and_the_true_shares(cause):
    animals = check.simulate(cause, seed=1, months=60)
    study = ipmvole.read_study(check.export(animals).assign(phase="all"))
    model = ipmvole.fit(study, draws=60, selection="none", session_effects=True, mesh_cells=40)
    result = ipmvole.growth_shares(model)
    table = result.table.set_index(["scale", "factor"]).assign(truth=check.true_shares(animals))
    errors = (table["share"] - table["truth"]).abs()
    assert errors["step"].max() < 0.15 and errors["year"].max() < 0.25
    assert [text.split()[2] for text in share_sentences(result)] == [cause, cause]


def test_a_saved_model_gives_the_same_and_others_are_told_why_not(model, tmp_path):
    model.save(tmp_path / "model.json")
    again = ipmvole.growth_shares(ipmvole.load_model(tmp_path / "model.json"))
    pd.testing.assert_frame_equal(again.table, ipmvole.growth_shares(model).table)
    assert ipmvole.growth_shares(model, draws=30).draws == 30
    conditional = replace(model.settings.model, recruitment="balance")
    refused = {
        "saved without them": replace(model, accounts=replace(model.accounts, steps=None)),
        "conditioned on first": replace(model, settings=replace(model.settings, model=conditional)),
        "Fit again": ipmvole.load_model(
            Path(__file__).parents[1] / "fitting" / "synthetic_model_v1.json"
        ),
        "at least 3 intervals": with_steps(model, interval=pd.Series([1.0, 1.0])),
    }
    for reason, other in refused.items():
        with pytest.raises(ipmvole.InputError, match=reason):
            ipmvole.growth_shares(other)


@pytest.mark.parametrize(("days", "lacking"), [(None, "dates"), (7.0, "3 whole years")])
def test_a_study_without_three_years_says_that_it_has_no_yearly_shares(model, days, lacking):
    result = ipmvole.growth_shares(replace(model, step_days=days))
    assert set(result.table["scale"]) == {"step"}
    assert any(note.message.endswith(f"which need {lacking}.") for note in result.notes)
    (ax,) = ipmvole.plot_growth_shares(result, axes=Figure())
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == pytest.approx(list(100 * result.table["share"]))
