"""The synthetic cases of the shared folder, from their phases to their findings."""

import pytest

import ipmvole
from ipmvole.perturbation import growth_rates

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


def test_a_long_cycle_has_one_peak_and_survival_is_its_cause(shared):
    folder = shared / "cases/phases"
    study = ipmvole.read_study(folder / "long_cycle.csv", config=folder / "long_cycle.toml")
    years = study.sessions["date"].dt.year.groupby(study.sessions["phase"]).unique().map(list)
    assert years["increase"] == [2001, 2002, 2003] and years["peak"] == [2004]
    assert years["decline"][:2] == [2005, 2006]
    table = ipmvole.ltre(ipmvole.fit(study, draws=0, selection="none"), "increase", "decline").table
    parts = table.query("response == 'lambda' and horizon == 'asymptotic'").set_index("function")
    assert parts["contribution"][["Sj", "Sa"]].sum() < -0.8 * parts["contribution"].abs().sum()


def test_the_months_after_extinction_are_left_out(shared):
    study = ipmvole.read_study(shared / "cases/phases/extinct.csv")
    assert (study.sessions["caught"] == 0).sum() == 1
    assert "increase" not in set(study.sessions["phase"][14:])
    rates = growth_rates(ipmvole.fit(study, draws=0, selection="none")).table.set_index("phase")
    steps = study.sessions.index[study.sessions["phase"] == "increase"]
    caught = study.sessions["caught"]
    realised = caught[steps + 1].sum() / caught[steps].sum()
    assert rates["estimate"]["increase"] == pytest.approx(realised, abs=0.12)
    assert rates["estimate"]["increase"] > 1.3
