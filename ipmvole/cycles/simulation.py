"""Run any model of cycles, and gather the runs in tidy tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ipmvole.arguments import whole_number
from ipmvole.cycles.model import Model, Run
from ipmvole.cycles.series.descriptors import (
    COLUMNS,
    Row,
    descriptor_rows,
    s_index,
    summarise,
    synchrony_rows,
)
from ipmvole.display import as_html
from ipmvole.errors import InputError
from ipmvole.workers import map_tasks


@dataclass(frozen=True)
class Plan:
    """A plan says how long the runs last, which of their years are analysed, and their seed."""

    years: int
    first_year: int
    seed: int

    @classmethod
    def make(cls, model: Model, years: int | None, first_year: int | None, seed: int) -> "Plan":
        if not isinstance(model, Model):
            raise InputError(f"{model!r} is not a model. Give one such as cycles.Gilg().")
        years = model._years if years is None else whole_number("years", years, least=1)
        if first_year is None:
            first_year = min(model._first_year, max(1, years // 3))
        first_year = whole_number("first_year", first_year, least=1, most=years)
        return cls(years, first_year, whole_number("seed", seed, least=0))

    def run(self, model: Model, number: int, *, detail: bool = False) -> Run:
        """Make the run with this number, which does not depend on the other runs or workers."""
        return model._run(self.years, np.random.default_rng([self.seed, number]), detail)

    def describe(self, model: Model, run: Run) -> list[tuple[str, str, float, str, str]]:
        """Return each prey's descriptors over the analysed years, after the name of the species."""
        series = {name: run.census[name][self.first_year - 1 :] for name in model.prey}
        found: dict[str, list[Row]] = {name: descriptor_rows(x) for name, x in series.items()}
        if len(series) == 2:
            for name, x in series.items():
                value, note = s_index(x + 1)
                found[name].append(("s_index_plus_1", value, "SD of log10", note))
            first, second = series.values()
            found[" and ".join(series)] = synchrony_rows(first, second)
        stopped = run.outcome in ("diverged", "failed")
        return [
            (species, name, np.nan if stopped else value, unit, run.note if stopped else note)
            for species, rows in found.items()
            for name, value, unit, note in rows
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """This holds the runs of one model.

    Runs and years count from 1, and year 1 lasts from time 0 to 1.

    Attributes:
        runs: `run`, `outcome` (completed, extinct, diverged or failed), `end` (years) and `note`.
        census: `run`, `year`, `species` and `density` (per ha), for the analysed years.
        kills: `run`, `year`, `predator`, `prey` and `killed` (per ha), for the analysed years.
        descriptors: `run`, `species` and the columns of `describe`, for each prey's censuses.
        trajectory: `run`, `time`, `species` and `density`, from the start, for the first runs.
        kill_rates: `run`, `time`, `predator`, `prey` and `rate` (per ha and year), likewise.
    """

    model: Model
    seed: int
    years: int
    first_year: int
    runs: pd.DataFrame
    census: pd.DataFrame
    kills: pd.DataFrame
    descriptors: pd.DataFrame
    trajectory: pd.DataFrame
    kill_rates: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """Return the `median`, `low` and `high` (5% and 95%) and `mean` of each descriptor over the
        `runs`.
        """
        return summarise(self.descriptors, ["species"])

    def __repr__(self) -> str:
        outcomes = ", ".join(f"{n} {name}" for name, n in self.runs.outcome.value_counts().items())
        return (
            f"Simulation of {self.model.name}, years {self.first_year} to {self.years}, "
            f"seed {self.seed}: {outcomes}"
        )

    def _repr_html_(self) -> str:
        return as_html(repr(self), self.summary)


def _stack(
    blocks: Iterable[tuple[int, Any, Mapping[Any, Any]]], columns: Sequence[str]
) -> pd.DataFrame:
    """Join the runs' arrays, which are keyed by species or by predator and prey, into one long
    table.
    """
    run, time, *names, value = columns
    parts = [
        (number, times[: values.size], key if isinstance(key, tuple) else (key,), values)
        for number, times, arrays in blocks
        for key, values in arrays.items()
    ]
    if not parts:
        return pd.DataFrame(columns=list(columns))
    numbers, times, labels, values = zip(*parts, strict=True)
    heads = pd.DataFrame(labels, columns=names).assign(**{run: numbers})
    table = heads.loc[heads.index.repeat([x.size for x in values])].reset_index(drop=True)
    table[time], table[value] = np.concatenate(times), np.concatenate(values)
    return table[list(columns)]


def _task(model: Model, plan: Plan, detailed: int, number: int) -> tuple[Run, list[Any]]:
    run = plan.run(model, number, detail=number <= detailed)
    return run, [(number, *row) for row in plan.describe(model, run)]


def simulate(
    model: Model,
    *,
    runs: int = 1,
    years: int | None = None,
    first_year: int | None = None,
    trajectories: int = 1,
    seed: int = 0,
    jobs: int = 1,
) -> Simulation:
    """Run a model. Extinction and divergence are outcomes in `runs`, not errors.

    A predator-prey run that passes a million animals per hectare stops as "diverged", and one too
    abrupt to integrate as "failed". Either keeps its completed years, and has no descriptors. The
    trajectories of these models have 200 points a year.

    Args:
        model: such as `Gilg()` or `RootVole()`.
        runs: how many to make. Those of a model without noise are all alike, unless its
            `start_spread` is above 1.
        years: by default 150, or 35 for the root vole.
        first_year: the first year to analyse. By default 50, or 6 for the root vole, but no later
            than a third of `years`.
        trajectories: how many of the runs are also followed within years, which takes memory.
        seed: a run's random numbers come from this and the run's number.
        jobs: worker processes; -1 uses every core. Results do not depend on it.

    Returns:
        A `Simulation`.
    """
    plan = Plan.make(model, years, first_year, seed)
    numbers = range(1, whole_number("runs", runs, least=1) + 1)
    task = partial(_task, model, plan, whole_number("trajectories", trajectories, least=0))
    done = map_tasks(task, numbers, jobs=jobs, label=f"Simulating {model.name}")
    results = [(number, run) for number, (run, _) in zip(numbers, done, strict=True)]
    analysed = np.arange(plan.first_year, plan.years + 1)

    def late(arrays: Mapping[Any, Any]) -> dict[Any, Any]:
        return {key: values[plan.first_year - 1 :] for key, values in arrays.items()}

    return Simulation(
        model=model,
        seed=plan.seed,
        years=plan.years,
        first_year=plan.first_year,
        runs=pd.DataFrame(
            [(number, run.outcome, run.end, run.note) for number, run in results],
            columns=["run", "outcome", "end", "note"],
        ),
        census=_stack(
            ((number, analysed, late(run.census)) for number, run in results),
            ["run", "year", "species", "density"],
        ),
        kills=_stack(
            ((number, analysed, late(run.kills)) for number, run in results),
            ["run", "year", "predator", "prey", "killed"],
        ),
        descriptors=pd.DataFrame(
            [row for _, rows in done for row in rows], columns=["run", "species", *COLUMNS]
        ),
        trajectory=_stack(
            ((number, run.time, run.densities) for number, run in results),
            ["run", "time", "species", "density"],
        ),
        kill_rates=_stack(
            ((number, run.time, run.kill_rates) for number, run in results),
            ["run", "time", "predator", "prey", "rate"],
        ),
    )
