"""Animals that live for years, trapped a few times a year or once."""

from pathlib import Path

import pandas as pd
import pytest

import ipmvole
from tests.data_schema.studies import WEEKLY_SURVIVAL, entries, messages, summer_breeders
from tests.fitting.studies import joint_fit, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("recruitment", ["joint", "balance"])
def test_irregular_sessions_see_the_whole_year(recruitment):
    """Numbers are steady and nobody immigrates."""
    records, config = summer_breeders(1), {"time": {"step_days": 84}, "phases": {"prominence": 100}}
    study = ipmvole.read_study(records, config=config)
    assert study.sessions["trapped"].all() and "no regular calendar" in messages(study)
    model = quiet_fit(study, recruitment=recruitment)
    rates = model.accounts.estimate.iloc[0]
    assert [rates["growth"], rates["I"]] == pytest.approx([1, 0], abs=0.02)
    assert rates["Sa"] == pytest.approx(WEEKLY_SURVIVAL**12, abs=0.02)
    assert model.ipm("all").growth_rate == pytest.approx(1, abs=0.05)

    config["time"]["irregular"] = False
    assert not ipmvole.read_study(records, config=config).sessions["trapped"].all()


def test_a_regular_calendar_keeps_its_missed_sessions():
    study = ipmvole.read_study(summer_breeders(1, years=4, weeks=(10, 23, 36)))
    assert study.sessions["trapped"].tolist() == ([True, True, True, False] * 4)[:-1]


@pytest.mark.parametrize(("hemisphere", "shift"), [("north", 0), ("south", 6)])
def test_a_cycle_of_many_years_has_phases_of_whole_years(hemisphere, shift):
    records = summer_breeders(2, years=17, swing=1.0)
    records["date"] = pd.to_datetime(records["date"]) + pd.DateOffset(months=shift)

    def years(**phases):
        config = {"time": {"hemisphere": hemisphere}, "phases": phases}
        sessions = ipmvole.read_study(records, config=config).sessions
        year = (sessions["date"] - pd.DateOffset(months=shift)).dt.year - 2000
        return sessions.groupby(year)["phase"]

    assert (years().nunique() == 1).all() and (years(whole_years=False).nunique() > 1).any()
    # Births are at their most in years 2 and 10, and at their least in 6 and 14.
    phase = years().first()
    assert set(phase[[2, 10]]) == {"peak"} and set(phase[[4, 12]]) == {"decline"}
    assert set(phase[[8]]) == {"increase"} and set(phase[[6, 14]]) == {"trough"}


def test_whole_years_that_were_asked_for_are_not_given_up_silently():
    study = ipmvole.read_study(summer_breeders(2, 5), config={"phases": {"whole_years": True}})
    assert study.phases == () and "at least 12 years" in messages(study, "warning")


def test_a_falling_limit_of_tagging_is_no_growth():
    def read(limit, **audit):
        records = summer_breeders(3, years=8, weeks=(34,), limit=limit)
        return ipmvole.read_study(records, config={"audit": audit})

    def trend(study):
        counts = study.captures.groupby("step").size()
        return counts[4:].sum() / counts[:4].sum()

    steady, falling = read(lambda year: 90), read(lambda year: 90 if year < 4 else 75)
    assert entries(steady, "below_tagging").empty and "moved" not in messages(steady)
    assert falling.trait.tagged_from == pytest.approx(90, abs=1.5)
    assert trend(falling) == pytest.approx(trend(steady), abs=0.03)
    assert falling.sessions["caught"].equals(steady.sessions["caught"])
    assert len(entries(falling, "below_tagging")) > 100

    kept = read(lambda year: 90 if year < 4 else 75, below_tagging="flag")
    assert trend(kept) > 1.5 and "will pass for a change in numbers" in messages(kept, "warning")


def example(shared, path):
    config = EXAMPLES / f"{path.partition('/')[0]}.toml"
    return ipmvole.read_study(shared / "data" / path, config=config)


def test_hares(shared):
    model = ipmvole.fit(example(shared, "hares/55_Hare_Data_2012.txt"), draws=0)
    assert "recaptured as juveniles in each of" in messages(model, "warning")
    assert "stage:phase" not in model.formulas["recapture"]
    rates = model.accounts.estimate.set_axis(list(model.rates))
    # The interval of the difference between peak and decline is 0.3 wide, so either may be lower.
    assert rates["growth"]["peak"] < rates["growth"]["increase"]
    assert rates["growth"]["decline"] < 1 < rates["growth"]["increase"]
    yearly = rates["Sa"] ** (365.25 / model.step_days)
    assert yearly["decline"] < 0.25 and yearly.idxmax() == "increase"
    bars = ipmvole.counted_growth(model).table.query("factor == 'unexplained'")
    assert bars["contribution"].abs().max() < 0.03
    past = ipmvole.hindcast(model)
    assert past.mean == pytest.approx(past.counted_mean, rel=0.15)


def test_trout(shared):
    model = joint_fit(example(shared, "trout/and_vertebrates.csv"))
    # The catch of trout of 90 mm and more, tagged or not, fell from 329 to 209: 0.96 a year.
    assert model.accounts.estimate["growth"].between(0.94, 0.99).all()
    assert model.accounts.estimate[["Sj", "Sa"]].stack().between(0.15, 0.55).all()
    assert "under 90 mm are not followed, so F rests on the recapture" in messages(model)
    assert (model.trait.label, model.site_sessions["site"].nunique()) == ("length (mm)", 2)
