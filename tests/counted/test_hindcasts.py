"""The hindcast and the delayed effects, against whole matrices multiplied one step at a time."""

from dataclasses import replace

import numpy as np
import pytest

import ipmvole
from ipmvole.counted.course import Course
from ipmvole.ipm.two_stages import FUNCTIONS
from ipmvole.synthetic.seasonal import MonthRates, follow

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")


def plain(model, rates, entries=None):
    """The totals before any restart."""
    accounts, phases, course = model.accounts, list(model.rates), Course.of(model)
    kernels = [ipmvole.IPM(rates[phase], model.mesh).kernel().to_numpy() for phase in phases]
    entries = accounts.estimate["I"] if entries is None else entries
    arrivals = np.maximum(entries, 0) * accounts.estimate["animals"]
    share = accounts.estimate["adult_share"][course.phase[0, 0]]
    animals = (
        np.ravel(accounts.shapes[course.phase[0, 0]] * [[1 - share], [share]]) * course.observed[0]
    )
    totals = []
    for phase, count, restart in zip(course.phase[0], course.observed, course.restart, strict=True):
        totals.append(animals.sum())
        animals = kernels[phase] @ (animals * (count / animals.sum() if restart else 1))
        animals[model.mesh.cells :] += arrivals[phase] * accounts.shapes[phase, 1]
    return np.array(totals)


def test_the_hindcast_restarts_at_each_increase_and_follows_the_kernels(model):
    result = ipmvole.hindcast(model, draws=0)
    np.testing.assert_allclose(result.table["estimate"], plain(model, model.rates))
    phases = model.sessions["phase"]
    starts = (phases == "increase") & (phases.shift() != "increase")
    counted = np.flatnonzero(model.sessions["abundance"] > 0)
    first_counts = counted[np.searchsorted(counted, np.flatnonzero(starts))]
    assert set(np.flatnonzero(result.table["restart"])) == {0, *first_counts}
    assert result.mean == pytest.approx(plain(model, model.rates).mean())
    assert result.counted_mean == pytest.approx(model.sessions["abundance"].mean())
    warned = any(note.level == "warning" for note in result.notes)
    assert warned != (0.5 <= result.mean / result.counted_mean <= 2)


def test_the_band_is_that_of_whole_matrices(model):
    entries, draws = model.accounts.stacked("I", 40)[1:], model.parameters.draws[:40]
    runs = [
        plain(model, model.parameters.build(values).rates, entering)
        for values, entering in zip(draws.to_dict("records"), entries, strict=True)
    ]
    band = ipmvole.hindcast(model, draws=40).table[["low", "high"]]
    np.testing.assert_allclose(band.T, np.quantile(runs, [0.025, 0.975], axis=0), rtol=0.03)


@pytest.mark.parametrize("rate", ["Sj", "M", "G", "D"])
def test_a_delayed_effect_is_the_hindcast_with_one_mean_rate(rate, model):
    shares = model.sessions["phase"].value_counts(normalize=True)

    def mean(part):
        def at(phase, mass):
            value = part(model.rates[phase][rate])
            return value(mass) if callable(value) else value + 0 * mass

        return lambda mass: sum(share * at(phase, mass) for phase, share in shares.items())

    held = mean(lambda curve: curve)
    if rate in "GD":
        held = ipmvole.Normal(mean(lambda size: size.mean), mean(lambda size: size.sd))
    rates = {p: replace(own, **{FUNCTIONS[rate]: held}) for p, own in model.rates.items()}
    expected = np.log10(plain(model, rates)).std() - np.log10(plain(model, model.rates)).std()
    table = ipmvole.delayed_effects(model, draws=0).table.set_index(["rate", "quantity"])
    assert table["estimate"][rate]["amplitude"] == pytest.approx(expected)


@pytest.mark.parametrize(("estimator", "third"), [("joint", 24), ("balance", 25)])
def test_without_an_increase_it_restarts_yearly_at_a_step_with_an_estimate(
    simulated, estimator, third
):
    dates = simulated.sessions["date"]
    captures = simulated.captures[simulated.captures["date"] != dates[24]].assign(phase="all")
    study = ipmvole.read_study(captures)
    model = ipmvole.fit(study, draws=0, selection="none", mesh_cells=40, recruitment=estimator)
    assert list(np.flatnonzero(ipmvole.hindcast(model).table["restart"])[:4]) == [0, 12, third, 36]


def test_a_hindcast_far_from_the_counts_is_a_warning(model):
    flooded = replace(model.accounts, estimate=model.accounts.estimate.assign(I=1.0))
    with pytest.warns(ipmvole.IpmvoleWarning, match="does not reproduce the numbers"):
        ipmvole.hindcast(replace(model, accounts=flooded), draws=0)


def test_over_intervals_longer_than_a_step_the_hindcast_follows_the_true_population():
    """The population grows by about 9% a month, and is trapped monthly. A step is 22 days."""
    truth = follow(lambda *_: ("all", MonthRates(fecundity=1.7)), months=13, founders=500, seed=1)
    sessions = truth.months[["date", "phase"]].assign(session=range(13))
    study = ipmvole.read_study(truth.captures, sessions=sessions)
    steps = study.site_steps.assign(interval=study.step_days / 22)
    study = replace(study, site_steps=steps, step_days=22.0)
    past = ipmvole.hindcast(ipmvole.fit(study, draws=0, selection="none", mesh_cells=40)).table
    assert not past["restart"][1:-1].any()
    # The founders have more adults than the mean population that the hindcast starts from.
    np.testing.assert_allclose(past["estimate"][3:], truth.months["abundance"][3:], rtol=0.15)
