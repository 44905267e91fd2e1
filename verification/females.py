"""Pregnancy of a quarter of body mass in synthetic voles: python -m verification.females [STUDIES]

Each study is fitted with no pregnancy in the masses, with pregnancy that is recorded, and with
pregnancy that is ignored. Every second study has no stage column. The errors are against the true
rates, and are means over the four phases. Exits with 1 unless, where pregnancy is recorded, every
mean error is within two standard errors of zero, or of that without pregnancy.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ipmvole
from ipmvole.perturbation import growth_rates, stable_structure
from tests.data_schema.records.pregnancy import females

MASS = np.array([38.0])


def measures(model):
    rates = model.rates.values()
    stable = stable_structure(model, draws=0).table.query(
        "quantity == 'share' and stage == 'adult'"
    )
    sums = stable.assign(mass=stable["mass"] * stable["estimate"]).groupby("phase").sum()
    return pd.Series(
        {
            "growth at 38 g": np.mean([one.growth.mean(MASS) for one in rates]),
            "R at 38 g": np.mean([one.reproduction(MASS) for one in rates]),
            "stable adult mass": (sums["mass"] / sums["estimate"]).mean(),
            "lambda": growth_rates(model, draws=0).table["estimate"].mean(),
        }
    )


def errors(seed):
    synthetic = ipmvole.simulate_study(seed=seed, months=120)
    found = {}
    for pregnancy in "absent", "recorded", "ignored":
        study = females(synthetic, pregnancy, stage=seed % 2 == 0)
        found[pregnancy] = measures(ipmvole.fit(study, draws=0, selection="none")) - measures(
            synthetic.truth
        )
    print(f"seed {seed}\n{pd.DataFrame(found).round(3)}", flush=True)
    return pd.DataFrame(found)


def main(studies=12):
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    table = pd.concat([errors(seed) for seed in range(100, 100 + studies)])
    table["recorded - absent"] = table["recorded"] - table["absent"]
    mean, error = table.groupby(level=0).mean(), table.groupby(level=0).sem()
    print(f"Mean errors\n{mean.round(3)}\nTheir standard errors\n{error.round(3)}")
    unbiased = (mean.abs() < 2 * error)[["recorded", "recorded - absent"]].any(axis=1)
    return 0 if unbiased.all() else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
