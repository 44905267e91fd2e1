"""Do the 95% intervals cover the truth, with little bias, in studies as untidy as real ones?

    python verification/field_troubles.py --save studies
    python verification/field_troubles.py --sets none all --studies 10 --set selection=none

Each synthetic study is of the usual size and has its true phases given. The fit is conditioned on
first capture, unless --set recruitment=joint is given. With --save, studies already in that folder
are not fitted again, so empty it when the program has changed. Exits with 1 if a marked set misses
a mark or has a study that could not be fitted.
"""

import argparse
import json
import re
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

import ipmvole

COVERAGE = (0.90, 0.98)
LARGEST_BIAS = 0.5
"""For any single quantity, in SDs of its estimate between studies, plus two Monte Carlo errors."""
WIDEST = 1.25
"""Of intervals on clean data, relative to those of the model of release 0.1.0."""
POOLED = ["lambda", "all contributions"]


class StudySet(NamedTuple):
    """Options of `simulate_study`, how many studies to fit, and the marks that they must meet."""

    troubles: Mapping[str, Any]
    studies: int = 20
    marks: tuple[str, ...] = ()
    stage_column: bool = True
    released_model: bool = False


# On MOSA 0.02 to 0.20 adults enter per animal and step, visitors included; on Portal, 0.04 to 0.07.
FOUR = {"session_sd": 0.6, "visitors": 0.2, "catchability": 1.0, "immigrants": 0.05}
REAL = FOUR | {"session_sd": 0.8, "visitors": 0.15, "catchability": 1.3}
SETS = {
    "released": StudySet({}, released_model=True),
    "none": StudySet({}, 60, ("coverage", "bias", "width")),
    "all": StudySet(FOUR, 60, ("coverage", "bias")),
    **{name: StudySet({name: value}, marks=("coverage",)) for name, value in FOUR.items()},
    "real": StudySet(REAL),
    "weighing": StudySet({"weighing_sd": 2.0}),
    "no_stage": StudySet({}, stage_column=False),
    "everything": StudySet(REAL | {"weighing_sd": 2.0}, stage_column=False),
}


def quantities(model: ipmvole.PhaseModel) -> pd.DataFrame:
    result = ipmvole.ltre(model)
    tables = [
        result.phases.set_index("phase")[[name, f"{name}_low", f"{name}_high"]]
        .set_axis(["estimate", "low", "high"], axis=1)
        .set_axis(pd.MultiIndex.from_product([[name], result.phases["phase"]]))
        for name in ("lambda", "adult_mass")
    ]
    bars = result.table.rename(columns={"contribution": "estimate"})
    family = "contributions to " + bars["response"] + ", " + bars["horizon"]
    name = bars["before"] + ">" + bars["after"] + " " + bars["function"]
    tables.append(bars[["estimate", "low", "high"]].set_axis([family, name]))
    return pd.concat(tables).rename_axis(["family", "quantity"])


def fit_study(
    name: str, seed: int, draws: int, settings: Mapping[str, Any]
) -> tuple[pd.DataFrame, ipmvole.Model]:
    """Every true quantity beside its estimate and interval, and the model that gave them."""
    kind = SETS[name]
    simulated = ipmvole.simulate_study(seed=seed, **kind.troubles)
    captures = simulated.captures.drop(columns=[] if kind.stage_column else ["stage"])
    settings = {"recruitment": "balance", **settings}
    config = {"format_version": 1} if kind.released_model else {"model": settings}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        study = ipmvole.read_study(captures, config=config, sessions=simulated.sessions)
        model = ipmvole.fit(study, draws=draws, seed=seed)
        truth = quantities(simulated.truth)["estimate"]
        return quantities(model).reindex(truth.index).assign(truth=truth, seed=seed), model


def one_study(seed: int, draws: int, name: str = "none", **settings: Any) -> pd.DataFrame:
    return fit_study(name, seed, draws, settings)[0]


