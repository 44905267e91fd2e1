"""Does the fit of the whole population hold up in synthetic studies that break its model?

    python -m verification.open_population --save studies
    python -m verification.open_population --sets all --studies 5 --months 300

Each study has its true phases given, and is fitted on default settings. It is fitted again as
version 0.2 would, to compare the errors of abundance. With --save, studies already in that folder
are not fitted again, so empty it when the program has changed. Exits with 1 if a mark is missed.
"""

import argparse
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import ipmvole
from ipmvole.synthetic.population import YOUNG_IMMIGRANT_MASS, YOUNG_IMMIGRANT_SD
from ipmvole.synthetic.rates import RECRUIT_SD, TRUTH
from ipmvole.synthetic.sites import over_sites
from ipmvole.synthetic.study import SyntheticStudy, simulate
from ipmvole.synthetic.troubles import Troubles
from verification import counted_growth

BREAKS: dict[str, dict[str, Any]] = {
    "continuous catchability": {"catchability_sd": 0.9},
    "catchability by mass": {"catchability_slope": 1.0},
    "skewed recruits": {"recruit_skew": 1.2},
    "immigrants": {"immigrants": 0.025, "young_immigrants": 0.025},
    "three nights": {"nights": 3},
    "no stage column": {"stage_column": False},
    "missed sessions": {"sites": 3},
}
FOUR = {"session_sd": 0.6, "visitors": 0.2, "catchability": 1.0, "immigrants": 0.05}
SETS = {
    "none": {},
    "all": {name: value for each in BREAKS.values() for name, value in each.items()},
    "four earlier": FOUR,
    "varying immigration": FOUR | {"immigration_sd": 1.0},
    **BREAKS,
}
STUDIES = {"none": 40, "all": 40, "four earlier": 40}
SHUT = 0.2
"""The chance that a site misses a session."""
COVERAGE = dict.fromkeys(
    ["lambda", "contributions", "R's contributions", "adult mass"], (0.9, 0.98)
)
COVERAGE["abundance"] = (0.85, 0.99)
COUNTED = ("totals", "counted growth", "mass change")
"""The changes in counted growth, and the contributions to those and to the change in mass."""
LARGEST_BIAS_OF_F, ERROR_OF_ABUNDANCE = 0.12, 0.65


def true_model(simulated: SyntheticStudy, young_immigrants: float) -> ipmvole.PhaseModel:
    """F and D take in the young immigrants, as many as the phase's true numbers should bring."""
    males, rates = simulated._males, dict(simulated.truth.rates)
    for phase, steps in simulated.sessions[:-1].groupby("phase").groups.items():
        present, truth = males[males["step"].isin(steps)], TRUTH[phase]
        extra = young_immigrants * len(present) / present["reproductive"].sum()
        shares = np.array([truth.fecundity, extra]) / (truth.fecundity + extra)
        means = np.array([truth.recruit_mass, YOUNG_IMMIGRANT_MASS])
        spread = np.square([RECRUIT_SD, YOUNG_IMMIGRANT_SD]) + (means - shares @ means) ** 2
        masses = ipmvole.Normal(shares @ means, np.sqrt(shares @ spread))
        rates[phase] = replace(rates[phase], fecundity=truth.fecundity + extra, recruit_mass=masses)
    return replace(simulated.truth, rates=rates)


def _long_run(model: ipmvole.PhaseModel) -> pd.DataFrame:
    result = ipmvole.ltre(model)
    ends = {"lambda": "estimate", "lambda_low": "low", "lambda_high": "high"}
    growth = result.phases.rename(columns={"phase": "quantity", **ends}).assign(family="lambda")
    bars = result.table.rename(columns={"contribution": "estimate"}).assign(family="contributions")
    labels = bars[["response", "horizon", "before", "after", "function"]].astype(str)
    bars["quantity"] = labels.agg(" ".join, axis=1)
    of_r = bars[bars["function"] == "R"].assign(family="R's contributions")
    table = pd.concat([growth, bars, of_r]).set_index(["family", "quantity"])
    return table[["estimate", "low", "high"]]


def one_study(name: str, seed: int, months: int, draws: int, compare: bool = True) -> pd.DataFrame:
    """Each estimate and interval beside its truth, by `family` and `quantity`."""
    options = dict(SETS[name])
    sites, stage_column = options.pop("sites", 1), options.pop("stage_column", True)
    troubles = Troubles(**options)
    simulated = simulate(seed, 1.0, months, troubles)
    captures, sessions = simulated.captures, simulated.sessions
    if sites > 1:
        captures, sessions = over_sites(simulated, sites, SHUT, seed)
    captures = captures if stage_column else captures.drop(columns="stage")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        study = ipmvole.read_study(captures, sessions=sessions)
        model = ipmvole.fit(study, draws=draws, seed=seed)
        truth = true_model(simulated, troubles.young_immigrants)
        table = _long_run(model).assign(truth=_long_run(truth)["estimate"]).reset_index()
        masses = ipmvole.mass_change(model).phases.set_index("phase").filter(like="adult_mass")
        counted = counted_growth.compare(simulated, model).query("factor != 'mean adult mass'")
        numbers = {"abundance": ipmvole.abundance(model).table}
        if compare:
            earlier = ipmvole.fit(study, draws=0, recruitment="balance")
            numbers["conditional abundance"] = ipmvole.abundance(earlier).table

    males, rows = simulated._males, []
    phase = simulated.sessions["phase"].to_numpy()[males["step"]]
    for label, rates in model.rates.items():
        mass = males["mass"][males["adult"] & (phase == label)].mean()
        drawn = model.parameters.draws[f"fecundity: {label}"].quantile([0.025, 0.975])
        rows.append(("adult mass", label, *masses.loc[label], mass))
        rows.append(("F", label, rates.fecundity, *drawn, truth.rates[label].fecundity))
    for family, found in numbers.items():
        found = found.assign(truth=males.groupby("step").size(), family=family)
        rows += found[["family", "session", "estimate", "low", "high", "truth"]].to_numpy().tolist()
    counted = counted.assign(quantity=counted["factor"] + " " + counted["place"])[table.columns]
    table = pd.concat(
        [table, counted, pd.DataFrame(rows, columns=table.columns)], ignore_index=True
    )
    simpler = any(note.topic in ("simpler model", "abundance") for note in model.notes)
    held = any(note.topic == "survival" for note in model.notes)
    parts = model.diagnostics["model_parts"].set_index("part")["outcome"]
    varies = parts.get("session effects on immigration") == "kept"
    return table.assign(seed=seed, simpler=simpler, held=held, immigration_varies=varies)


