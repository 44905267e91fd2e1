"""Do the contributions to counted growth and to mass change match the true population's?

    python verification/counted_growth.py --sets clean --studies 40
    python verification/counted_growth.py --sets troubled --studies 20

The truth is worked out the slow way from every birth, death and arrival of each synthetic study.
The fit is conditioned on first capture. Exits with 1 if the 95% intervals, pooled over a family,
cover the truth outside 90-98% of the time.
"""

import argparse
import sys
import warnings
from itertools import combinations
from math import factorial
from typing import Any

import joblib
import pandas as pd

import ipmvole
from ipmvole.synthetic.study import SyntheticStudy

COVERAGE = (0.90, 0.98)
FACTORS = ("Sj", "Sa", "R", "F", "I", "stages", "masses")
TROUBLES = {"session_sd": 0.6, "visitors": 0.2, "catchability": 1.0, "immigrants": 0.05}
# Options of `simulate_study`, and of `fit`.
SETS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "clean": ({"immigrants": 0.05}, {"selection": "none"}),
    "troubled": (TROUBLES, {}),
}


class TruePhase:
    """The true males at the start (`now`) and at the end (`then`) of a phase's steps."""

    def __init__(self, simulated: SyntheticStudy, phase: str) -> None:
        males, phases = simulated._males, simulated.sessions["phase"][:-1]
        steps = phases.index[phases == phase]
        self.now, self.then = (males[males["step"].isin(steps + lag)] for lag in (0, 1))
        self.juveniles, self.adults = self.now[~self.now["adult"]], self.now[self.now["adult"]]
        self.curves, self.growth = simulated.truth.rates[phase], len(self.then) / len(self.now)
        self.fecundity = self.then["recruit"].sum() / self.adults["reproductive"].sum()
        self.entries = self.then["immigrant"].sum() / len(self.now)

    def rate(self, name: str, masses: "TruePhase") -> float:
        """The share that did survive or breed, moved along the true curve to other masses."""
        own, other = (one.juveniles if name == "Sj" else one.adults for one in (self, masses))
        curve: Any = self.curves[name]
        moved = curve(other["mass"].to_numpy()).mean() - curve(own["mass"].to_numpy()).mean()
        return float(own["reproductive" if name == "R" else "survived"].mean() + moved)

    def mass_change(self) -> dict[str, float]:
        survivors = self.adults[self.adults["survived"]]
        residents = self.now[self.now["survived"] & (self.now["adult"] | self.now["matured"])]
        means = pd.Series(
            {
                "": self.adults["mass"].mean(),
                "selective survival": survivors["mass"].mean(),
                "body growth": survivors["next_mass"].mean(),
                "newly mature": residents["next_mass"].mean(),
                "immigrants": self.then.loc[self.then["adult"], "mass"].mean(),
            }
        )
        return {str(factor): change for factor, change in means.diff().iloc[1:].items()}


def true_contributions(before: TruePhase, after: TruePhase) -> dict[str, float]:
    ends = (before, after)
    rates = {(n, a, b): a.rate(n, b) for n in FACTORS[:3] for a in ends for b in ends}

    def growth(switched: tuple[str, ...]) -> float:
        of = {factor: after if factor in switched else before for factor in FACTORS}
        sj, sa, r = (rates[name, of[name], of["masses"]] for name in FACTORS[:3])
        adults = len(of["stages"].adults) / len(of["stages"].now)
        return float((1 - adults) * sj + adults * (sa + r * of["F"].fecundity) + of["I"].entries)

    count = len(FACTORS)
    return {
        factor: sum(
            (growth((*others, factor)) - growth(others))
            * (factorial(size) * factorial(count - size - 1) / factorial(count))
            for size in range(count)
            for others in combinations([f for f in FACTORS if f != factor], size)
        )
        for factor in FACTORS
    }


def compare(simulated: SyntheticStudy, model: ipmvole.Model) -> pd.DataFrame:
    """Each estimate and interval beside its truth, by `family`, `factor` and `place`."""
    true = {phase: TruePhase(simulated, phase) for phase in model.rates}
    growth, mass = ipmvole.counted_growth(model), ipmvole.mass_change(model)
    rows = []
    for before, after, _, _, *total in growth.differences.to_numpy():
        place, change = f"{before}>{after}", true[after].growth - true[before].growth
        rows.append(("totals", "change in growth", place, change, *total))
        bars = growth.table.set_index(["before", "after", "factor"]).T
        for factor, truth in true_contributions(true[before], true[after]).items():
            rows.append(("counted growth", factor, place, truth, *bars[before, after, factor]))
    bars, phases = mass.table.set_index(["phase", "factor"]).T, mass.phases.set_index("phase")
    for phase, one in true.items():
        for factor, truth in one.mass_change().items():
            rows.append(("mass change", factor, phase, truth, *bars[phase, factor]))
        steps = simulated.sessions.index[simulated.sessions["phase"] == phase]
        adults = simulated._males[simulated._males["step"].isin(steps)].query("adult")
        observed = phases.filter(like="adult_mass").loc[phase]
        rows.append(("totals", "mean adult mass", phase, adults["mass"].mean(), *observed))
    columns = ["family", "factor", "place", "truth", "estimate", "low", "high"]
    return pd.DataFrame(rows, columns=columns)


def one_study(name: str, seed: int, draws: int) -> pd.DataFrame:
    options, settings = SETS[name]
    settings = {"recruitment": "balance", **settings}
    simulated = ipmvole.simulate_study(seed=seed, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        model = ipmvole.fit(simulated.study(), draws=draws, seed=seed, **settings)
        return compare(simulated, model).assign(seed=seed)


def summarise(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`z` is an error over the standard error that its interval implies; its RMS should be 1."""
    table = table.dropna().assign(error=lambda t: t["estimate"] - t["truth"])
    z = table["error"] / ((table["high"] - table["low"]) / 3.92)
    table = table.assign(covered=table["truth"].between(table["low"], table["high"]), z=z)
    # Errors cancel round a cycle of transitions, so bias is taken for each place on its own.
    table["bias"] = table.groupby(["family", "factor", "place"])["error"].transform("mean").abs()
    return table.groupby(by, sort=False).agg(
        values=("covered", "size"),
        coverage=("covered", "mean"),
        rms_truth=("truth", lambda x: (x**2).mean() ** 0.5),
        rms_error=("error", lambda x: (x**2).mean() ** 0.5),
        largest_bias=("bias", "max"),
        rms_z=("z", lambda x: (x**2).mean() ** 0.5),
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--studies", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--save", help="a CSV file for every estimate and its truth")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.studies)
    tables, missed = {}, False
    for name in options.sets:
        tasks = (joblib.delayed(one_study)(name, seed, options.draws) for seed in seeds)
        table = tables[name] = pd.concat(joblib.Parallel(options.jobs)(tasks))
        families = summarise(table, ["family"])
        print(f"\n===== {name}: {options.studies} synthetic studies with {SETS[name][0]}")
        for shown in (summarise(table, ["family", "factor"]), families):
            print(shown.round(3).to_string(), end="\n\n")
        missed |= not families["coverage"].between(*COVERAGE).all()
    if options.save:
        pd.concat(tables, names=["set"]).droplevel(1).to_csv(options.save)
    print("MISSED the coverage mark" if missed else "Met the coverage mark")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
