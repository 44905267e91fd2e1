"""from_regression against each library's own predictions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from scipy.special import expit

from ipmvole import InputError
from ipmvole.ipm import Normal, from_regression, phases_from_regressions

pytestmark = pytest.mark.filterwarnings("ignore")
Z = np.array([1.5, 3.0, 4.5])
NEW = pd.DataFrame({"size": Z, "site": "b", "rain": 0.4, "year": 2002})
AT = {"site": "b", "rain": 0.4}
FAMILY = sm.families


def census(n=240):
    rng = np.random.default_rng(1)
    size, plot = rng.uniform(1, 5, n), rng.integers(0, 8, n)
    table = pd.DataFrame({"size": size, "plot": plot, "rain": rng.normal(size=n)})
    table = table.assign(
        site=rng.choice(["a", "b"], n),
        year=rng.choice([2001, 2002], n),
        area=rng.uniform(1, 2, n),
        next=3 + 0.7 * size + rng.normal(0, 0.5, 8)[plot] + rng.normal(0, 0.4, n),
        alive=rng.binomial(1, expit(size - 2.5)),
        seeds=rng.negative_binomial(3, 3 / (3 + np.exp(0.5 * size))),
    )
    table.loc[:3, "size"] = np.nan
    return table


DATA = census()
WHOLE = DATA.dropna()


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if options := getattr(statsmodels.formula, "options", None):
        monkeypatch.setattr(options, "formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("this statsmodels has patsy only")


def mean_of(result, *arguments, **options):
    rate = from_regression(result, *arguments, **options)
    return rate.mean if isinstance(rate, Normal) else rate


@pytest.mark.parametrize(
    "make",
    [
        lambda: smf.ols("next ~ size * site + I(size**2) + rain:size", DATA),
        lambda: smf.ols("next ~ bs(size, df=4) + C(site) + center(rain)", WHOLE),
        lambda: smf.ols("next ~ cr(size, df=4) + site + rain", WHOLE),
        lambda: smf.glm("alive ~ np.log(size) + site + rain", DATA, family=FAMILY.Binomial()),
        lambda: smf.glm(
            "alive ~ size + site + rain", DATA, family=FAMILY.Binomial(FAMILY.links.CLogLog())
        ),
        lambda: smf.glm("next ~ size + site + rain", DATA, family=FAMILY.Gamma()),
        lambda: smf.logit("alive ~ size + site + rain", DATA),
        lambda: smf.probit("alive ~ Q('size') + site + rain", DATA),
        lambda: smf.poisson("seeds ~ size + site + rain", DATA),
        lambda: smf.negativebinomial("seeds ~ size + site + rain", DATA),
        lambda: smf.mixedlm("next ~ size + site + rain", WHOLE, groups="plot"),
        lambda: smf.gee("alive ~ size + site + rain", "plot", WHOLE, family=FAMILY.Binomial()),
    ],
)
def test_formula_fits_predict_as_statsmodels_does(engine, make):
    result = make().fit()
    np.testing.assert_allclose(mean_of(result, at=AT)(Z), result.predict(NEW), rtol=1e-9)


def own_transformation(x):
    return np.sqrt(x)


def test_a_users_function_and_numbered_levels(engine):
    result = smf.ols("next ~ own_transformation(size) + C(year)", DATA).fit()
    expected = result.params.iloc[0] + result.params.filter(like="2002").item()
    expected += result.params.filter(like="own").item() * np.sqrt(Z)
    np.testing.assert_allclose(mean_of(result, at={"year": 2002})(Z), expected)
    with pytest.raises(InputError, match=r'"year" has no level 2003 .* 200[12], 200[12]'):
        from_regression(result, at={"year": 2003})


def test_a_spline_is_held_level_beyond_its_basis(engine):
    mean = mean_of(smf.ols("next ~ bs(size, df=4)", WHOLE).fit())
    np.testing.assert_allclose(mean([0, 9]), mean([WHOLE["size"].min(), WHOLE["size"].max()]))


@pytest.mark.parametrize(
    "make", [smf.poisson, lambda *a, **k: smf.glm(*a, family=FAMILY.Poisson(), **k)]
)
@pytest.mark.parametrize("extra", ["offset", "exposure"])
def test_offsets_and_exposure_must_be_set(make, extra):
    result = make("seeds ~ size", WHOLE, **{extra: WHOLE["area"]}).fit()
    expected = result.predict(NEW, **{extra: Z / 2})
    np.testing.assert_allclose(mean_of(result, at={extra: lambda z: z / 2})(Z), expected)
    with pytest.raises(InputError, match=f'also needs "{extra}"'):
        from_regression(result)


def test_the_sd_is_the_residual_one_at_the_weight_that_is_given():
    plain = smf.ols("next ~ size", DATA).fit()
    assert from_regression(plain).sd(Z) == pytest.approx(np.sqrt(plain.scale))
    weighted = smf.wls("next ~ size", WHOLE, weights=1 / WHOLE["size"]).fit()
    growth = from_regression(weighted, at={"weights": lambda z: 1 / z})
    np.testing.assert_allclose(growth.sd(Z), np.sqrt(weighted.scale * Z))
    with pytest.raises(InputError, match="has weights"):
        from_regression(weighted).sd(Z)


def test_a_groups_effects_and_their_errors_solve_hendersons_equations():
    result = smf.mixedlm("next ~ size", WHOLE, groups="plot").fit()
    mean = mean_of(result, at={"group": 3})
    np.testing.assert_allclose(mean(Z), result.predict(NEW) + result.random_effects[3].item())
    both = np.hstack([result.model.exog, pd.get_dummies(WHOLE["plot"]).to_numpy(float)])
    prior = np.diag([0, 0, *[1 / result.cov_re.to_numpy().item()] * 8])
    covariance = np.linalg.inv(both.T @ both / result.scale + prior)
    np.testing.assert_allclose(mean.fit.covariance, covariance, rtol=0.02, atol=1e-5)


def test_array_fits_take_names_or_column_numbers():
    size, y = WHOLE["size"], WHOLE["next"]
    single = sm.OLS(y.to_numpy(), sm.add_constant(size.to_numpy())).fit()
    np.testing.assert_allclose(mean_of(single)(Z), np.polyval(single.params[::-1], Z))
    table = sm.add_constant(pd.DataFrame({"size": size, "square": size**2}))
    named, bare = sm.OLS(y, table).fit(), sm.OLS(y.to_numpy(), table.to_numpy()).fit()
    expected = np.polyval(bare.params[::-1], Z)
    np.testing.assert_allclose(mean_of(named, at={"square": np.square})(Z), expected)
    np.testing.assert_allclose(mean_of(bare, 1, at={2: np.square})(Z), expected)


@pytest.mark.parametrize(
    ("kind", "response"),
    [("Linear", "next"), ("Logistic", "alive"), ("Poisson", "seeds"), ("Gamma", "next")],
)
def test_gams_predict_as_pygam_does(kind, response):
    pygam = pytest.importorskip("pygam")
    table = WHOLE.assign(site=(WHOLE["site"] == "b") * 1)[["size", "site", "rain"]].to_numpy()
    terms = pygam.s(0, n_splines=6) + pygam.f(1) + pygam.l(2)
    gam = getattr(pygam, f"{kind}GAM")(terms).fit(table, WHOLE[response].to_numpy())
    sizes = np.array([0.5, *Z, 6])
    new = np.column_stack(np.broadcast_arrays(sizes, 1, 0.4))
    np.testing.assert_allclose(mean_of(gam, at={1: 1, 2: 0.4})(sizes), gam.predict_mu(new))
    if kind == "Linear":
        residuals = WHOLE[response] - gam.predict(table)
        sd = from_regression(gam, 0, at={1: 1, 2: 0.4}).sd(Z)
        assert sd == pytest.approx(residuals.std(), rel=0.03)
    with pytest.raises(InputError, match="has no level 2"):
        from_regression(gam, at={1: 2, 2: 0.4})


def logistic(formula, table=WHOLE, **options):
    return smf.glm(formula, table, family=FAMILY.Binomial()).fit(**options)


ALL_LIVE_AT_B = WHOLE.assign(alive=WHOLE["alive"].where(WHOLE["site"] == "a", 1))


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: "survival", {}, "cannot read a str"),
        (lambda: smf.ols("next ~ size", DATA), {}, "OLS has not been fitted"),
        (lambda: smf.quantreg("next ~ size", DATA).fit(), {}, "cannot read a QuantReg"),
        (lambda: smf.ols("next ~ size", DATA).fit_regularized(alpha=1), {}, "no covariance"),
        (lambda: logistic("alive ~ size", maxiter=1), {}, "did not converge"),
        (lambda: smf.logit("alive ~ size", DATA).fit(maxiter=1), {}, "did not converge"),
        (lambda: logistic("I(1 * (size > 3)) ~ size"), {}, "shows separation"),
        (lambda: logistic("alive ~ size + site", ALL_LIVE_AT_B), {}, r"separation.*site\[T.b"),
        (lambda: smf.logit("alive ~ site", ALL_LIVE_AT_B).fit(method="bfgs"), {}, "separation"),
        (lambda: logistic("alive ~ size + site"), {}, 'also needs "site"'),
        (lambda: logistic("alive ~ size + site"), {"at": {"site": "c"}}, "no level 'c'"),
        (lambda: logistic("alive ~ size + site"), {"at": {"sight": "a"}}, 'predictor "sight"'),
        (lambda: logistic("alive ~ size + rain"), {"at": {"rain": "a"}}, "Give a number"),
        (lambda: logistic("alive ~ size"), {"trait": "sise"}, 'Did you mean "size"'),
        (lambda: logistic("alive ~ size"), {"at": {"size": 2}}, "is the trait"),
        (lambda: logistic("alive ~ site"), {"trait": "site"}, "is a category"),
        (lambda: logistic("alive ~ I(size - size.mean())"), {}, "other predictors for a single"),
    ],
)
def test_what_cannot_be_a_rate_is_refused_by_name(engine, make, options, message):
    result = make()
    with pytest.raises(InputError, match=message):
        from_regression(result, **options)


def test_a_combination_without_data_is_refused():
    table = WHOLE.query("site == 'a' or year == 2001")
    result = smf.ols("next ~ size + site * C(year)", table).fit()
    assert np.isfinite(mean_of(result, at={"site": "a", "year": 2002})(Z)).all()
    with pytest.raises(InputError, match="do not settle its value"):
        mean_of(result, at={"site": "b", "year": 2002})(Z)


def test_arithmetic_on_a_regression_says_what_to_write():
    rate = from_regression(smf.poisson("seeds ~ size", DATA).fit(disp=False))
    for other in rate, 0.5:
        with pytest.raises(InputError, match="lambda z"):
            other * rate


def test_a_formula_may_call_the_users_own_function(engine):
    def cube(size):
        return size**3

    result = smf.ols("next ~ cube(size) + C(site)", WHOLE).fit()
    intercept, slope = result.params["Intercept"], result.params["cube(size)"]
    first = min(WHOLE["site"])
    rate = from_regression(result, at={"site": first})
    np.testing.assert_allclose(rate.mean(Z), intercept + slope * Z**3)

    again = smf.ols("next ~ cube(size) + C(site)", WHOLE).fit()
    by_site = phases_from_regressions({"growth": again}, "site")
    np.testing.assert_allclose(by_site[first]["growth"].mean(Z), intercept + slope * Z**3)