def summarise(table: pd.DataFrame) -> dict[str, float]:
    """Coverage with its Monte Carlo error between studies, and the biases of F and of abundance."""
    # Some functions cannot move a response in one step. Their zeros would flatter the coverage.
    table = table[(table["truth"] != 0) & table["estimate"].notna()]
    table = table.assign(covered=table["truth"].between(table["low"], table["high"]))
    of, found = dict(list(table.groupby("family"))), {"studies": float(table["seed"].nunique())}
    for family in (*COVERAGE, "F", *COUNTED):
        by_study = of[family].groupby("seed")["covered"].mean()
        found[family], found[f"{family} ±"] = by_study.mean(), by_study.sem()
    found["bias of F"] = (of["F"]["estimate"] / of["F"]["truth"]).mean() - 1
    totals = of["abundance"].groupby("seed")[["estimate", "truth"]].sum()
    ratios = totals["estimate"] / totals["truth"]
    found["bias of abundance"] = ratios.mean() - 1
    found["lowest abundance"], found["highest abundance"] = ratios.min(), ratios.max()
    if "conditional abundance" in of:
        # At the steps that both estimate. One animal is added, since an estimate can be 0.
        both = of["abundance"].merge(of["conditional abundance"], on=["seed", "quantity", "truth"])
        ours, theirs = (np.log((both[f"estimate_{x}"] + 1) / (both["truth"] + 1)) for x in "xy")
        found["error of log abundance"] = np.sqrt((ours**2).mean())
        found["the same, relative to 0.2"] = np.sqrt((ours**2).mean() / (theirs**2).mean())
    choices = table.groupby("seed")[["simpler", "held", "immigration_varies"]].first()
    return found | choices.mean().to_dict()


def misses(name: str, found: dict[str, float]) -> list[str]:
    """A mark of coverage allows two Monte Carlo errors."""
    if name not in STUDIES:
        return []
    marks = list(COVERAGE)[: 2 if name == "four earlier" else None]
    missed = [
        f"coverage of {family}"
        for family in marks
        if abs(found[family] - np.clip(found[family], *COVERAGE[family])) > 2 * found[f"{family} ±"]
    ]
    if name != "four earlier":
        missed += ["bias of F"] * bool(abs(found["bias of F"]) >= LARGEST_BIAS_OF_F)
        missed += ["error of abundance"] * bool(
            found["the same, relative to 0.2"] > ERROR_OF_ABUNDANCE
        )
    return missed


def _record(name: str, seed: int, path: Path, months: int, draws: int) -> None:
    try:
        table = one_study(name, seed, months, draws, compare=name in ("none", "all"))
    except ipmvole.FitError as error:
        path.with_suffix(".failed").write_text(str(error), "utf-8")
        return
    # An interrupted run must not leave half a record.
    table.to_csv(path.with_suffix(".part"), index=False)
    path.with_suffix(".part").replace(path)


def run(options: argparse.Namespace, folder: Path) -> int:
    paths = {
        (name, seed): folder / f"{name}-{options.months}-{seed}.csv"
        for name in options.sets
        for seed in options.first_seed + np.arange(options.studies or STUDIES.get(name, 10))
    }
    # Seed by seed, so that a run that is cut short has something of every set.
    wanted = [] if options.summary else sorted(paths, key=lambda key: key[1])
    joblib.Parallel(options.jobs, batch_size=1)(
        joblib.delayed(_record)(name, int(seed), paths[name, seed], options.months, options.draws)
        for name, seed in wanted
        if not any(paths[name, seed].with_suffix(end).exists() for end in (".csv", ".failed"))
    )
    results = {}
    for name in options.sets:
        if done := [pd.read_csv(p) for (n, _), p in paths.items() if n == name and p.exists()]:
            results[name] = summarise(pd.concat(done))
    print(pd.DataFrame(results).round(3).to_string())
    missed = [f"{name}: {mark}" for name, found in results.items() for mark in misses(name, found)]
    failed = [path.with_suffix(".failed") for path in paths.values()]
    missed += [f"{path.stem}: {path.read_text('utf-8')}" for path in failed if path.exists()]
    print("\n".join(["MISSED", *missed]) if missed else "Met every mark")
    return int(bool(missed))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--studies", type=int, help="in each set, in place of 40, 20 or 10")
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--months", type=int, default=120)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--save", type=Path, help="a folder that keeps each study's results")
    parser.add_argument("--summary", action="store_true", help="of what is saved; fit nothing")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.save or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        return run(options, folder)


if __name__ == "__main__":
    sys.exit(main())
