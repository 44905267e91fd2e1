"""How often intervals from regressions cover the truth, in synthetic censuses of a plant.

    python verification/census_coverage.py [censuses]

The plant has a seed bank and grows at two sites. Each census is fitted with five regressions. The
true model has the same mesh, so only the intervals are on trial. Half as many further censuses have
overdispersed seeds, which break the Poisson regression: with its own errors, and with robust ones.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

from ipmvole import IpmvoleWarning, ltre
from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive, from_regression
from ipmvole.perturbation import growth_rates

SITES = {"meadow": 0, "ridge": 1}
PLANT = LifeCycle(
    {"seed": None, "plant": Mesh(-2, 8, 25)},
    [
        Survive("plant", "plant", lambda r: r.survival, size="growth"),
        Reproduce("plant", "seed", lambda r: r.seeds),
        Survive("seed", "seed", lambda r: 0.4 * (1 - r.sprout)),
        Survive("seed", "plant", lambda r: 0.4 * r.sprout, size="seedling"),
    ],
)


def true_rates(ridge):
    return {
        "survival": lambda z: expit(-1 + 0.6 * z - 0.5 * ridge),
        "growth": Normal(lambda z: 1.2 + 0.7 * z - 0.2 * ridge, 0.6),
        "seeds": lambda z: np.exp(0.3 + 0.5 * z),
        "sprout": 0.2,
        "seedling": Normal(1.0, 0.5),
    }


def fitted(seed, plants, draws, overdispersed=False, errors="nonrobust"):
    rng = np.random.default_rng(seed)
    size, site = rng.uniform(0, 6, plants), rng.choice(list(SITES), plants)
    truth = true_rates(site == "ridge")
    alive = rng.binomial(1, truth["survival"](size))
    grown = np.where(alive, rng.normal(truth["growth"].mean(size), truth["growth"].sd), np.nan)
    census = pd.DataFrame({"size": size, "site": site, "alive": alive, "grown": grown})
    vigour = rng.gamma(0.25, 4, plants) if overdispersed else 1
    census["seeds"] = rng.poisson(vigour * truth["seeds"](size))
    sown = pd.DataFrame({"sprouted": rng.binomial(1, truth["sprout"], plants)})
    seedlings = pd.DataFrame({"first": rng.normal(1.0, 0.5, plants // 10)})
    by_site = {
        "survival": smf.logit("alive ~ size + site", census).fit(disp=False),
        "growth": smf.ols("grown ~ size + site", census).fit(),
    }
    seeds = smf.poisson("seeds ~ size", census).fit(disp=False, cov_type=errors)
    shared = {
        "seeds": from_regression(seeds),
        "sprout": from_regression(smf.logit("sprouted ~ 1", sown).fit(disp=False)),
        "seedling": from_regression(smf.ols("first ~ 1", seedlings).fit()),
    }
    rates = {
        name: {rate: from_regression(fit, at={"site": name}) for rate, fit in by_site.items()}
        | shared
        for name in SITES
    }
    return PLANT.model(rates, draws=draws, seed=seed)


def intervals(model, contributions):
    """`estimate`, `low` and `high` of λ at each site; then of the contributions to λ."""
    table = growth_rates(model).table.set_index("phase")
    if contributions:
        parts = ltre(model).table.query("response == 'lambda'").set_index("function")
        parts = parts.rename(columns={"contribution": "estimate"})
        table = pd.concat([table, parts.loc[["survival", "growth"]]])
    return table[["estimate", "low", "high"]]


def coverage(censuses, plants=300, draws=200, contributions=True, **options):
    truth = PLANT.model({name: true_rates(ridge) for name, ridge in SITES.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IpmvoleWarning)
        true = intervals(truth, contributions)["estimate"]
        models = (fitted(seed, plants, draws, **options) for seed in range(censuses))
        found = [intervals(model, contributions) for model in models]
    covered = np.mean([(one["low"] <= true) & (true <= one["high"]) for one in found], axis=0)
    return pd.DataFrame(
        {
            "truth": true,
            "bias": np.mean([one["estimate"] - true for one in found], axis=0),
            "width": np.mean([one["high"] - one["low"] for one in found], axis=0),
            "covered": covered,
            "standard_error": np.sqrt(covered * (1 - covered) / censuses),
        }
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    print(coverage(count).round(4), flush=True)
    for errors in ("nonrobust", "HC0"):
        table = coverage(count // 2, contributions=False, overdispersed=True, errors=errors)
        print(f"\nOverdispersed seeds, {errors} errors\n{table.round(4)}", flush=True)
