"""On the real studies: does the fit reach one optimum from scattered starts, and does it fit?

    python verification/real_studies.py SHARED

SHARED is the folder that holds data/mosa and data/portal. Each start draws the parameters of the
optional parts from their priors, moves every coefficient by about two standard errors, and sets the
session effects to zero. Exits with 1 if one ends better than the fit that a run reports.
"""

import argparse
import sys
import tomllib
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ipmvole
from ipmvole.fitting.likelihood.parts import priors_of
from ipmvole.fitting.prepared import prepare
from ipmvole.fitting.sequence import fit_all, multistate_problem
from ipmvole.workers import map_tasks

EXAMPLES = Path(__file__).parents[1] / "examples"
SAME = 0.1
"""In -2 log L."""


def read(name: str, shared: Path) -> ipmvole.Study:
    if name == "MOSA":
        captures = shared / "data/mosa/mosa_Feb2023_flags.csv"
        return ipmvole.read_study(captures, config=EXAMPLES / "mosa.toml")
    config = tomllib.loads((EXAMPLES / "portal.toml").read_text("utf-8"))
    config["select"]["where"] = {"species": [name]}
    return ipmvole.read_study(shared / "data/portal/Portal_rodent.csv", config=config)


def fit_tests(table: pd.DataFrame) -> dict[str, float]:
    tests = table.set_index("test")
    found = {f"{test} z": tests["z"][test] for test in ("transients", "trap response")}
    return found | {"overdispersion": tests["overdispersion"]["overall"]}


def one_study(name: str, shared: Path, starts: int) -> dict[str, float]:
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    study, rng = read(name, shared), np.random.default_rng(0)
    plain = ipmvole.fit(study, draws=0, selection="none").diagnostics["goodness_of_fit"]
    data = prepare(study)
    plans = data.plans()
    fits = fit_all(data, plans, 1)
    variables = {response: plan.variables for response, plan in plans.items()}
    problem = multistate_problem(data, fits.choices["growth"].fit, fits.mesh, variables)
    best, gaps = fits.structure.choice.compared, []
    for _ in range(starts):
        start = {k: rng.normal(v, 2 * best.variance(k) ** 0.5) for k, v in best.estimate.items()}
        start |= {key: rng.normal(*prior) for key, prior in priors_of(best.parts).items()}
        effects = replace(best.effects, values=0 * best.effects.values)
        other = problem.fit(best.formulas, replace(best, estimate=start, effects=effects))
        gaps.append(other.neg2_log_lik + other.penalty - best.neg2_log_lik - best.penalty)
    return {
        **{f"plain: {test}": value for test, value in fit_tests(plain).items()},
        **{f"chosen: {test}": value for test, value in fit_tests(fits.goodness).items()},
        **{
            f"SD {n}": sd
            for n, sd in zip(
                best.effects.varying, fits.structure.choice.fit.effects.sd, strict=True
            )
        },
        "abundance beside one class": fits.abundance_ratio or np.nan,
        "starts at the same optimum": int((np.abs(gaps) < SAME).sum()),
        "least gap": min(gaps),
        "largest gap": max(gaps),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--studies", nargs="+", default=["MOSA", "DM", "DO", "PB", "PP"])
    parser.add_argument("--starts", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    task = partial(one_study, shared=options.shared, starts=options.starts)
    found = map_tasks(task, options.studies, jobs=options.jobs, label="Studies")
    table = pd.DataFrame(found, options.studies)
    print(table.T.round(2).to_string())
    return int((table["least gap"] < -SAME).any())


if __name__ == "__main__":
    sys.exit(main())
