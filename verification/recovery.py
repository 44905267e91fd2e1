"""How close do estimates come to the truth, and what does carrying mass forward cost?

    python verification/recovery.py

Exits with 1 if the mean error over the large studies misses a pass mark, or if fewer than four
in five of them meet each one singly.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import ipmvole
from ipmvole.data_schema.settings.model import PLAIN_MODEL
from ipmvole.synthetic import CENTRE, TRUTH
from ipmvole.workers import map_tasks

BARS = {f"contributions to growth, {horizon}": horizon for horizon in ("asymptotic", "4", "1")}
PASS_MARKS = {"lambda": 0.05, **dict.fromkeys(BARS, 0.06), "Sj at 21 g": 0.03}


def measures(model: ipmvole.PhaseModel) -> dict[str, np.ndarray]:
    result = ipmvole.ltre(model)
    bars = result.table.query("response == 'lambda'").set_index("horizon")["contribution"]
    return {
        "lambda": result.phases["lambda"].to_numpy(),
        **{name: bars[horizon].to_numpy() for name, horizon in BARS.items()},
        "Sj at 21 g": np.array([r.juvenile_survival(np.array(21.0)) for r in model.rates.values()]),
    }


def large_study(seed: int) -> dict[str, np.ndarray]:
    """The errors of each kind, in a study of eight times the usual size."""
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    simulated = ipmvole.simulate_study(seed=seed, scale=8)
    true = measures(simulated.truth)
    model = ipmvole.fit(simulated.study(), draws=0, recruitment="balance", **PLAIN_MODEL)
    fitted = measures(model)
    return {name: fitted[name] - true[name] for name in true}


def increase_phase(model: ipmvole.PhaseModel, juvenile_recapture: float) -> dict[str, float]:
    rates = model.rates["increase"]
    return {
        "Sj at 21 g": float(rates.juvenile_survival(np.array(21.0))),
        "Sa at 25 g": float(rates.adult_survival(np.array(25.0))),
        "juvenile recapture": juvenile_recapture,
        "F": rates.fecundity,
        "lambda": model.ipm("increase").growth_rate,
    }


def both_ways(seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    simulated = ipmvole.simulate_study(seed=seed)
    found = {"truth": increase_phase(simulated.truth, TRUTH["increase"].juvenile_recapture)}
    study = simulated.study()
    # The starting model of survival contains the truth only when mass is centred as it is there.
    ways = {
        "summed": {"mass_centre": CENTRE},
        "carried": {"mass_centre": CENTRE, "unseen_mass": "carry"},
        "summed, default centre": {},
    }
    for way, settings in ways.items():
        model = ipmvole.fit(study, draws=0, selection="none", recruitment="balance", **settings)
        found[way] = increase_phase(model, expit(model.parameters.estimate["recapture: intercept"]))
    return pd.DataFrame(found)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", type=int, default=20, help="studies of eight times the size")
    parser.add_argument("--usual", type=int, default=100, help="studies of the usual size")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    usual = map_tasks(
        both_ways, range(1001, 1001 + options.usual), jobs=options.jobs, label="Usual"
    )
    print("Increase phase, usual size:")
    print(pd.concat(usual).groupby(level=0, sort=False).agg(["mean", "std"]).round(3).to_string())
    seeds = range(1, 1 + options.large)
    studies = map_tasks(large_study, seeds, jobs=options.jobs, label="Large")
    signed = {name: np.array([study[name] for study in studies]) for name in PASS_MARKS}
    errors = pd.DataFrame({name: np.abs(values).max(axis=1) for name, values in signed.items()})
    marks = pd.Series(PASS_MARKS)
    table = errors.agg(["mean", "max"]).T.assign(mark=marks, within=(errors <= marks).mean())
    table["largest_bias"] = [np.abs(values.mean(axis=0)).max() for values in signed.values()]
    table["largest_sd"] = [values.std(axis=0, ddof=1).max() for values in signed.values()]
    print("\nLargest error in a study, eight times the size:")
    print(table.round(3).to_string())
    return int(((table["mean"] > marks) | (table["within"] < 0.8)).any())


if __name__ == "__main__":
    sys.exit(main())
