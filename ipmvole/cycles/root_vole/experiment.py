"""The factorial experiment asks which processes the field's cycles need."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import whole_number
from ipmvole.cycles.root_vole.model import PROCESSES, VERSIONS, RootVole
from ipmvole.cycles.series.descriptors import amplitude, growth_rates
from ipmvole.cycles.series.periods import LAG_YEARS, autocorrelation_period, lag_limit
from ipmvole.cycles.simulation import Plan
from ipmvole.display import as_html
from ipmvole.errors import InputError
from ipmvole.workers import map_tasks

STATIONARY_GROWTH = 0.1
FIELD_DENSITY = (70.0, 200.0)
FIELD_PERIOD = (3, 5)
FIELD_AMPLITUDE_MEAN, FIELD_AMPLITUDE_MEDIAN, FIELD_GROWTH_SD = 20.1, 13.5, 1.389
_FIELD = {
    "density_mean": "{:g} to {:g}".format(*FIELD_DENSITY),
    "period_3_to_5": "{} to {} years".format(*FIELD_PERIOD),
    "amplitude_mean": f"{FIELD_AMPLITUDE_MEAN}",
    "amplitude_median": f"{FIELD_AMPLITUDE_MEDIAN}",
    "growth_sd": f"{FIELD_GROWTH_SD}",
}
_UNITS = {
    "stationary": "% of runs",
    "density": "voles/ha",
    "period": "% of stationary runs",
    "amplitude": "maximum/minimum",
    "growth": "ln ratio per year",
}


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """An experiment holds runs of the root vole model's versions.

    Attributes:
        runs: `version`, `run`, `outcome`, `stationary`, `mean_growth`, `amplitude` and `period`
            (years; NaN without a cycle). The last three are NaN unless a run has voles throughout.
        census: `version`, `run`, `year` and `density` (voles/ha), for the analysed years.
        table: a row per `metric` of the stationary runs, with its `unit`, a column per version and
            the `field` benchmark. NaN means that no run, or too few, passed the filter.
    """

    model: RootVole
    seed: int
    max_lag: int
    runs: pd.DataFrame
    census: pd.DataFrame
    table: pd.DataFrame

    def pattern(self, version: str, name: str) -> Array:
        """Return the values behind one block of `table`: "density", "period", "amplitude" or
        "growth".
        """
        if version not in set(self.runs.version) or name not in list(_UNITS)[1:]:
            raise InputError(
                f'There is no pattern "{name}" of version "{version}". Choose from '
                f"{', '.join(list(_UNITS)[1:])} and from {', '.join(self.runs.version.unique())}."
            )
        return _patterns(self.runs, self.census, version)[name]

    def __repr__(self) -> str:
        return f"Root vole experiment, seed {self.seed}: {self.runs.run.max()} runs a version"

    def _repr_html_(self) -> str:
        return as_html(repr(self), self.table)


def _patterns(runs: pd.DataFrame, census: pd.DataFrame, version: str) -> dict[str, Array]:
    kept = runs[(runs.version == version) & runs.stationary]
    pooled = census[(census.version == version) & census.run.isin(kept.run)]
    cyclic = pooled[pooled.run.isin(kept.run[kept.period.notna()])]
    growth = [growth_rates(x.to_numpy()) for _, x in cyclic.groupby("run").density]
    return {
        "density": pooled.density.to_numpy(),
        "period": kept.period.to_numpy(),
        "amplitude": kept.amplitude.to_numpy(),
        "growth": np.concatenate([np.empty(0), *growth]),
    }


def _metrics(runs: pd.DataFrame, census: pd.DataFrame, version: str) -> dict[str, float]:
    patterns = _patterns(runs, census, version)
    density, period, ratio, growth = (pd.Series(x, dtype=float) for x in patterns.values())
    return {
        "stationary": 100 * runs.stationary[runs.version == version].mean(),
        "density_mean": density.mean(),
        "density_sd": density.std(),
        "density_25th": density.quantile(0.25),
        "density_75th": density.quantile(0.75),
        "density_maximum": density.max(),
        "period_none": 100 * period.isna().mean(),
        **{f"period_{years}": 100 * (period == years).mean() for years in range(2, 6)},
        "period_longer": 100 * (period > 5).mean(),
        "period_3_to_5": 100 * period.between(*FIELD_PERIOD).mean(),
        "amplitude_mean": ratio.mean(),
        "amplitude_sd": ratio.std(),
        "amplitude_median": ratio.median(),
        "amplitude_5th": ratio.quantile(0.05),
        "amplitude_95th": ratio.quantile(0.95),
        "growth_median": growth.median(),
        "growth_sd": growth.std(),
        "growth_5th": growth.quantile(0.05),
        "growth_95th": growth.quantile(0.95),
    }


def _task(plan: Plan, max_lag: int, item: tuple[str, RootVole, int]) -> tuple[tuple, Array]:
    version, model, number = item
    run = plan.run(model, number)
    census = run.census["vole"][plan.first_year - 1 :]
    growth = ratio = period = math.nan
    if run.outcome != "diverged" and census.all():
        growth, ratio = float(growth_rates(census).mean()), amplitude(census).value
        period = autocorrelation_period(census, lag_limit(census.size, 1, max_lag)).value
    stationary = abs(growth) <= STATIONARY_GROWTH
    return (version, number, run.outcome, stationary, growth, ratio, period), census


def root_vole(model: RootVole | None) -> RootVole:
    if model is not None and not isinstance(model, RootVole):
        raise InputError("This analysis is of the root vole model. Give a cycles.RootVole().")
    return model or RootVole()


def factorial_experiment(
    model: RootVole | None = None,
    *,
    versions: Sequence[str] = tuple(VERSIONS),
    runs: int = 1000,
    max_lag: int = LAG_YEARS,
    seed: int = 0,
    jobs: int = 1,
) -> Experiment:
    """Run each version for 35 years, and describe years 6 to 35 of its stationary runs.

    A run is stationary if it has voles at every census and its mean growth is within 0.1 of zero.
    Densities are pooled over those runs, and growth rates over the ones with a cycle.

    Args:
        model: a `RootVole`, to change its parameters. Each version sets its own processes.
        versions: any of "full", "pred", "pred+disp", "pred+soc", "no-infanticide",
            "no-female-sociality" and "no-predation"; by default all.
        max_lag: the longest lag at which a period is sought, from 2 to 15 years. The share of long
            periods depends strongly on it.
        runs, seed, jobs: as in `simulate`, for each version.

    Returns:
        An `Experiment`.
    """
    model = root_vole(model)
    plan = Plan.make(model, None, None, seed)
    longest = (plan.years - plan.first_year + 1) // 2
    if whole_number("max_lag", max_lag, least=2) > longest:
        raise InputError(f"max_lag is {max_lag}, over half the series. Give 2 to {longest}.")
    if off := [process for process in PROCESSES if not getattr(model, process)]:
        raise InputError(
            f"{off[0]} is switched off, but each version sets its own processes. "
            "Leave it on, and choose among the versions instead."
        )
    names = [versions] if isinstance(versions, str) else versions
    models = {name: model.version(name) for name in names}
    if not models:
        raise InputError(f"No version was named. Choose from: {', '.join(VERSIONS)}.")
    numbers = range(1, whole_number("runs", runs, least=1) + 1)
    items = [(*version, number) for version, number in itertools.product(models.items(), numbers)]
    done = map_tasks(partial(_task, plan, max_lag), items, jobs=jobs, label="Running the versions")
    outcomes = pd.DataFrame(
        [row for row, _ in done],
        columns=["version", "run", "outcome", "stationary", "mean_growth", "amplitude", "period"],
    )
    lengths = [x.size for _, x in done]
    census = outcomes.loc[outcomes.index.repeat(lengths), ["version", "run"]].reset_index(drop=True)
    census["year"] = np.concatenate([plan.first_year + np.arange(size) for size in lengths])
    census["density"] = np.concatenate([x for _, x in done])
    table = pd.DataFrame({name: _metrics(outcomes, census, name) for name in models})
    table.insert(0, "unit", [_UNITS[metric.partition("_")[0]] for metric in table.index])
    table["field"] = [_FIELD.get(metric, "") for metric in table.index]
    return Experiment(
        model, plan.seed, max_lag, outcomes, census, table.reset_index(names="metric")
    )
