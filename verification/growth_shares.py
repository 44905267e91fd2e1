"""Do the shares of the variation in growth find the one cause of a synthetic cycle?

    python verification/growth_shares.py --save studies

Each study has three cycles of three years, trapped monthly, in which only survival or only
fecundity changes. The change is gradual, so no set of phases describes it. The records have no
column of phase or stage, and are fitted on default settings. The truth is worked out the slow way,
from every animal of the population. With --save, studies already in that folder are not fitted
again. Exits with 1 unless the largest share is that of the cause in 9 studies of 10, and intervals
cover the true shares 88-98% of the time, allowing two Monte Carlo errors.
"""

import argparse
import sys
import tempfile
import warnings
from math import log, prod
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import special

import ipmvole
from ipmvole._types import Array

CAUSES = ("survival", "reproduction")
FACTORS = ("Sj", "Sa", "R", "F", "I", "stages", "masses")
COVERAGE, LEAST_NAMED = (0.88, 0.98), 0.9
PERIOD, USUAL_NUMBER, IMMIGRANTS = 36, 80, 0.02


def survival(mass: Array, adult: Array | bool, level: float) -> Array:
    return special.expit(0.9 + 0.3 * adult + 0.2 * (mass - 35) / 10 + level)


def reproduction(mass: Array) -> Array:
    return special.expit(0.8 + 0.5 * (mass - 35) / 10)


def simulate(cause: str, seed: int, months: int) -> pd.DataFrame:
    """A row for every animal and `step`, with its fate and whether it was `caught`."""
    rng, steps, numbered = np.random.default_rng([seed, CAUSES.index(cause)]), [], 0

    def entries(count: int, adult: bool) -> pd.DataFrame:
        nonlocal numbered
        numbered += count
        mass = rng.normal(36, 4, count) if adult else rng.normal(20, 2.5, count)
        ids = np.arange(numbered - count, numbered)
        return pd.DataFrame({"id": ids, "mass": mass, "adult": adult, "new": True})

    now = pd.concat([entries(50, True), entries(30, False)], ignore_index=True)
    for step in range(months):
        mass, adult, count = now["mass"].to_numpy(), now["adult"].to_numpy(), len(now)
        # The cause also pulls numbers towards the course of the cycle, which keeps them bounded.
        angle = 2 * np.pi * step / PERIOD
        pull = np.sin(angle) - log(count / USUAL_NUMBER)
        level = 0.8 * np.cos(angle) + 0.4 * pull + rng.normal(0, 0.2)
        on_survival, on_fecundity = (level, 0.0) if cause == "survival" else (0.0, level)
        now = now.assign(
            step=step,
            level=on_survival,
            reproductive=adult & (rng.random(count) < reproduction(mass)),
            survived=rng.random(count) < survival(mass, adult, on_survival),
            caught=rng.random(count) < special.expit(adult - 0.5 + rng.normal(0, 0.3)),
        )
        steps.append(now)
        grown = now[["id"]].assign(
            mass=mass + 0.4 * (38 - mass) + rng.normal(0, 2.5, count),
            adult=adult | (rng.random(count) < 0.5),
            new=False,
        )
        born = rng.poisson(0.55 * np.exp(on_fecundity) * now["reproductive"].sum())
        arrivals = entries(born, False), entries(rng.poisson(IMMIGRANTS * count), True)
        now = pd.concat([grown[now["survived"]], *arrivals], ignore_index=True)
    return pd.concat(steps, ignore_index=True)


def export(animals: pd.DataFrame) -> pd.DataFrame:
    caught = animals[animals["caught"]]
    months = pd.date_range("2001-01-01", periods=animals["step"].max() + 1, freq="MS")
    return pd.DataFrame(
        {
            "id": [f"synthetic-{number}" for number in caught["id"]],
            "date": (months + pd.Timedelta(days=14)).strftime("%Y-%m-%d")[caught["step"]],
            "mass": caught["mass"].round().to_numpy(),
            "reproductive": caught["reproductive"].to_numpy(int),
        }
    )


def _true_counts(animals: pd.DataFrame) -> pd.DataFrame:
    """By step. A column "of" a rate is its animals, times the effect of their masses on it."""
    starts = animals[animals["step"] < animals["step"].max()]
    usual = {stage: rows["mass"].to_numpy() for stage, rows in starts.groupby("adult")}
    rows = []
    for step, now in starts.groupby("step"):
        young, old, level = now[~now["adult"]], now[now["adult"]], now["level"].iloc[0]
        new = animals[animals["step"].sub(1).eq(step) & animals["new"]]
        masses = young["mass"].to_numpy(), old["mass"].to_numpy()
        rows.append(
            {
                "young": len(young),
                "old": len(old),
                "young left": young["survived"].sum(),
                "old left": old["survived"].sum(),
                "parents": old["reproductive"].sum(),
                "recruits": (~new["adult"]).sum(),
                "immigrants": new["adult"].sum(),
                "of Sj": survival(masses[0], False, level).sum()
                / survival(usual[False], False, level).mean(),
                "of Sa": survival(masses[1], True, level).sum()
                / survival(usual[True], True, level).mean(),
                "of R": reproduction(masses[1]).sum() / reproduction(usual[True]).mean(),
            }
        )
    return pd.DataFrame(rows).astype(float)


