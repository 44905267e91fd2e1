"""Distributions on a mesh, under each rule of eviction and integration."""

from typing import get_args

import numpy as np
import pytest
from scipy import stats

import ipmvole
from ipmvole import InputError
from ipmvole.ipm import (
    Distribution,
    Exponential,
    Increment,
    LifeCycle,
    Lognormal,
    Mesh,
    Normal,
    Reproduce,
    Survive,
)
from ipmvole.ipm.solving.cells import Eviction
from ipmvole.perturbation import contributions_by_mass

pytestmark = pytest.mark.filterwarnings("ignore::ipmvole.IpmvoleWarning")
MESH = Mesh(0.5, 12.5, 24)
Z, EDGES = MESH.midpoints, np.linspace(0.5, 12.5, 25)[:, None]
FLOWS = [
    Survive("a", "a", lambda r: r.survival, size="growth"),
    Reproduce("a", "a", lambda r: r.young, size="first"),
]
CYCLE = LifeCycle({"a": MESH}, FLOWS)
RATES = {"survival": 0.5, "young": lambda z: z / 10, "first": Normal(3, 0.7)}
FAMILIES = {
    "normal": (Normal(lambda z: 2 + z / 2, 2), stats.norm(2 + Z / 2, 2)),
    "lognormal": (Lognormal(np.log, 0.4), stats.lognorm(0.4, scale=Z)),
    "exponential": (Exponential(lambda z: z), stats.expon(scale=Z)),
    "t": (Distribution(stats.t, df=1, loc=lambda z: z), stats.t(1, Z)),
    "normal gain": (Increment(Normal(1, 2)), stats.norm(Z + 1, 2)),
    "gamma gain": (Increment(Distribution(stats.gamma, a=3, scale=0.5)), stats.gamma(3, Z, 0.5)),
}


def model(growth, **options):
    return CYCLE.model({"only": RATES | {"growth": growth}}, **options)


def shares(growth, **options):
    return 2 * model(growth, **options).ipm("only").kernel("survival").to_numpy()