def parts_kept(model: ipmvole.Model) -> dict[str, float]:
    """The estimates of whatever the fit holds beyond curves of mass by stage and phase."""
    curves = {"survival", "recapture", "maturation", "reproduction", "growth"}
    usual = {"intercept", "stage", "phase", "mass", "mass^2", "spline(mass)"}
    rows = model.coefficients[["response", "term", "estimate"]].itertuples(index=False)
    return {
        f"{response}: {term}": estimate
        for response, term, estimate in rows
        if response not in {"fecundity", "recruit_mass"}
        and not (response in curves and set(re.sub(r"\[.*?\]", "", term).split(":")) <= usual)
    }


def record_study(name: str, seed: int, path: Path, draws: int, settings: Mapping[str, Any]) -> str:
    """Fit a study and write down what came of it, a failure too."""
    started = time.process_time()
    record: dict[str, Any] = {"seed": seed, "draws": draws, "settings": settings}
    try:
        table, model = fit_study(name, seed, draws, settings)
        record["quantities"] = table.reset_index().to_dict("list")
        record["parts"] = parts_kept(model)
        record["warnings"] = sorted({n.topic for n in model.notes if n.level == "warning"})
    except Exception as error:
        record["failure"] = f"{type(error).__name__}: {error}"
    record["seconds"] = time.process_time() - started
    # An interrupted run must not leave half a record.
    path.with_suffix(".part").write_text(json.dumps(record), "utf-8")
    path.with_suffix(".part").replace(path)
    return f"{name} {seed}: {record.get('failure', 'fitted')}, {record['seconds']:.0f} s"


