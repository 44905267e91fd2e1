"""Binomial and Poisson mixed models, and a phase for each year."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from ipmvole import InputError
from ipmvole.ipm import Normal, from_regression, phases_from_regressions
from ipmvole.perturbation import growth_rates
from tests.ipm.regressions.test_draws import PLANT, messages
from tests.ipm.regressions.test_rate import Z, engine  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore")
YEAR = {"year": "0 + C(year)"}


def census():
    rng = np.random.default_rng(2)
    size, year = rng.uniform(1, 5, 600), rng.integers(0, 6, 600)
    good = rng.normal(0, 0.7, 6)[year]
    return pd.DataFrame(
        {
            "size": size,
            "year": 2001 + year,
            "plot": rng.choice(list("abcd"), 600),
            "alive": rng.binomial(1, expit(0.6 * size - 1.5 + good)),
            "seeds": rng.poisson(np.exp(0.3 * size - 1.5 + good)),
            "next": rng.normal(3 + 0.6 * size + good, 0.7),
        }
    )


DATA = census()


def mixed(outcome, random=YEAR, table=DATA, fixed="size", **options):
    kind = sm.BinomialBayesMixedGLM if outcome == "alive" else sm.PoissonBayesMixedGLM
    return kind.from_formula(f"{outcome} ~ {fixed}", random, table, **options)


def fitted(model, **options):
    return model.fit_vb(sd=np.full(len(model.names), 0.5), **options)


ALIVE, SEEDS = fitted(mixed("alive")), fitted(mixed("seeds"))


@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize(("outcome", "link"), [("alive", expit), ("seeds", np.exp)])
def test_each_row_is_predicted_with_the_effects_of_its_groups(outcome, link):
    random = YEAR | {"slope": "0 + C(year):size", "plot": "0 + plot"}
    result = fitted(mixed(outcome, random))
    model = result.model
    expected = link(model.exog @ result.fe_mean + model.exog_vc @ result.vc_mean)
    for index, row in DATA[:8].iterrows():
        rate = from_regression(result, at={"year": row["year"], "plot": row["plot"]})
        assert rate(row["size"]) == pytest.approx(expected[index])
    typical = link(result.fe_mean[0] + result.fe_mean[1] * Z)
    np.testing.assert_allclose(from_regression(result)(Z), typical)


@pytest.mark.parametrize("result", [ALIVE, SEEDS])
def test_the_covariance_is_the_inverse_of_a_numerical_hessian(result):
    from statsmodels.tools.numdiff import approx_hess

    def log_posterior(effects):
        return result.model.logposterior(np.insert(effects, 2, result.vcp_mean))

    fit = from_regression(result, at={"group": 2003}).fit
    expected = np.linalg.inv(-approx_hess(np.delete(result.params, 2), log_posterior))
    np.testing.assert_allclose(fit.covariance, expected, atol=1e-4)
    assert np.sqrt(fit.covariance[0, 0]) > 3 * result.fe_sd[0]


def test_fits_that_statsmodels_reports_wrongly_are_refused():
    with pytest.raises(InputError, match="scale_fe=True"):
        from_regression(fitted(mixed("alive"), scale_fe=True))
    with pytest.raises(InputError, match="did not converge"):
        from_regression(fitted(mixed("seeds"), minim_opts={"maxiter": 4}))
    with pytest.raises(InputError, match="Fit it with fit_vb"):
        from_regression(
            mixed("alive", {"id": "0 + C(id)"}, DATA.assign(id=DATA.index % 8)).fit_map()
        )


def test_a_prior_that_moves_a_coefficient_gives_a_warning():
    strong = from_regression(fitted(mixed("alive", fe_p=0.3)))
    assert "give a larger fe_p" in messages({"survival": strong}, "intervals")
    assert "fe_p" not in messages({"survival": from_regression(ALIVE)}, "intervals")


def test_one_call_makes_a_phase_of_each_year():
    growth = smf.mixedlm("next ~ size", DATA, groups="year").fit()
    first = {year: Normal(3 + year % 2, 1) for year in range(2001, 2007)}
    rates = {"survival": ALIVE, "growth": growth, "recruits": SEEDS, "first": first}
    phases = phases_from_regressions(rates, "year")
    assert list(phases) == [str(year) for year in first]
    mean = growth.predict(pd.DataFrame({"size": Z})) + growth.random_effects[2004].item()
    np.testing.assert_allclose(phases["2004"]["growth"].mean(Z), mean)
    linear = ALIVE.fe_mean[0] + ALIVE.fe_mean[1] * Z + ALIVE.vc_mean[3]
    np.testing.assert_allclose(phases["2004"]["survival"](Z), expit(linear))
    table = growth_rates(PLANT.model(phases, draws=20)).table
    assert table["estimate"].is_unique and (table["low"] < table["high"]).all()


def test_a_year_may_be_a_category_a_trend_or_both_a_trend_and_a_group():
    table = DATA.assign(year=DATA["year"] - 2000)
    fits = {
        "category": smf.logit("alive ~ size + C(year) + plot", table).fit(disp=False),
        "trend": smf.poisson("seeds ~ size + year", table).fit(disp=False),
        "both": smf.mixedlm("next ~ size + year", table, groups="year").fit(),
    }
    found = phases_from_regressions(fits | {"same": 0.2}, "year", at={"plot": "b"})["4"]
    new = pd.DataFrame({"size": Z, "year": 4, "plot": "b"})
    for name in ("category", "trend"):
        np.testing.assert_allclose(found[name](Z), fits[name].predict(new))
    own = fits["both"].predict(new) + fits["both"].random_effects[4].item()
    np.testing.assert_allclose(found["both"].mean(Z), own)
    assert found["same"] == 0.2


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: {"s": 0.5}, {}, "No regression has the levels"),
        (lambda: {"s": ALIVE, "f": {2001: 1}}, {}, '"f" has no "year" "2002"'),
        (lambda: {"s": ALIVE}, {"at": {"rain": 1}}, "none of the regressions"),
        (lambda: {"s": fitted(mixed("alive", {"y": "C(year)"}))}, {}, "cannot be read"),
        (lambda: {"s": fitted(mixed("alive", {"y": "0 + C(year):next"}))}, {}, "cannot be read"),
    ],
)
def test_no_year_is_filled_in(make, options, message):
    with pytest.raises(InputError, match=message):
        phases_from_regressions(make(), "year", **options)