@pytest.mark.parametrize("family", FAMILIES)
def test_each_rule_is_its_formula(family):
    growth, frozen = FAMILIES[family]
    density, cells = frozen.pdf(Z[:, None]) * MESH.width, np.diff(frozen.cdf(EDGES), axis=0)
    ends = cells.copy()
    ends[0] += frozen.cdf(MESH.lower)
    ends[-1] += frozen.sf(MESH.upper)
    expected = {
        ("lose", "midpoint"): density,
        ("none", "midpoint"): density / density.sum(axis=0).clip(min=1),
        ("truncate", "midpoint"): density / cells.sum(axis=0),
        ("lose", "cdf"): cells,
        ("truncate", "cdf"): cells / cells.sum(axis=0),
        ("rescale", "cdf"): cells / cells.sum(axis=0),
        ("ends", "cdf"): ends,
    }
    for (eviction, integration), matrix in expected.items():
        found = shares(growth, eviction=eviction, integration=integration)
        np.testing.assert_allclose(found, matrix, atol=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_end_cells_keep_everyone(family):
    np.testing.assert_allclose(shares(FAMILIES[family][0], eviction="ends").sum(axis=0), 1)


def test_counts_fall_in_their_own_cells():
    found = shares(Distribution(stats.poisson, mu=lambda z: z), eviction="lose")
    np.testing.assert_allclose(found[::2], stats.poisson.pmf(np.arange(1, 13)[:, None], Z))
    assert not found[1::2].any()


def test_narrow_growth_needs_the_distribution_function():
    narrow = Normal(lambda z: 4 + z / 2, 0.08)
    assert 'integration="cdf"' in model(narrow, eviction="lose").mesh_notes()[0].message
    np.testing.assert_allclose(shares(narrow, eviction="lose", integration="cdf").sum(axis=0), 1)
    stuck = model(Increment(Normal(0.05, 0.02)), integration="cdf")
    assert "too little to leave a cell" in stuck.mesh_notes()[0].message
    assert "midpoint rule is out by" in model(Exponential(0.2)).mesh_notes()[0].message


def skewed(c=2.0, loc=1.0, scale=2.0):
    return Increment(Distribution(stats.genlogistic, c=c, loc=loc, scale=scale))


@pytest.mark.parametrize("integration", ["midpoint", "cdf"])
@pytest.mark.parametrize("eviction", get_args(Eviction))
def test_sensitivities_are_the_slopes_of_lambda(eviction, integration):
    def growth_rate(growth):
        return model(growth, eviction=eviction, integration=integration).ipm("only").growth_rate

    cases = {
        "growth_c": lambda step: skewed(c=2 + step),
        "growth_loc": lambda step: skewed(loc=1 + step),
        "growth_log_sd": lambda step: Lognormal(np.log, 0.4 + step),
        "growth": lambda step: Increment(Normal(1 + step, 2)),
        "growth_sd": lambda step: Normal(6, 2 + step),
    }
    for label, make in cases.items():
        table = ipmvole.sensitivity(
            model(make(0), eviction=eviction, integration=integration)
        ).table
        found = table.query(f"measure == 'sensitivity' and function == '{label}'")["estimate"].sum()
        slope = (growth_rate(make(1e-5)) - growth_rate(make(-1e-5))) / 2e-5
        assert found == pytest.approx(slope, rel=1e-4, abs=1e-8), label


@pytest.mark.parametrize("eviction", ["truncate", "ends", "discrete_extrema"])
def test_contributions_add_up_with_any_family(eviction):
    before, after = RATES | {"growth": skewed()}, RATES | {"growth": skewed(0.5), "survival": 0.6}
    both = CYCLE.model({"before": before, "after": after}, eviction=eviction)
    difference = both.ipm("after").growth_rate - both.ipm("before").growth_rate
    whole = ipmvole.ltre(both, method="shapley").table.query("response == 'lambda'")
    by_size = contributions_by_mass(both, method="shapley").table.query("response == 'lambda'")
    assert whole["contribution"].sum() == pytest.approx(difference, abs=1e-7)
    assert by_size["estimate"].sum() == pytest.approx(difference, abs=1e-7)


def test_tables_show_the_mean_of_the_next_size():
    table = ipmvole.vital_rate_table(model(Increment(Lognormal(0, 1))), masses=[4])
    assert table.set_index("function")["estimate"]["growth"] == pytest.approx(4 + np.exp(0.5))


BANK = LifeCycle({"seed": None, "a": MESH}, [Survive("seed", "a", lambda r: r.up, size="first")])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Distribution(stats.gamma(2)), "without calling it"),
        (lambda: Distribution(stats.gamma, shape=2), 'needs "a", and takes "loc", "scale"'),
        (lambda: Increment(2), "Give its distribution"),
        (lambda: model(Exponential(lambda z: z - 3)), "growth.mean: the value at size 0.75"),
        (lambda: model(Distribution(stats.gamma, a=-1)), "growth: there is no .* a = -1"),
        (lambda: shares(Normal(900, 1), eviction="truncate"), "no finite density on the mesh"),
        (lambda: model(skewed(), integration="exact"), "Choose one of"),
        (lambda: BANK.model({"x": {"up": 1, "first": skewed()}}), "first is a function of the"),
        (
            lambda: CYCLE.model(
                {"x": RATES | {"growth": skewed()}, "y": RATES | {"growth": RATES["first"]}}
            ),
            '"y", growth is Normal, but Distribution',
        ),
    ],
)
def test_bad_distributions_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_change_of_skew_alone_has_a_contribution():
    def rates(skew):
        growth = Distribution(stats.pearson3, skew=skew, loc=6, scale=1.5)
        return RATES | {"growth": growth, "young": lambda z: z**3 / 400}

    both = CYCLE.model({"left": rates(-1), "right": rates(1)})
    difference = both.ipm("right").growth_rate - both.ipm("left").growth_rate
    table = ipmvole.ltre(both).table.query("response == 'lambda'").set_index("function")
    assert abs(difference) > 1e-3
    assert table.loc["growth", "contribution"] == pytest.approx(difference)