def _products(counts: "pd.Series[float]") -> list[dict[str, float]]:
    """Growth as the sum of four products, each with its factors by name."""
    young, old, total = counts["young"], counts["old"], counts["young"] + counts["old"]

    def rate(name: str, column: str, of: float) -> dict[str, float]:
        masses = counts[f"of {name}"] / of
        return {"stages": of / total, name: counts[column] / of / masses, "masses": masses}

    return [
        rate("Sj", "young left", young),
        rate("Sa", "old left", old),
        rate("R", "parents", old) | {"F": counts["recruits"] / counts["parents"]},
        {"I": counts["immigrants"] / total},
    ]


def true_shares(animals: pd.DataFrame) -> "pd.Series[float]":
    """By scale and factor, as `ipmvole.growth_shares` defines them."""
    counts = _true_counts(animals)
    average = (counts.sum() / (counts["young"] + counts["old"]).sum()).clip(lower=1e-12)
    usual = _products(average)
    usual_growth, rows = sum(prod(one.values()) for one in usual), []
    for _, step in counts.iterrows():
        products, parts = _products(step + average), dict.fromkeys(FACTORS, 0.0)
        growth = sum(prod(one.values()) for one in products)
        to_log = log(growth / usual_growth) / (growth - usual_growth)
        for own, mean in zip(products, usual, strict=True):
            logs = {name: log(own[name] / mean[name]) for name in own}
            change = prod(own.values()) - prod(mean.values())
            for name in own:
                parts[name] += to_log * change * logs[name] / (sum(logs.values()) or 1)
        rows.append(parts)
    by_step = pd.DataFrame(rows)
    shares = {}
    for scale, table in {"step": by_step, "year": by_step.rolling(12).sum().dropna()}.items():
        whole = table.sum(axis=1)
        shares |= {(scale, name): table[name].cov(whole) / whole.var() for name in FACTORS}
    return pd.Series(shares)


def one_study(cause: str, seed: int, months: int, draws: int) -> pd.DataFrame:
    """Each share beside its `truth`, and whether the largest process of its scale is the cause."""
    animals = simulate(cause, seed, months)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        model = ipmvole.fit(ipmvole.read_study(export(animals)), draws=draws, seed=seed)
        found = ipmvole.growth_shares(model)
    largest = found.processes.sort_values("share").groupby("scale")["process"].last()
    table = found.table.set_index(["scale", "factor"]).assign(truth=true_shares(animals))
    table = table.dropna(subset="truth").reset_index()
    return table.assign(named=table["scale"].map(largest) == cause, cause=cause, seed=seed)


def _record(cause: str, seed: int, path: Path, months: int, draws: int) -> None:
    # An interrupted run must not leave half a record.
    one_study(cause, seed, months, draws).to_csv(path.with_suffix(".part"), index=False)
    path.with_suffix(".part").replace(path)


def summarise(table: pd.DataFrame) -> list[str]:
    """Print the results, and return the marks that were missed."""
    table = table.assign(
        covered=table["truth"].between(table["low"], table["high"]),
        error=table["share"] - table["truth"],
    )
    means = ["truth", "error", "covered"]
    by_factor = table.groupby(["cause", "scale", "factor"], sort=False)[means].mean()
    print(by_factor.round(3).to_string(), end="\n\n")
    named = table.groupby(["cause", "scale", "seed"])["named"].first().groupby(["cause", "scale"])
    print(named.agg(named="sum", studies="size").to_string(), end="\n\n")
    by_study = table.groupby(["cause", "seed"])["covered"].mean()
    coverage, error = by_study.mean(), by_study.sem()
    print(f"Coverage over {len(by_study)} studies: {coverage:.3f} ± {error:.3f}")
    missed = ["naming the cause"] * bool((named.mean() < LEAST_NAMED).any())
    return missed + ["coverage"] * bool(abs(coverage - np.clip(coverage, *COVERAGE)) > 2 * error)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--studies", type=int, default=20, help="for each cause")
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--months", type=int, default=3 * PERIOD)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--save", type=Path, help="a folder that keeps each study's results")
    parser.add_argument("--summary", action="store_true", help="of what is saved; fit nothing")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.save or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        paths = {
            (cause, seed): folder / f"{cause}-{options.months}-{seed}.csv"
            for seed in range(options.first_seed, options.first_seed + options.studies)
            for cause in CAUSES
        }
        joblib.Parallel(options.jobs, batch_size=1)(
            joblib.delayed(_record)(*study, path, options.months, options.draws)
            for study, path in paths.items()
            if not (path.exists() or options.summary)
        )
        missed = summarise(pd.concat(pd.read_csv(p) for p in paths.values() if p.exists()))
    print(f"MISSED: {', '.join(missed)}" if missed else "Met every mark")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
