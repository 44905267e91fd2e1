"""Models made of regressions: their λ, their intervals and their notes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import ipmvole
from ipmvole import InputError, IpmvoleWarning, PhaseModel, perturbation
from ipmvole.ipm import LifeCycle, Lognormal, Mesh, Normal, Reproduce, Survive, from_regression
from ipmvole.perturbation import growth_rates
from tests.ipm.models import flat_rates
from tests.ipm.regressions.test_rate import WHOLE
from verification.census_coverage import coverage, fitted

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()
FLOWS = [
    Survive("plant", "plant", lambda r: r.survival, size="growth"),
    Reproduce("plant", "plant", lambda r: r.recruits, size="first"),
]
PLANT = LifeCycle({"plant": Mesh(0, 14, 30)}, FLOWS)
FIXED = {"survival": 0.5, "growth": Normal(5, 1), "recruits": 0.4, "first": Normal(3, 1)}
ALIVE = smf.glm("alive ~ size + site", WHOLE, family=BINOMIAL).fit()
GROWN = smf.ols("next ~ size", WHOLE).fit()


def reference(shared, plant):
    facts = json.loads((shared / "reference" / "census.json").read_text("utf-8"))[plant]
    return pd.read_csv(shared / "data" / "census" / f"{plant}.csv"), facts


def assert_as_in_ipmr(model, facts):
    found = ipmvole.life_history(model, draws=0).table.set_index("quantity")["estimate"]
    expected = [facts["lambda_eigen"], facts["R0"], facts["generation_time"]]
    assert list(found[["lambda", "R0", "generation_time"]]) == pytest.approx(expected, abs=1e-6)


def test_the_iceplant_agrees_with_ipmr(shared):
    """Bogdan et al. 2021, doi:10.1371/journal.pone.0250879."""
    census, facts = reference(shared, "iceplant")
    survival, flowering, flowers = (
        from_regression(smf.glm(f"{y} ~ log_size", census, family=family).fit(), "log_size")
        for y, family in [("survival", BINOMIAL), ("repro", BINOMIAL), ("flower_n", POISSON)]
    )
    grown = smf.ols("log_size_next ~ log_size", census).fit()
    recruits = census.loc[census["log_size"].isna(), "log_size_next"]
    per_flower = len(recruits) / census["flower_n"].sum()
    rates = {
        "survival": survival,
        "growth": Normal(from_regression(grown, "log_size").mean, grown.resid.std()),
        "recruits": lambda z: flowering(z) * flowers(z) * per_flower,
        "first": Normal(recruits.mean(), recruits.std()),
    }
    sizes = census[["log_size", "log_size_next"]].stack()
    cycle = LifeCycle({"plant": Mesh(1.2 * sizes.min(), 1.2 * sizes.max())}, FLOWS)
    assert_as_in_ipmr(cycle.model({"all": rates}, eviction="truncate"), facts)


def test_the_hypericum_agrees_with_ipmr(shared):
    """The example of IPMpack, with a seed bank."""
    census, facts = reference(shared, "hypericum")
    census = census[census["size"].notna() | (census["ontogenyNext"] == 1)]
    sprout, banked, stay = 0.001336 * 0.14, 0.08234528, 0.672
    flows = [
        Survive("plant", "plant", lambda r: r.survival, size="growth"),
        Reproduce("plant", "plant", lambda r: seeds(r) * (1 - banked) * sprout, size="first"),
        Reproduce("plant", "bank", lambda r: seeds(r) * banked),
        Survive("bank", "bank", lambda r: stay),
        Survive("bank", "plant", lambda r: (1 - stay) * sprout, size="first"),
    ]
    fits = {
        "survival": smf.glm("surv ~ size + I(size**2)", census, family=BINOMIAL),
        "growth": smf.ols("sizeNext ~ size", census),
        "flowering": smf.glm("fec0 ~ size", census, family=BINOMIAL),
        "fruits": smf.glm("fec1 ~ size", census, family=POISSON),
        "first": smf.ols("sizeNext ~ 1", census[census["size"].isna()]),
    }
    rates = {name: from_regression(model.fit()) for name, model in fits.items()}
    cycle = LifeCycle({"plant": Mesh(0, 80), "bank": None}, flows)
    model = cycle.model({"all": rates}, eviction="truncate", draws=10)
    assert_as_in_ipmr(model, facts)
    with pytest.warns(IpmvoleWarning, match='"fec1 ~ size": its counts vary .* too narrow'):
        growth_rates(model)


def seeds(r):
    return r.flowering * r.fruits * 13.78


def test_intervals_cover_the_true_lambda():
    assert coverage(15, plants=150, draws=60, contributions=False)["covered"].mean() >= 0.8


def test_the_interval_of_a_mean_is_students_and_that_of_its_sd_chi_squared():
    result = smf.ols("next ~ 1", WHOLE[:6]).fit()
    model = PLANT.model({"a": FIXED | {"first": from_regression(result)}}, draws=40_000)
    limits = model.parameters.draws.quantile([0.025, 0.975])
    error = result.bse.item()
    assert list(limits["first: Intercept"]) == pytest.approx(
        result.conf_int().iloc[0], abs=error / 10
    )
    expected = np.sqrt(result.ssr / stats.chi2.ppf([0.975, 0.025], 5))
    assert list(limits["first: residual SD"]) == pytest.approx(expected, rel=0.03)


def survival_at(site):
    return from_regression(ALIVE, at={"site": site})


@pytest.mark.parametrize(
    "changed",
    [
        {"survival": lambda z: 0.9 * survival_at("a")(z)},
        {"survival": np.vectorize(survival_at("a"))},
        {"growth": Normal(from_regression(GROWN).mean, 0.7)},
        {"growth": Normal(5, from_regression(GROWN).sd)},
        {"growth": Lognormal(lambda z: np.log(from_regression(GROWN).mean(z)), 0.2)},
    ],
)
def test_a_wrapped_regression_keeps_its_uncertainty(changed):
    rates = FIXED | {"recruits": lambda z: z**2 / 50} | changed
    row = growth_rates(PLANT.model({"a": rates}, draws=30)).table.iloc[0]
    assert row["low"] < row["estimate"] < row["high"] and row["undefined_draws"] == 0


def test_a_fit_shared_between_phases_shares_its_draws():
    def width(one, other):
        rates = {"a": FIXED | {"survival": one}, "b": FIXED | {"survival": other, "recruits": 0.3}}
        row = ipmvole.ltre(PLANT.model(rates, draws=30)).table.set_index("function").loc["survival"]
        return (row["high"] - row["low"]).iloc[0]

    again = from_regression(ALIVE.model.fit(), at={"site": "a"})
    assert width(survival_at("a"), survival_at("a")) == 0
    assert width(survival_at("a"), again) > 0.05


@pytest.mark.parametrize(
    "analyse",
    [
        lambda m: ipmvole.ltre(m, jobs=2).table,
        lambda m: ipmvole.sensitivity(m).table,
        lambda m: ipmvole.sensitivity(m, "coefficients").table,
        lambda m: ipmvole.life_history(m).table,
        lambda m: ipmvole.vital_rate_table(m),
        lambda m: perturbation.life_table(m).table,
        lambda m: perturbation.stable_structure(m).table,
        lambda m: perturbation.contributions_by_mass(m).table,
        lambda m: perturbation.project(m, ["meadow", "ridge"]).table,
        lambda m: perturbation.periodic_growth(m, ["meadow", "ridge"]).table,
        lambda m: perturbation.stochastic_growth(m, ["meadow", "ridge"] * 2, steps=200).table,
    ],
)
def test_every_analysis_has_intervals(analyse):
    table = analyse(fitted(0, 200, draws=4))
    assert (table["high"] > table["low"]).any()


def test_own_parameters_join_those_of_regressions():
    def build(p):
        return PLANT.model({"a": FIXED | {"survival": survival_at("a"), "recruits": p["f"]}})

    model = PhaseModel.from_parameters(build, {"f": 0.4}, uncertainty={"f": 0.01}, draws=40)
    assert model.parameters.draws.shape == (40, 4)
    assert (model.parameters.draws.std() > 0).all()
    assert np.ptp(growth_rates(model).table[["low", "high"]].to_numpy()) > 0.08


def test_an_edited_model_and_vital_rates_have_intervals_too():
    model = PLANT.model({"a": FIXED | {"survival": survival_at("a")}}, draws=20)
    edited = replace(model, rates={"a": FIXED | {"growth": from_regression(GROWN)}})
    assert list(edited.parameters.estimate)[-1] == "growth: residual SD"
    rates = replace(flat_rates(), adult_survival=lambda z: survival_at("a")(z / 15))
    voles = PhaseModel(rates={"a": rates}, mesh=Mesh(0, 80, 40))
    row = growth_rates(voles, draws=20).table.iloc[0]
    assert row["low"] < row["estimate"] < row["high"]


def messages(rates, topic):
    notes = growth_rates(PLANT.model({"a": FIXED | rates}, draws=5)).notes
    return " ".join(f"{note.level}: {note.message}" for note in notes if note.topic == topic)


def test_notes_give_the_share_beyond_the_data():
    rates = {"survival": survival_at("a")}
    stable = PLANT.model({"a": FIXED | rates}).ipm("a").stable_distribution["plant"]
    z = PLANT.states["plant"].midpoints
    share = stable[(z < WHOLE["size"].min()) | (z > WHOLE["size"].max())].sum()
    said = messages(rates, "extrapolation")
    assert (
        said.startswith('warning: Phase "a", survival: fitted to size') and f"{share:.1%}" in said
    )
    rainy = from_regression(smf.logit("alive ~ rain", WHOLE).fit(disp=False), at={"rain": 9})
    assert "but is used at 9" in messages({"survival": rainy}, "extrapolation")


def test_notes_say_what_the_intervals_leave_out():
    mixed = from_regression(smf.mixedlm("next ~ size", WHOLE, groups="plot").fit())
    rates = {"survival": survival_at("a"), "growth": Normal(mixed.mean, 1)}
    said = messages(
        rates | {"recruits": lambda z: GROWN.predict(pd.DataFrame({"size": z})) / 9}, "intervals"
    )
    for part in ('"growth.sd", "recruits", "first.mean"', "covariance between", "are set to 0"):
        assert part in said
    assert 'warning: "recruits" is a function that no draw changes' in said
    assert said.count("warning:") == 1


def test_a_fit_to_log_size_needs_a_lognormal():
    logs = from_regression(smf.ols("np.log(next) ~ np.log(size)", WHOLE).fit())
    assert "Use Lognormal" in messages({"growth": logs}, "trait")
    assert not messages({"growth": Lognormal(logs.mean, logs.sd)}, "trait")


def test_regressions_in_the_wrong_place_are_refused():
    with pytest.raises(InputError, match=r"survival is a regression\. Give from_regression"):
        PLANT.model({"a": FIXED | {"survival": ALIVE}})
    with pytest.raises(InputError, match=r"recruits is Normal.*the \.mean of a Normal"):
        PLANT.model({"a": FIXED | {"recruits": from_regression(GROWN)}})
    flow = Survive("seed", "seed", lambda r: r.stay * survival_at("a")(2))
    with pytest.raises(InputError, match=r'"seed"\) calls the regression "alive ~'):
        LifeCycle({"seed": None}, [flow]).model({"a": {"stay": 0.5}})
    bank = LifeCycle({"seed": None}, [Survive("seed", "seed", lambda r: r.stay)])
    with pytest.raises(InputError, match="stay is a function of the trait"):
        bank.model({"a": {"stay": survival_at("a")}})
