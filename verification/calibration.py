"""The synthetic truth against van Benthem et al. (2017): python verification/calibration.py

Solves again for the calibrated numbers of `ipmvole.synthetic.TRUTH`, and prints what the stored
ones match and what they do not. Nothing is simulated. Exits with 1 if a target is missed.
"""

import sys
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import ipmvole
from ipmvole.synthetic.rates import CENTRE, TRUTH, PhaseTruth
from ipmvole.synthetic.study import MESH

Truth = Mapping[str, PhaseTruth]

# The article pools increase and peak for adult mass, and gives a range for three recruit masses.
PUBLISHED = pd.DataFrame(
    {
        "lambda": [1.54, 1.12, 0.69, 0.96],
        "mass of adults caught": [39.59, 39.59, 38.39, 36.34],
        "adult survival": [0.72, np.nan, 0.34, np.nan],
        "reproduction": [0.96, 0.93, 0.84, 0.87],
        "gain": [3.43, 3.47, 0.96, 2.78],
        "maturation": [0.53, np.nan, 0.21, np.nan],
        "fecundity": [3.25, 1.05, 0.67, 1.97],
        "recruit mass": [np.nan, np.nan, 21.83, np.nan],
        "adult recapture": [np.nan, 0.69, np.nan, 0.51],
        "juvenile recapture": [0.11, np.nan, 0.34, np.nan],
    },
    index=list(TRUTH),
)
# Each of these targets has one number of `PhaseTruth` solved for it. The other numbers are either
# published or chosen, in round figures, so that the contributions rank as the article's do.
SOLVED_FOR = {
    "lambda": "juvenile_survival",
    "mass of adults caught": "gain_slope",
    "adult survival": "adult_survival",
    "reproduction": "reproduction",
    "gain": "gain",
}
# Two cycles whose phases last as long as simulated ones usually do.
CALENDAR = np.repeat([*TRUTH, *TRUTH], [6, 2, 6, 11, 6, 3, 6, 11])


def model_of(truth: Truth) -> ipmvole.PhaseModel:
    return ipmvole.PhaseModel(rates={p: t.vital_rates() for p, t in truth.items()}, mesh=MESH)


def adult_masses(model: ipmvole.PhaseModel) -> pd.Series:
    """The expected mean mass of the adults caught in each phase, as the cycles repeat.

    A phase inherits its animals from the one before, so this is not its stable adult mass.
    """
    kernels = {phase: model.ipm(phase).kernel().to_numpy() for phase in model.rates}
    population, adults = np.ones(2 * MESH.cells), []
    for phase in np.tile(CALENDAR, 2):
        adults.append(population[MESH.cells :])
        population = kernels[phase] @ population
    by_mass = pd.DataFrame(adults[len(CALENDAR) :]).groupby(CALENDAR).sum()
    return by_mass @ MESH.midpoints / by_mass.sum(axis=1)


def values(truth: Truth) -> pd.DataFrame:
    """As `PUBLISHED`. Adults' rates are at the phase's adult mass, and maturation at `CENTRE`."""
    model, rows = model_of(truth), {}
    caught = adult_masses(model)
    for phase, rates in model.rates.items():
        mass = np.array(PUBLISHED["mass of adults caught"][phase])
        rows[phase] = {
            "lambda": model.ipm(phase).growth_rate,
            "mass of adults caught": caught[phase],
            "adult survival": rates.adult_survival(mass),
            "reproduction": rates.reproduction(mass),
            "gain": rates.growth.mean(mass) - mass,
            "maturation": rates.maturation(np.array(CENTRE)),
            "fecundity": rates.fecundity,
            "recruit mass": rates.recruit_mass.mean,
            "adult recapture": truth[phase].adult_recapture,
            "juvenile recapture": truth[phase].juvenile_recapture,
            "stable adult mass": model.ipm(phase).adult_mass,
        }
    return pd.DataFrame(rows).T.astype(float)


def solve(start: Truth) -> Truth:
    targets = PUBLISHED[list(SOLVED_FOR)].stack().dropna()
    unknowns = [(phase, SOLVED_FOR[target]) for phase, target in targets.index]

    def truth_at(numbers) -> Truth:
        truth = dict(start)
        for (phase, name), number in zip(unknowns, numbers, strict=True):
            truth[phase] = truth[phase]._replace(**{name: number})
        return truth

    def misses(numbers):
        return values(truth_at(numbers)).stack()[targets.index] / targets - 1

    first = [getattr(start[phase], name) for phase, name in unknowns]
    highest = [np.inf if name == "gain" else 1 for _, name in unknowns]
    return truth_at(least_squares(misses, first, bounds=(-1, highest), x_scale="jac").x)


def findings(table: pd.DataFrame) -> dict[str, bool]:
    """Whether each of the article's findings holds in an asymptotic LTRE's table."""
    bars = table.pivot(index=["response", "before"], columns="function", values="contribution")
    growth, mass = bars.loc["lambda"].abs(), bars.loc["adult_mass"]
    rise, fall, recovery = (
        list(growth.loc[before].sort_values(ascending=False).index)
        for before in ("trough", "increase", "decline")
    )
    return {
        "R² is above 0.95 throughout": table["r_squared"].min() > 0.95,
        "Sj and F lead the rise": set(rise[:2]) == {"Sj", "F"},
        "F, then survival and M, lead the fall": (
            fall[0] == "F" and set(fall[1:4]) == {"Sj", "Sa", "M"}
        ),
        "F, then M and Sa, lead the recovery": (
            recovery[0] == "F" and set(recovery[1:3]) == {"M", "Sa"}
        ),
        "G leads every change in adult mass": (mass.abs().idxmax(axis=1) == "G").all(),
        "M and F pull adult mass the other way": (mass[["M", "F"]].mul(mass["G"], axis=0) < 0).all(
            axis=None
        ),
        "G gives under a tenth of the contributions to λ": (
            growth["G"] < 0.1 * growth.sum(axis=1)
        ).all(),
    }


def main() -> int:
    solved = pd.DataFrame(solve(TRUTH).values(), index=list(TRUTH))[list(SOLVED_FOR.values())]
    print(f"Solved again:\n{solved.round(4).to_string()}\n")
    ours = values(TRUTH)
    both = pd.DataFrame({"truth": ours.unstack(), "published": PUBLISHED.unstack()})
    both = both.loc[ours.unstack().index]
    missed = (both["truth"] - both["published"]).abs() > 0.005
    print(both.assign(missed=missed.map({True: "MISSED", False: ""})).round(3).to_string(na_rep=""))
    table = ipmvole.ltre(model_of(TRUTH), horizons=()).table
    keys = ["response", "before", "after", "r_squared"]
    bars = table.pivot_table(index=keys, columns="function", values="contribution", sort=False)
    print(f"\n{bars.round(3).to_string()}\n")
    found = findings(table)
    for finding, holds in found.items():
        print(f"{'holds' if holds else 'MISSED':7}{finding}")
    return int(missed.any() or not all(found.values()))


if __name__ == "__main__":
    sys.exit(main())
