"""Would a biologist believe the numbers of the real studies, and do they stand up to small changes?

    python verification/real_studies.py SHARED
    python verification/real_studies.py SHARED --checks believable --studies hares trout

SHARED is the folder that holds data/. The checks are:

- believable: abundance against the animals known alive, and counted growth against abundance.
- drops: the hares, without a random 1% of their rows.
- variants: the mice without their nights, and with every third session hidden.
- release: settings of format 2, against the estimates of version 0.2.

Exits with 1 if a mark is missed.
"""

import argparse
import json
import sys
import tomllib
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ipmvole
from ipmvole.report.text.findings import excludes_zero
from ipmvole.workers import map_tasks

ROOT = Path(__file__).parents[1]
FILES = {
    "mosa": "mosa/mosa_Feb2023_flags.csv",
    "portal": "portal/Portal_rodent.csv",
    "portal PP": "portal/Portal_rodent.csv",
    "hares": "hares/55_Hare_Data_2012.txt",
    "trout": "trout/and_vertebrates.csv",
}
AS_RELEASED = ("mosa", "portal", "trout")
"""The hares are read differently now, since 0.2 took some that were caught together for one."""
DROPS, DROPPED_SHARE, LARGEST_MOVE = 20, 0.01, 0.25


def read(name: str, shared: Path | None, records: Any = None, **more: Any) -> ipmvole.Study:
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    if shared is None or name == "demo":
        simulated = ipmvole.simulate_study()
        return ipmvole.read_study(simulated.captures, sessions=simulated.sessions, config=more)
    example, *species = name.split()
    config = tomllib.loads((ROOT / "examples" / f"{example}.toml").read_text("utf-8")) | more
    if species:
        config["select"]["where"] = {"species": species}
    return ipmvole.read_study(
        shared / "data" / FILES[name] if records is None else records, config=config
    )


def residents_known_alive(study: ipmvole.Study) -> np.ndarray:
    """By site and step, the animals that were caught in two or more sessions which span it."""
    captures = study.captures.assign(home=study.site_numbers(study.captures, "home"))
    spans = captures.groupby("id").agg(
        home=("home", "first"), first=("step", "min"), last=("step", "max")
    )
    known = np.zeros((len(study.sites), len(study.sessions)))
    for home, first, last in spans.query("last > first").itertuples(index=False):
        known[home, first : last + 1] += 1
    return known


def growth_gaps(model: ipmvole.Model) -> pd.Series:
    """By phase, how far Σ N g^Δ lies from Σ N(next) in `site_sessions`, as a share of that."""
    slots = model.site_sessions.assign(later=lambda t: t.groupby("site")["abundance"].shift(-1))
    slots = slots.dropna(subset=["abundance", "later"])
    growth = slots["phase"].map(
        model.diagnostics["population_growth"].set_index("phase")["realised_growth"]
    )
    sums = slots.assign(grown=slots["abundance"] * growth ** slots["interval"]).groupby("phase")
    return sums["grown"].sum() / sums["later"].sum() - 1


def summary(model: ipmvole.Model) -> dict[str, Any]:
    steps, growth = ipmvole.abundance(model).table, model.diagnostics["population_growth"]
    tests = model.diagnostics["goodness_of_fit"].set_index("test")
    return {
        "mean abundance": steps["estimate"].mean(),
        "highest abundance": steps["estimate"].max(),
        "mean known alive": steps["minimum_alive"].mean(),
        "highest known alive": steps["minimum_alive"].max(),
        **{f"F, {phase}": rates.fecundity for phase, rates in model.rates.items()},
        **{
            f"growth, {p}": g
            for p, g in zip(growth["phase"], growth["realised_growth"], strict=True)
        },
        **{f"{test}, z": tests["z"][test] for test in ("transients", "trap response")},
        "overdispersion": tests["overdispersion"]["overall"],
        "gave way": any(note.topic == "simpler model" for note in model.notes),
        "survival held": any(note.topic == "survival" for note in model.notes),
    }


def believable(name: str, shared: Path) -> dict[str, Any]:
    study = read(name, shared)
    model = ipmvole.fit(study, draws=0)
    abundance = model.site_sessions["abundance"].fillna(0).to_numpy()
    below = int((abundance < residents_known_alive(study).ravel() - 1e-6).sum())
    gap, unsound = growth_gaps(model).abs().max(), any(n.topic == "abundance" for n in model.notes)
    found = {"steps below those known alive": below, "largest gap in growth": gap}
    return summary(model) | found | {"missed": bool(below or gap > 1e-6 or unsound)}


