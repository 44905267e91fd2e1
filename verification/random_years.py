"""How often the intervals of random years hold the truth, in synthetic censuses of a plant.

    python verification/random_years.py [censuses]

Each census has 12 years of 100 plants. Survival, growth and seeds vary between years, and are
fitted as mixed models. The truth is that of the years that the census had.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from ipmvole import InputError
from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive, phases_from_regressions
from ipmvole.perturbation import growth_rates, random_ltre, stochastic_growth

YEARS, PLANTS, DRAWS = 12, 100, 100
PLANT = LifeCycle(
    {"plant": Mesh(-2, 8, 25)},
    [
        Survive("plant", "plant", lambda r: r.survival, size="growth"),
        Reproduce("plant", "plant", lambda r: 0.15 * r.seeds, size="seedling"),
    ],
)
SEEDLING = {"seedling": Normal(1, 0.5)}


def true_rates(survival, growth, seeds):
    return SEEDLING | {
        "survival": lambda z: expit(-1 + 0.6 * z + survival),
        "growth": Normal(lambda z: 1.2 + 0.7 * z + growth, 0.6),
        "seeds": lambda z: np.exp(0.5 * z + seeds),
    }


def year_of(rates, generator):
    size = generator.uniform(0, 6, PLANTS)
    alive = generator.binomial(1, rates["survival"](size))
    grown = np.where(alive, generator.normal(rates["growth"].mean(size), 0.6), np.nan)
    seeds = generator.poisson(rates["seeds"](size))
    return pd.DataFrame({"size": size, "alive": alive, "grown": grown, "seeds": seeds})


def fitted(census, seed):
    def variational(kind, formula):
        model = kind.from_formula(formula, {"year": "0 + C(year)"}, census)
        return model.fit_vb(sd=np.full(len(model.names), 0.5))

    fits = {
        "survival": variational(sm.BinomialBayesMixedGLM, "alive ~ size"),
        "growth": smf.mixedlm("grown ~ size", census.dropna(), groups="year").fit(method="powell"),
        "seeds": variational(sm.PoissonBayesMixedGLM, "seeds ~ size"),
    }
    return PLANT.model(phases_from_regressions(fits | SEEDLING, "year"), draws=DRAWS, seed=seed)


def results(model):
    shares = random_ltre(model)
    tables = {
        "λ of each year": growth_rates(model).table,
        "stochastic growth": stochastic_growth(model, steps=200).table,
        "variance of λ": shares.variance.rename(columns={"variance": "estimate"}),
        "contributions to it": shares.table.query("function != 'seedling'")
        .sort_values("function")
        .rename(columns={"contribution": "estimate"}),
    }
    joined = pd.concat(tables, names=["quantity", "row"])
    return joined[["estimate", "low", "high"]].reset_index("row", drop=True)


def main(count):
    rows, refused = [], 0
    for seed in range(count):
        generator = np.random.default_rng(seed)
        truth = [true_rates(*generator.normal(0, [0.5, 0.15, 0.4])) for _ in range(YEARS)]
        census = pd.concat(
            [year_of(rates, generator).assign(year=year) for year, rates in enumerate(truth)],
            ignore_index=True,
        )
        try:
            found = results(fitted(census, seed))
        except InputError:
            refused += 1
            continue
        true = results(PLANT.model({str(year): rates for year, rates in enumerate(truth)}))
        rows.append(found.assign(truth=true["estimate"].to_numpy()))
    table = pd.concat(rows)
    table["covered"] = table["truth"].between(table["low"], table["high"])
    print(f"{len(rows)} censuses; {refused} more had a fit that was refused.")
    print(table.groupby("quantity", sort=False)[["covered", "estimate", "truth"]].mean().round(4))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
