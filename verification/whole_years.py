"""Is λ per year covered, in a seasonal population that is trapped only in summer?

    python verification/whole_years.py --save studies
    python verification/whole_years.py --studies 5 --search

Each synthetic study runs for eight years and is trapped from May to September. Its good and its
poor years differ in winter survival alone, and its animals lose mass in winter. The starting models
are fitted, with season. With --search the rates also vary between sessions, and the fit has default
settings, which takes ten times as long. With --save, studies already in that folder are not fitted
again. Exits with 1 unless the intervals cover λ per year 90-98% of the time, allowing two Monte
Carlo errors.
"""

import argparse
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import ipmvole
from ipmvole.counted.years.annual import annual_growth
from ipmvole.perturbation import periodic_growth
from ipmvole.synthetic.seasonal import Followed, MonthRates, follow

SESSION_SD, USUAL_NUMBER, MARK = 0.25, 50, (0.9, 0.98)
WINTER_SURVIVAL = {"good": 0.92, "poor": 0.83}
QUICK = {"selection": "none", "season_term": True, "mesh_cells": 40}


def month_rates(phase: str, month: int) -> MonthRates:
    """The rates from this month of the year to the next."""
    if 5 <= month <= 8:
        return MonthRates(0.7, 0.75, 0.5, 0.8, 1.1 if month == 5 else 1.8)
    survival = WINTER_SURVIVAL[phase]
    return MonthRates(survival - 0.03, survival, 0.3, 0.5 * (month == 9), 0.0, usual_mass=27.0)


def population(
    seed: int, session_sd: float = 0.0, years: int = 8, usual: int = USUAL_NUMBER
) -> Followed:
    """A year is good if it begins with few animals, so that numbers stay within bounds."""
    phases: list[str] = []

    def rates(step: int, animals: int) -> tuple[str, MonthRates]:
        if step % 12 == 0:
            phases.append("good" if animals <= usual else "poor")
        return phases[-1], month_rates(phases[-1], (step + 4) % 12 + 1)

    options = {"trapped": range(5, 10), "session_sd": session_sd}
    return follow(rates, months=12 * years + 5, founders=usual, seed=seed, **options)


def study_of(followed: Followed) -> ipmvole.Study:
    sessions = followed.months[["date", "phase", "trapped"]]
    config = {"model": {"synthetic": True, "transitions": [["poor", "good"]]}}
    return ipmvole.read_study(followed.captures, sessions=sessions, config=config)


@cache
def true_model(session_sd: float) -> ipmvole.PhaseModel:
    rates = {
        f"{phase} {month}": month_rates(phase, month).vital_rates(session_sd)
        for phase in WINTER_SURVIVAL
        for month in range(1, 13)
    }
    return ipmvole.PhaseModel(rates=rates, mesh=ipmvole.Mesh(5, 55, 60))


def true_growth(phases_of_years: list[str], session_sd: float = 0.0) -> float:
    months = [f"{phase} {(step + 4) % 12 + 1}" for phase in phases_of_years for step in range(12)]
    return periodic_growth(true_model(session_sd), months).table["estimate"][0] ** 12


def one_study(seed: int, search: bool = False) -> pd.DataFrame:
    session_sd = SESSION_SD * search
    followed = population(seed, session_sd)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        model = ipmvole.fit(study_of(followed), draws=200, **({} if search else QUICK))
        result, past = annual_growth(model), ipmvole.hindcast(model, draws=0)
    years = list(followed.months["phase"][:-5:12])
    truth = {phase: true_growth([phase], session_sd) for phase in WINTER_SURVIVAL}
    truth["whole study"] = true_growth(years, session_sd)
    table = result.table.assign(truth=result.table["phase"].map(truth), seed=seed)
    parts = result.contributions.set_index(["season", "function"])["contribution"]
    return table.assign(
        largest=" ".join(parts.idxmax()),
        winter_share=parts["break"][["Sj", "Sa"]].sum() / parts.sum(),
        hindcast=past.mean / followed.months.query("trapped")["abundance"].mean(),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=40)
    parser.add_argument("--search", action="store_true", help="fit on default settings")
    parser.add_argument("--save", type=Path)
    options, tables = parser.parse_args(), []
    for seed in range(101, 101 + options.studies):
        path = options.save and options.save / f"years-{seed}{'-search' * options.search}.csv"
        tables.append(
            pd.read_csv(path) if path and path.exists() else one_study(seed, options.search)
        )
        if path:
            path.parent.mkdir(exist_ok=True)
            tables[-1].to_csv(path, index=False)
    rows = pd.concat(tables, ignore_index=True)
    rows["covered"] = rows["truth"].between(rows["low"], rows["high"])
    rows["ratio"] = rows["lambda"] / rows["truth"]
    print(rows.groupby("phase")[["truth", "ratio", "covered"]].mean().round(3))
    each = rows.groupby("seed").first()
    named = each["largest"].isin(["break Sa", "break Sj"]).sum()
    print(f"Survival in the break is the largest contribution in {named} of {len(each)} studies,")
    print(
        f"and makes {each['winter_share'].mean():.0%} of the difference on average (truth: 100%)."
    )
    print(f"The hindcast's mean is {each['hindcast'].mean():.2f} times the true abundance.")
    # The rows of one study are not independent, so the error comes from the studies' means.
    covered = rows.groupby("seed")["covered"].mean()
    error = max(covered.sem(), np.sqrt(0.95 * 0.05 / len(rows)))
    print(f"Coverage of λ per year: {covered.mean():.1%}, Monte Carlo error {error:.1%}")
    return int(not MARK[0] - 2 * error <= covered.mean() <= MARK[1] + 2 * error)


if __name__ == "__main__":
    sys.exit(main())
