"""Are the slopes of drivers covered, and are drivers that do nothing left alone?

    python verification/drivers.py --save studies
    python verification/drivers.py --sets none --studies 5

Each synthetic study has one phase, and is trapped monthly for four years. In the set "effects",
fecundity rises with the rain of the month before, and survival falls with density. In "none"
neither does anything, and a constant number of immigrants keeps the numbers level. Rain is
autocorrelated in both. With --save, studies already in that folder are not fitted again. Exits
with 1 unless the slopes are covered 90-98% of the time, and a driver that does nothing is called
real at most 10% of the time, allowing two Monte Carlo errors.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import ipmvole
from ipmvole.counted.drivers.effects import effects
from ipmvole.synthetic.seasonal import MonthRates, follow

SLOPES = {"effects": (0.4, -0.8), "none": (0.0, 0.0)}
"""Of log fecundity on rain, and of logit survival on log abundance."""
STUDIES = {"effects": 40, "none": 60}
AUTOCORRELATION, SESSION_SD, COVERAGE, FALSE_ALARMS = 0.7, 0.25, (0.9, 0.98), 0.1
FORMULAS = {
    "survival": "stage + mass + log_abundance",
    "fecundity": "lag(rain, 1)",
    "recapture": "stage",
    "maturation": "1",
    "reproduction": "1",
    "growth": "mass",
}


def study_of(seed: int, name: str, months: int = 48, usual: int = 60) -> ipmvole.Study:
    on_rain, on_density = SLOPES[name]
    rng, rain = np.random.default_rng([seed, 1]), [0.0]
    for noise in rng.normal(0, np.sqrt(1 - AUTOCORRELATION**2), months + 11):
        rain.append(AUTOCORRELATION * rain[-1] + noise)

    def rates(step: int, animals: int) -> tuple[str, MonthRates]:
        survival = expit(logit([0.6, 0.7]) + on_density * np.log(max(animals, 1) / usual))
        if name == "none":
            return "all", MonthRates(*survival, fecundity=0.7, immigrants=0.13 * usual)
        return "all", MonthRates(*survival, fecundity=1.2 * np.exp(on_rain * rain[step + 11]))

    followed = follow(rates, months=months, founders=usual, seed=seed, session_sd=SESSION_SD)
    dates = pd.date_range("2000-05-01", periods=months + 12, freq="MS") + pd.Timedelta(days=14)
    return ipmvole.read_study(
        followed.captures.assign(phase="all"),
        covariates=pd.DataFrame({"date": dates, "rain": rain}),
        config={"model": {"synthetic": True, "formulas": FORMULAS}},
    )


def one_study(seed: int, name: str) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        model = ipmvole.fit(study_of(seed, name), draws=0, selection="none", mesh_cells=30)
        result = effects(model)
    truth = dict(zip(["fecundity", "survival"], SLOPES[name], strict=True))
    drifts = any(note.topic == "density" and note.level == "warning" for note in result.notes)
    table = result.table[result.table["response"].isin(list(truth))]
    return table.assign(truth=table["response"].map(truth), drifts=drifts, set=name, seed=seed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=list(SLOPES), default=list(SLOPES))
    parser.add_argument("--studies", type=int, help="in each set; by default 40 and 60")
    parser.add_argument("--save", type=Path)
    options, tables = parser.parse_args(), []
    for name in options.sets:
        for seed in range(101, 101 + (options.studies or STUDIES[name])):
            path = options.save and options.save / f"drivers-{name}-{seed}.csv"
            tables.append(pd.read_csv(path) if path and path.exists() else one_study(seed, name))
            if path:
                path.parent.mkdir(exist_ok=True)
                tables[-1].to_csv(path, index=False)
    rows = pd.concat(tables, ignore_index=True)
    rows["covered"] = rows["truth"].between(rows["low"], rows["high"])
    groups = rows.groupby(["set", "term"])
    summary = (
        groups[["truth", "estimate", "covered", "drifts"]].mean().assign(studies=groups.size())
    )
    print(summary.round(3))
    passed = True
    for (name, _), row in summary.iterrows():
        low, high = COVERAGE if name == "effects" else (1 - FALSE_ALARMS, 1.0)
        low, high = (
            p + sign * 2 * np.sqrt(p * (1 - p) / row["studies"])
            for p, sign in ((low, -1), (high, 1))
        )
        passed &= bool(low <= row["covered"] <= high)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