def summarise(studies: list[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Coverage and bias by quantity, and by family of quantities. No interval covers nothing."""
    table = pd.concat(studies)
    # Some functions cannot move a response in one step. Their zeros would flatter the coverage.
    table = table[table["truth"] != 0].copy()
    table["covered"] = table["truth"].between(table["low"], table["high"])
    table["error"] = table["estimate"] - table["truth"]
    each = table.groupby(["family", "quantity"], sort=False).agg(
        coverage=("covered", "mean"),
        bias=("error", "mean"),
        mc_error=("error", "sem"),
        sd=("error", "std"),
    )
    each["bias_in_sds"] = np.abs(each["bias"] / each["sd"])
    each["biased"] = each["bias"].abs() > LARGEST_BIAS * each["sd"] + 2 * each["mc_error"]
    return each, by_family(each).agg(
        quantities=("coverage", "size"),
        coverage=("coverage", "mean"),
        lowest=("coverage", "min"),
        median_bias=("bias_in_sds", "median"),
        largest_bias=("bias_in_sds", "max"),
        biased=("biased", "sum"),
    )


def contributions(each: pd.DataFrame) -> pd.DataFrame:
    return each[each.index.get_level_values("family").str.startswith("contributions")]


def by_family(each: pd.DataFrame) -> pd.api.typing.DataFrameGroupBy:
    pooled = contributions(each).rename(lambda _: "all contributions", level="family")
    return pd.concat([each, pooled]).groupby("family", sort=False)


def relative_widths(studies: list[pd.DataFrame], released: list[pd.DataFrame]) -> pd.Series:
    """By family, the median ratio of intervals' widths to the released model's, seed by seed."""
    ours, theirs = (
        pd.concat(tables).query("truth != 0").set_index("seed", append=True)
        for tables in (studies, released)
    )
    ratio = (ours["high"] - ours["low"]) / (theirs["high"] - theirs["low"])
    return by_family(ratio.to_frame("width"))["width"].median()


def estimates(records: list[dict[str, Any]]) -> list[pd.DataFrame]:
    tables = [pd.DataFrame(record["quantities"]) for record in records if "failure" not in record]
    return [table.set_index(["family", "quantity"]) for table in tables]


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(3).to_string() if len(table) else 'none'}")


def report(name: str, records: list[dict[str, Any]], released: list[pd.DataFrame]) -> list[str]:
    """Print one set's results, and return the marks that it missed."""
    kind, studies = SETS[name], estimates(records)
    seconds = np.median([record["seconds"] for record in records])
    print(f"\n===== {name}: {dict(kind.troubles)}")
    print(f"{len(studies)} of {len(records)} synthetic studies fitted, in a median {seconds:.0f} s")
    for record in records:
        if "failure" in record:
            print(f"FAILED, seed {record['seed']}: {record['failure']}")
    missed = ["every study fitted"] if kind.marks and len(studies) < len(records) else []
    if not studies:
        return missed
    each, families = summarise(studies)
    families["width"] = relative_widths(studies, released) if released else np.nan
    show("Coverage, bias in SDs, and width relative to the released model on clean data", families)
    show("λ and stable adult mass", each.loc[["lambda", "adult_mass"]])
    show("The contributions covered least", contributions(each).nsmallest(3, "coverage"))
    large = each[each["bias_in_sds"] > LARGEST_BIAS]
    show(f"The largest of {len(large)} biases over half an SD", large.nlargest(12, "bias_in_sds"))
    fitted = [record for record in records if "failure" not in record]
    parts = pd.DataFrame([record["parts"] for record in fitted])
    show("Parts kept", pd.DataFrame({"share": parts.notna().mean(), "median": parts.median()}))
    topics = pd.Series([topic for record in fitted for topic in record["warnings"]], dtype=str)
    show("Warnings", (topics.value_counts() / len(fitted)).to_frame("share"))
    met = {
        "coverage": families["coverage"][POOLED].between(*COVERAGE).all(),
        "bias": not each["biased"].any(),
        "width": (families["width"][POOLED] <= WIDEST).all(),
    }
    return missed + [mark for mark in kind.marks if not met[mark]]


def setting(pair: str) -> tuple[str, Any]:
    name, value = pair.split("=", 1)
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def run(options: argparse.Namespace, folder: Path) -> int:
    names = [name for name in SETS if name in options.sets]
    if "none" in names and "released" not in names:
        names.insert(0, "released")
    settings, first = dict(options.set), options.first_seed
    paths = {
        (name, seed): folder / f"{name}-{seed}.json"
        for name in names
        for seed in range(first, first + (options.studies or SETS[name].studies))
    }
    for path in filter(Path.exists, paths.values()):
        record = json.loads(path.read_text("utf-8"))
        if (record["draws"], record["settings"]) != (options.draws, settings):
            sys.exit(f"{path} was made with other --draws or --set. Give --save another folder.")
    # Seed by seed, so that a run that is cut short has something of every set.
    wanted = sorted((key for key in paths if not paths[key].exists()), key=lambda key: key[1])
    task = joblib.delayed(partial(record_study, draws=options.draws, settings=settings))
    workers = joblib.Parallel(options.jobs, return_as="generator_unordered", batch_size=1)
    for line in workers(task(*key, paths[key]) for key in wanted):
        print(line, file=sys.stderr, flush=True)
    records: dict[str, list[dict[str, Any]]] = {name: [] for name in names}
    for (name, _), path in paths.items():
        records[name].append(json.loads(path.read_text("utf-8")))
    released = estimates(records.get("released", []))
    missed = {name: report(name, records[name], released) for name in names}
    print("\n===== Marks")
    for name, marks in missed.items():
        verdict = "MISSED " + ", ".join(marks) if marks else "met"
        print(f"{name}: {verdict if SETS[name].marks else 'no mark'}")
    return int(any(missed.values()))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--studies", type=int, help="in each set, in place of 60 or 20")
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument(
        "--set", action="append", type=setting, default=[], help="a [model] setting, NAME=VALUE"
    )
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--save", type=Path, help="a folder that keeps each study's results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.save or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        return run(options, folder)


if __name__ == "__main__":
    sys.exit(main())
