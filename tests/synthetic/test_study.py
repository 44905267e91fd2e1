import hashlib

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit

from ipmvole import InputError, simulate_study
from ipmvole.synthetic import TRUTH
from tests.synthetic.released import simulate_released


def test_the_study_has_the_articles_size_and_says_it_is_synthetic():
    simulated = simulate_study()
    study = simulated.study()
    assert len(study.sessions) == 300 and 5500 < len(study.captures) < 7500
    assert study.settings.model.synthetic and simulated.truth.synthetic
    assert simulated.captures.equals(simulate_study().captures)
    assert not simulated.captures.equals(simulate_study(seed=2).captures)


@pytest.mark.parametrize(
    "option",
    [{"scale": 0}, {"visitors": 1}, {"session_sd": -1}, {"immigrants": np.nan}, {"visitors": "a"}],
)
def test_an_impossible_option_is_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        simulate_study(**option)


def test_with_the_released_rates_the_captures_are_the_released_ones():
    captures = simulate_released(seed=3, scale=0.1, months=150).captures
    text = captures.to_csv(index=False, lineterminator="\n")
    assert hashlib.sha256(text.encode()).hexdigest().startswith("e63aa515f6e8")


def true_males(simulated):
    """Each true male at each step, with the phase and the mass recorded if he was caught."""
    males, sessions = simulated._males, simulated.sessions
    males = males.assign(id="synthetic-" + males["id"].astype(str)).join(sessions, on="step")
    caught = simulated.captures[["id", "date", "mass"]].rename(columns={"mass": "recorded"})
    males = males.merge(caught, how="left", on=["id", "date"])
    return males.assign(caught=males["recorded"].notna())


@pytest.mark.parametrize("seed", range(3))
def test_under_every_trouble_the_population_cycles_and_its_books_balance(seed):
    simulated = simulate_study(
        seed=seed, session_sd=0.8, visitors=0.2, catchability=1.3, immigrants=0.05, weighing_sd=2
    )
    males, phase = simulated._males, simulated.sessions["phase"]
    counts = males.groupby("step").size()
    assert len(counts) == 300 and 40 < counts.mean() < 120 and counts.max() < 1000
    assert ((phase == "peak") & (phase.shift() == "increase")).sum() >= 8
    before = males[males["survived"] & (males["step"] < 299)]
    after = males[~males["recruit"] & ~males["immigrant"]]
    np.testing.assert_array_equal(after["id"], before["id"])
    np.testing.assert_array_equal(after["mass"], before["next_mass"])
    np.testing.assert_array_equal(after["adult"], before["adult"] | before["matured"])
    assert males["immigrant"].mean() == pytest.approx(0.05, abs=0.006)
    assert males["adult"][males["immigrant"]].all() and not males["adult"][males["recruit"]].any()


def test_visitors_are_the_stated_share_of_new_animals_and_look_like_them():
    simulated = simulate_study(scale=3, visitors=0.2, catchability=1)
    plain = simulate_study(scale=3)
    pd.testing.assert_frame_equal(
        simulated._males[["step", "mass"]], plain._males[["step", "mass"]]
    )
    captures = simulated.captures.query("sex == 'male'")
    captures = captures.assign(visitor=~captures["id"].isin(true_males(simulated)["id"]))
    assert captures["id"][captures["visitor"]].is_unique
    for _, new in captures.drop_duplicates("id").groupby("stage"):
        assert new["visitor"].mean() == pytest.approx(0.2, abs=0.015)
        assert np.ptp(new.groupby("visitor")["mass"].mean()) < 0.5


def test_catchability_lasts_for_life_and_masses_carry_the_stated_error():
    males = true_males(simulate_study(scale=3, catchability=1, weighing_sd=2))
    assert (males.groupby("id")["own_recapture"].nunique() == 1).all()
    assert (males["own_recapture"] > 0).mean() == pytest.approx(0.5, abs=0.02)
    adults = males.query("adult and phase == 'peak'").groupby("own_recapture")["caught"].mean()
    expected = expit(logit(TRUTH["peak"].adult_recapture) + np.array([-1, 1]))
    np.testing.assert_allclose(adults, expected, atol=0.03)
    assert (males["recorded"] - males["mass"]).std() == pytest.approx(2.02, abs=0.05)


def test_months_vary_independently_by_the_stated_amounts():
    males = true_males(simulate_study(scale=12, session_sd=0.6))
    for phase, truth in TRUTH.items():
        rows = males[males["phase"] == phase]
        males.loc[rows.index, "survival"] = truth.survives(rows["mass"], rows["adult"])
        males.loc[rows.index, "maturation"] = truth.matures(rows["mass"])
        males.loc[rows.index, "recapture"] = truth.adult_recapture
        males.loc[rows.index, "recruits"] = truth.fecundity * rows["reproductive"]

    def effect(rows, outcome, chance):
        months = males.query(rows).groupby("step")[[outcome, chance]]
        means = months.mean()[months.size() >= 150]  # Binomial noise swamps smaller months.
        return logit(means[outcome]) - logit(means[chance])

    sums = males.groupby("step")[["recruit", "recruits"]].sum()
    fecundity = sums["recruit"].shift(-1) / sums["recruits"]
    effects = pd.DataFrame(
        {
            "survival": effect("adult", "survived", "survival"),
            "maturation": effect("survived and not adult", "matured", "maturation"),
            "recapture": effect("adult", "caught", "recapture"),
            "fecundity": 2 * np.log(fecundity),
        }
    )
    np.testing.assert_allclose(effects.std(), 0.6, atol=0.1)
    np.testing.assert_allclose(effects.corr(), np.eye(4), atol=0.2)
    assert fecundity.mean() == pytest.approx(1, abs=0.04)


def test_true_rates_are_means_over_months():
    rates = simulate_study(months=2, session_sd=0.8).truth.rates["increase"]
    for name in ("juvenile_survival", "adult_survival", "maturation"):
        centre = logit(getattr(TRUTH["increase"], name))
        mean, _ = integrate.quad(lambda z, c=centre: expit(c + 0.8 * z) * stats.norm.pdf(z), -9, 9)
        assert getattr(rates, name)(np.array([35.0])) == pytest.approx([mean], abs=1e-7)
