"""Do the fit tests keep their size and detect faults? Does selection find what is there?

    python verification/diagnostics.py --studies 100

The model has none of the optional parts, and its search drops weak terms. Exits with 1 on a miss.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import ipmvole
from ipmvole.data_schema.settings.model import PLAIN_MODEL
from ipmvole.workers import map_tasks

# The share of studies in which each should happen. A test of size 5% stays below 11% in 100
# studies 99 times in 100. AICc admits an absent term of one parameter 16% of the time.
PASS_MARKS = {
    "clean: transients": (0.0, 0.11),
    "clean: trap response": (0.0, 0.11),
    "clean: variation in time": (0.0, 0.11),
    "clean: overall": (0.0, 0.11),
    "20% transients: transients": (0.8, 1.0),
    "trap-shy: trap response": (0.8, 1.0),
    "present: survival mass": (0.9, 1.0),
    "present: maturation phase": (0.9, 1.0),
    "present: recapture stage:phase": (0.9, 1.0),
    "present: reproduction mass": (0.9, 1.0),
    "present: growth phase": (0.9, 1.0),
    "absent: maturation mass:phase": (0.0, 0.25),
    "absent: reproduction mass:phase": (0.0, 0.25),
    "absent: reproduction spline(mass)": (0.0, 0.25),
    "absent: growth spline(mass)": (0.0, 0.25),
}


def with_transients(study: ipmvole.Study, share: float, seed: int) -> ipmvole.Study:
    """This share of the animals leaves for good after its first capture."""
    captures = study.captures
    animal = pd.factorize(captures["id"])[0]
    leaves = np.random.default_rng(seed).random(animal.max() + 1) < share
    return replace(study, captures=captures[~(leaves[animal] & captures["id"].duplicated())])


def with_trap_shyness(study: ipmvole.Study, share: float, seed: int) -> ipmvole.Study:
    """This share of the captures that follow a capture one step earlier does not happen."""
    follows = (study.captures.groupby("id")["step"].diff() == 1).to_numpy()
    missed = follows & (np.random.default_rng(seed).random(len(follows)) < share)
    for row in np.flatnonzero(missed):
        missed[row] = not missed[row - 1]
    return replace(study, captures=study.captures[~missed])


def one_study(seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    study = ipmvole.simulate_study(seed=seed).study()
    fit = partial(ipmvole.fit, draws=0, recruitment="balance")
    models = {
        "clean": fit(study, **PLAIN_MODEL),
        "20% transients": fit(with_transients(study, 0.2, seed), selection="none"),
        "trap-shy": fit(with_trap_shyness(study, 0.5, seed), selection="none"),
    }
    tests = {k: m.diagnostics["goodness_of_fit"].set_index("test") for k, m in models.items()}
    found = {"mean overdispersion, clean": tests["clean"].loc["overall", "overdispersion"]}
    for check in PASS_MARKS:
        case, what = check.split(": ")
        if case in tests:
            found[check] = tests[case].loc[what, "p"] < 0.05
        else:
            response, term = what.split()
            found[check] = term in models["clean"].formulas[response].split(" + ")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    seeds = range(2001, 2001 + options.studies)
    shares = pd.DataFrame(map_tasks(one_study, seeds, jobs=options.jobs, label="Studies")).mean()
    print(shares.round(3).to_string())
    missed = [
        check for check, (low, high) in PASS_MARKS.items() if not low <= shares[check] <= high
    ]
    print("Missed:", "; ".join(missed) or "none")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
