"""Fits that do not mean what they seem to, and sound ones that are awkward to read."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from ipmvole import InputError
from ipmvole.ipm import from_regression
from tests.ipm.regressions.test_draws import FIXED, PLANT, messages
from tests.ipm.regressions.test_rate import NEW, WHOLE, Z, engine, logistic, mean_of  # noqa: F401

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("engine")]
BINOMIAL = sm.families.Binomial()
LIVED = WHOLE["alive"] == 1


@pytest.mark.parametrize(
    ("outcome", "column"),
    [
        ("fate", LIVED),
        ("fate", LIVED.map({True: "yes", False: "no"})),
        ("fate", LIVED.map({True: "survived", False: "died"})),
        ("C(alive)", 0),
        ("I(alive > 0)", 0),
    ],
)
@pytest.mark.parametrize("kind", ["glm", "gee"])
def test_mortality_is_never_taken_for_survival(outcome, column, kind):
    table, groups = WHOLE.assign(fate=column), {"groups": "plot"} if kind == "gee" else {}
    result = getattr(smf, kind)(f"{outcome} ~ size", data=table, family=BINOMIAL, **groups).fit()
    if isinstance(result.model.endog_names, str):
        np.testing.assert_allclose(mean_of(result)(Z), logistic("alive ~ size").predict(NEW))
    else:
        with pytest.raises(InputError, match="takes the first of the levels"):
            from_regression(result)


def test_an_outcome_whose_first_level_is_the_success_is_read():
    table = WHOLE.assign(
        yes=pd.Categorical(np.where(LIVED, "yes", "no"), ["yes", "no"]),
        fate=np.where(LIVED, "alive", "dead"),
        dead=1 - WHOLE["alive"],
    )
    for outcome in ("yes", "fate", "alive + dead"):
        found = mean_of(logistic(f"{outcome} ~ size", table))(Z)
        np.testing.assert_allclose(found, logistic("alive ~ size").predict(NEW))


@pytest.mark.parametrize(
    "term",
    [
        "I(size / size.max())",
        "I(size - size.min())",
        "np.minimum(size, size.quantile(0.97))",
        "size + I(size > size.median())",
    ],
)
def test_terms_that_depend_on_the_other_rows_are_refused(term):
    with pytest.raises(InputError, match="other predictors for a single row"):
        from_regression(smf.ols(f"next ~ {term}", WHOLE).fit())


def test_an_offset_that_ols_ignored_is_not_added():
    result = smf.ols("next ~ size", WHOLE, offset=WHOLE["area"]).fit()
    with pytest.raises(InputError, match="fitted without its offset"):
        from_regression(result, at={"offset": 1.5})
    np.testing.assert_allclose(mean_of(result)(Z), result.predict(NEW))
    assert "OLS ignored the offset" in messages({"growth": from_regression(result)}, "intervals")


def test_overdispersed_proportions_are_noticed_when_their_trials_are_weights():
    rng = np.random.default_rng(0)
    trials = np.full(len(WHOLE), 30)
    for chances, noticed in ((rng.beta(2, 2, trials.size), True), (0.5, False)):
        table = WHOLE.assign(share=rng.binomial(trials, chances) / trials)
        result = smf.glm("share ~ size", table, family=BINOMIAL, var_weights=trials).fit()
        said = messages({"survival": from_regression(result)}, "intervals")
        assert ("times as much as it assumes" in said) == noticed


CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": WHOLE["plot"] // 2}}


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("growth", lambda: smf.ols("next ~ size", WHOLE).fit(**CLUSTERED)),
        ("survival", lambda: logistic("alive ~ size", **CLUSTERED)),
        (
            "survival",
            lambda: smf.gee("alive ~ size", WHOLE["plot"] // 2, WHOLE, family=BINOMIAL).fit(),
        ),
    ],
)
def test_four_clusters_give_three_degrees_of_freedom(name, make):
    result = make()
    draws = PLANT.model(FIXED | {name: from_regression(result)}, draws=40_000).parameters.draws
    half = np.ptp(draws[f"{name}: size"].quantile([0.025, 0.975])) / 2
    assert half == pytest.approx(stats.t.ppf(0.975, 3) * result.bse["size"], rel=0.03)
    if name == "growth":
        assert draws["growth: residual SD"].std() < 0.06 * np.sqrt(result.scale)


def test_a_level_that_pygam_never_saw_is_refused():
    pygam = pytest.importorskip("pygam")
    table = np.column_stack([WHOLE["size"], np.array([0, 1, 3])[WHOLE["plot"] % 3]])
    gam = pygam.LinearGAM(pygam.l(0) + pygam.f(1)).fit(table, WHOLE["next"])
    with pytest.raises(InputError, match=r"no level 2 .* not numbered consecutively"):
        from_regression(gam, at={1: 2})
    expected = gam.predict(np.column_stack([Z, [3] * 3]))
    np.testing.assert_allclose(mean_of(gam, at={1: 3})(Z), expected)


def test_a_spline_of_growth_when_the_smallest_and_largest_plants_died():
    low, high = WHOLE["size"].min(), WHOLE["size"].max()
    table = WHOLE.assign(next=WHOLE["next"].where(WHOLE["size"].between(low + 0.2, high - 0.2)))
    result = smf.ols("next ~ bs(size, df=4)", table).fit()
    mean = mean_of(result)
    np.testing.assert_allclose(mean(Z), result.predict(NEW))
    ends = result.predict(pd.DataFrame({"size": mean.limits}))
    np.testing.assert_allclose(mean([-3, 14]), ends)
    assert low <= mean.limits[0] < low + 0.3
    assert "held level below" in messages({"growth": from_regression(result)}, "extrapolation")


def test_classes_of_size_in_the_formula_or_in_a_column():
    table = WHOLE.assign(band=pd.cut(WHOLE["size"], [0, 2, 4, 6]))
    expected = table.groupby("band", observed=True)["next"].mean().to_numpy()
    inline = smf.ols("next ~ pd.cut(size, [0, 2, 4, 6])", table).fit()
    np.testing.assert_allclose(mean_of(inline)([-1, *Z, 9]), expected[[0, 0, 1, 2, 2]])
    column = smf.ols("next ~ band", table).fit()
    for level in (pd.Interval(2, 4), "(2, 4]"):
        np.testing.assert_allclose(mean_of(column, at={"band": level})(Z), expected[1])
    by_size = mean_of(column, at={"band": lambda z: pd.cut(z, [0, 2, 4, 6])})
    np.testing.assert_allclose(by_size(Z), expected)
    with pytest.raises(InputError, match="cannot be evaluated"):
        by_size([9.0])


@pytest.mark.parametrize("as_dates", [False, True])
def test_dates_as_levels(as_dates):
    days = pd.to_datetime(WHOLE["year"].astype(str) + "-06-01")
    result = smf.ols("next ~ size + C(day)", WHOLE.assign(day=days.dt.date if as_dates else days))
    expected = smf.ols("next ~ size + C(year)", WHOLE).fit().predict(NEW)
    day = pd.Timestamp("2002-06-01")
    for level in (day, day.date(), day.to_datetime64(), "2002-06-01"):
        np.testing.assert_allclose(mean_of(result.fit(), at={"day": level})(Z), expected)
    with pytest.raises(InputError, match="has no level"):
        from_regression(result.fit(), at={"day": "2002-06-02"})