def without_some_rows(seed: int | None, shared: Path) -> tuple[float, pd.DataFrame]:
    """The hares' mean abundance, and their bars of counted growth with those `named` as causes."""
    rows = pd.read_csv(shared / "data" / FILES["hares"], dtype=str, keep_default_na=False)
    if seed is not None:
        rows = rows.drop(rows.sample(frac=DROPPED_SHARE, random_state=seed).index)
    model = ipmvole.fit(read("hares", shared, rows), draws=200 if seed is None else 0)
    bars = ipmvole.counted_growth(model).table.set_index(["before", "after", "factor"])
    size = bars["contribution"].abs()
    large = size >= size.groupby(["before", "after"]).transform("max") / 5
    bars["named"] = large & excludes_zero(bars["low"], bars["high"])
    return ipmvole.abundance(model).table["estimate"].mean(), bars


def drops(shared: Path, jobs: int) -> dict[str, Any]:
    task = partial(without_some_rows, shared=shared)
    (whole, bars), *others = map_tasks(task, [None, *range(DROPS)], jobs=jobs, label="Drops")
    ratios, named = (
        np.array([mean / whole for mean, _ in others]),
        bars["contribution"][bars["named"]],
    )
    flips = sum(
        int((other["contribution"].reindex(named.index) * named < 0).sum()) for _, other in others
    )
    return {
        "lowest mean abundance, relative": ratios.min(),
        "highest": ratios.max(),
        "named causes": len(named),
        "changes of their signs": flips,
        "missed": bool(flips or np.abs(ratios - 1).max() > LARGEST_MOVE),
    }


def variant(name: str, shared: Path) -> dict[str, Any]:
    study = read("mosa", shared)
    if name == "without nights":
        return summary(ipmvole.fit(study, draws=0, nights=False))
    hidden = np.flatnonzero(study.sessions["trapped"])[2:-1:3]
    sessions = study.sessions.assign(trapped=lambda t: t["trapped"] & ~t.index.isin(hidden))
    captures = study.captures[~study.captures["step"].isin(hidden)].reset_index(drop=True)
    # An animal is adult from when it was first seen reproductive in the sessions that are left.
    seen = (captures["reproductive"] == 1).groupby(captures["id"]).cummax()
    captures["stage"] = np.where(seen, "adult", "juvenile")
    return summary(ipmvole.fit(replace(study, sessions=sessions, captures=captures), draws=0))


def beside_release(name: str, shared: Path | None) -> dict[str, Any]:
    recorded = json.loads((ROOT / "tests/released/0.2.0/numbers.json").read_text("utf-8"))[name]
    model = ipmvole.fit(read(name, shared, format_version=2), draws=0)
    ours = model.parameters.estimate
    shifts = [
        abs(ours.get(k, np.inf) - x) / se for k, (x, se) in recorded["coefficients"].items() if se
    ]
    growth = [abs(model.ipm(phase).growth_rate - x) for phase, x in recorded["lambda"].items()]
    same = model.formulas == recorded["formulas"]
    return {
        "same formulas": same,
        "largest shift in standard errors": max(shifts),
        "largest shift of λ": max(growth),
        "missed": not same or max(shifts) >= 0.1,
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    checks = ["believable", "drops", "variants", "release"]
    parser.add_argument("shared", type=Path)
    parser.add_argument("--checks", nargs="+", choices=checks, default=checks)
    parser.add_argument("--studies", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--jobs", type=int, default=-1)
    options, missed = parser.parse_args(), False
    work = {
        "believable": (believable, options.studies),
        "variants": (variant, ["without nights", "every third session hidden"]),
        "release": (beside_release, [name for name in options.studies if name in AS_RELEASED]),
    }
    for check in options.checks:
        if check == "drops":
            names, found = ["hares"], [drops(options.shared, options.jobs)]
        else:
            task, names = partial(work[check][0], shared=options.shared), work[check][1]
            found = map_tasks(task, names, jobs=options.jobs, label=check)
        print(f"\n{check}\n{pd.DataFrame(found, names).round(3).T.to_string()}", flush=True)
        missed |= any(each.get("missed") for each in found)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
