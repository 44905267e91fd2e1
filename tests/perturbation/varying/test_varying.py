"""Rates that depend on the population or on covariates, against closed forms."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import ipmvole
from ipmvole import InputError, PhaseModel, perturbation
from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive, from_regression
from ipmvole.perturbation import equilibrium, growth_rates, project
from tests.ipm.plants import PLANT, START, WET
from tests.ipm.regressions.test_rate import WHOLE

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
ANNUAL = LifeCycle({"n": None}, [Reproduce("n", "n", lambda r: r.young)])


def annual(young, **options):
    return ANNUAL.model({"a": lambda now: {"young": young(now)}}, **options)


def values(result):
    return result.table.set_index("quantity")["estimate"]


def series(result, quantity="abundance"):
    return result.table.loc[result.table["quantity"] == quantity, "estimate"].to_numpy()


def said(result):
    return " ".join(note.message for note in result.notes if note.topic == "density")


def test_beverton_holt_recruitment_with_sizes():
    """With survival s and recruits f / (1 + N/k), N = k (f / (1 - s) - 1)."""
    flows = [
        Survive("p", "p", lambda r: r.s, size="growth"),
        Reproduce("p", "p", lambda r: r.f, size="first"),
    ]
    rates = {"s": 0.6, "growth": Normal(lambda z: 3 + z / 2, 0.6), "first": Normal(3, 0.6)}
    cycle = LifeCycle({"p": Mesh(-1, 11, 30)}, flows)
    found = equilibrium(cycle.model({"a": lambda now: rates | {"f": 2 / (1 + now.total() / 50)}}))
    assert values(found)["abundance"] == pytest.approx(200, rel=1e-9)
    assert found.eigenvalues["a"] == pytest.approx(0.6 + 0.4**2 / 2, rel=1e-7)
    assert values(found)["p_mass"] == pytest.approx((0.6 * 3 + 0.4 * 3) / (1 - 0.3), rel=1e-6)
    assert ": stable" in said(found)


@pytest.mark.parametrize("r", [0.01, 1.9, 2.1, 4.0])
def test_rickers_equilibrium_is_found_whether_stable_or_not(r):
    found = equilibrium(annual(lambda now: np.exp(r * (1 - now.total("n") / 700))))
    assert values(found)["abundance"] == pytest.approx(700, rel=1e-8)
    assert found.eigenvalues["a"] == pytest.approx(1 - r, abs=1e-7)
    assert ("overshoots it at every step" in said(found)) == (r > 2)


def test_ricker_doubles_its_period():
    def distinct(r):
        model = annual(lambda now: np.exp(r * (1 - now.total())))
        return len(set(series(project(model, ["a"] * 300, start={"n": 0.5}))[-16:].round(5)))

    assert [distinct(r) for r in (1.8, 2.3, 2.6)] == [1, 2, 4]


def test_extinction_unbounded_growth_and_thresholds_are_said_plainly():
    dying = equilibrium(annual(lambda now: 0.8 / (1 + now.total())))
    assert values(dying)["abundance"] == 0 and "dies out. λ is 0.8" in said(dying)
    endless = equilibrium(annual(lambda now: 1.1 + 1 / (1 + now.total())))
    assert np.isnan(values(endless)["abundance"]) and "there is none" in said(endless)
    allee = equilibrium(annual(lambda now: 50 * now.total() / (400 + now.total() ** 2)))
    assert values(allee)["abundance"] == pytest.approx(40)
    assert "others have totals of 0, 10," in said(allee)
    jump = equilibrium(annual(lambda now: 2 if now.total() < 30 else 0.5))
    assert np.isnan(values(jump)["abundance"]) and "near a total of 30" in said(jump)
    logistic = equilibrium(annual(lambda now: 21 - now.total()))
    assert values(logistic)["abundance"] == pytest.approx(20)


def crowded(now):
    cover = now.total("adult", lambda z: z**2)
    return WET | {
        "seeds": lambda z: 8 * WET["seeds"](z) / (1 + cover / 900),
        "sprout": 0.3 * np.exp(-now.total("rosette") / 80),
    }


def test_several_sums_against_projection_and_a_plain_jacobian():
    model = PLANT.model({"wet": crowded}, start={"wet": START})
    found = equilibrium(model)
    end = project(model, ["wet"] * 150).table.query("step == 150").set_index("quantity")
    np.testing.assert_allclose(values(found)[end.index], end["estimate"], rtol=1e-6)

    def step(vector):
        population = PLANT.split(vector)
        return model.at(population).ipm("wet").kernel().to_numpy() @ vector

    n = np.hstack(list(found.populations["wet"].values()))
    plain = np.transpose([(step(n + 1e-6 * cell) - step(n)) / 1e-6 for cell in np.eye(n.size)])
    assert values(found)["modulus"] == pytest.approx(max(abs(np.linalg.eigvals(plain))), rel=1e-3)
    assert model.at(found.populations["wet"]).ipm("wet").growth_rate == pytest.approx(1)


def test_each_step_has_its_row_of_covariates():
    model = annual(
        lambda now: now["rain"], covariates={"rain": [2, 0.5, 3]}, start={"a": {"n": 10}}
    )
    assert list(series(project(model))) == [10, 20, 10, 30]
    assert list(series(project(model, covariates={"rain": [1, 4]}), "n")) == [10, 10, 40]
    assert model.at(covariates={"rain": 1.5}).ipm("a").growth_rate == 1.5
    both = annual(lambda now: now["rain"] / (1 + now.total()), covariates={"rain": [2, 4]})
    assert values(equilibrium(both))["n"] == pytest.approx(2)
    assert values(equilibrium(both, covariates={"rain": 6}))["n"] == pytest.approx(5)


def test_intervals_come_from_regressions_on_density_and_from_parameters():
    fit = smf.poisson("seeds ~ crowd", WHOLE.assign(crowd=6 - WHOLE["size"])).fit(disp=False)
    for young in (
        lambda now: from_regression(fit, at={"crowd": now.total()}),
        lambda now: float(from_regression(fit, "crowd")(now.total())),
    ):
        model = annual(young, draws=25)
        found = equilibrium(model)
        roots = -model.parameters.draws.iloc[:, 0] / model.parameters.draws.iloc[:, 1]
        limits = found.table.loc[0, ["low", "high"]]
        assert list(limits) == pytest.approx(list(roots.quantile([0.025, 0.975])))
        assert any("but is used at" in note.message for note in found.notes)
        row = growth_rates(model.at({"n": 2})).table.iloc[0]
        assert row["low"] < row["estimate"] < row["high"]

    def build(p):
        return annual(lambda now: p["r"] / (1 + now.total()), start={"a": {"n": 1}})

    model = PhaseModel.from_parameters(build, {"r": 4}, uncertainty={"r": 0.2}, draws=25)
    last = project(model, ["a"] * 30).table.iloc[-1]
    expected = model.parameters.draws["r"].quantile([0.025, 0.975]) - 1
    assert [last["low"], last["high"]] == pytest.approx(list(expected))


LINEAR = [name for name in perturbation.__all__ if name.islower()]


@pytest.mark.parametrize("name", sorted({*LINEAR} - {"project", "equilibrium"}))
def test_linear_analyses_refuse_varying_rates(name):
    needed = {"start": 100, "threshold": 10} if name == "extinction_risk" else {}
    with pytest.raises(InputError, match=r'linear model .* phase "wet" .* model\.at\('):
        getattr(perturbation, name)(PLANT.model({"dry": WET, "wet": crowded}), **needed)


def rainy(**options):
    return annual(lambda now: now["rain"], **{"covariates": {"rain": [1, 2]}} | options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rainy().ipm("a"), "needs a linear model"),
        (lambda: ipmvole.plot_kernels(PLANT.model({"wet": crowded})), "needs a linear model"),
        (lambda: equilibrium(PLANT.model({"wet": WET})), "do not depend on the population"),
        (lambda: PLANT.model({"wet": WET}, covariates={"rain": [1]}), "No rate can use"),
        (lambda: PLANT.model({"wet": crowded}).at(), "depend on the population. Give"),
        (lambda: annual(lambda now: now.total("m")), "no state 'm'"),
        (lambda: annual(lambda now: now.rain), "the function failed"),
        (lambda: rainy(covariates={"Rain": [1]}), "covariate 'rain'. There are \"Rain\""),
        (lambda: rainy(covariates={"rain": [1, None]}), "step 1 is missing"),
        (lambda: project(rainy()), "no starting population"),
        (lambda: project(rainy(), ["a"] * 3, start={"n": 1}), "3 steps, but covariates has 2"),
        (lambda: project(rainy(covariates={"rain": [1, -1]}), start={"n": 1}), "At step 1, "),
    ],
)
def test_mistakes_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
