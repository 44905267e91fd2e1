"""Describe a model's cycles over a grid of parameter values."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ipmvole.arguments import whole_number
from ipmvole.cycles.model import Model
from ipmvole.cycles.predator_prey.shared_predation import SharedPredation
from ipmvole.cycles.series.descriptors import COLUMNS, LABELS, summarise
from ipmvole.cycles.simulation import Plan
from ipmvole.display import as_html
from ipmvole.errors import InputError
from ipmvole.workers import map_tasks

_PREFERENCES = (4.0, 6.0, 8.0, 10.0, 12.0)
MEDIANS = "Medians of the runs that persist, and the share collapsed"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A sweep holds runs at every combination of some parameters' values.

    Attributes:
        model: the parameters that were not varied.
        parameters: the names of those that were.
        runs, descriptors: as in `Simulation`, after a column for each varied parameter.
    """

    model: Model
    parameters: tuple[str, ...]
    seed: int
    years: int
    first_year: int
    runs: pd.DataFrame
    descriptors: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """Summarise each combination as `Simulation` does.

        Unlike the figure, this includes collapsed runs.
        """
        return summarise(self.descriptors, [*self.parameters, "species"])

    def __repr__(self) -> str:
        return (
            f"Sweep of {self.model.name} over {' and '.join(self.parameters)}, "
            f"seed {self.seed}: {len(self.runs)} runs"
        )

    def _repr_html_(self) -> str:
        return as_html(f"{self!r}. {MEDIANS}", table_of_medians(self))


def headline_descriptors(result: Sweep) -> list[str]:
    """Name the period, amplitude and symmetry to show.

    Moen's amplitude of two prey is the s-index of x + 1.
    """
    counts = result.descriptors["descriptor"].value_counts()
    two_prey = counts.get("s_index_plus_1", 0) == counts["s_index"]
    return ["spectral_period", "s_index_plus_1" if two_prey else "s_index", "peak_symmetry"]


def shown_summary(result: Sweep) -> pd.DataFrame:
    """Return the summary that tables and figures show, of the runs in which the prey did not
    collapse.

    The s-index of a collapsed series only measures how far it fell. A descriptor is left empty
    unless most runs have it, since the rest are not typical of that combination.
    """
    table, keys = result.descriptors, [*result.parameters, "species"]
    is_collapse = table["descriptor"] == "collapse"
    marked = table.assign(collapsed=is_collapse & (table["value"] == 1))
    collapsed = marked.groupby([*keys, "run"])["collapsed"].transform("any")
    summary = summarise(table.assign(value=table["value"].mask(collapsed & ~is_collapse)), keys)
    few = summary["runs"] <= result.runs["run"].max() / 2
    summary.loc[few, ["median", "low", "high"]] = float("nan")
    return summary


def table_of_medians(result: Sweep) -> pd.DataFrame:
    """Tabulate the headline descriptors, with a row for each combination and prey."""
    summary, keys = shown_summary(result), [*result.parameters, "species"]
    summary = summary[~summary["species"].str.contains(" and ")]
    medians, means = (
        summary.pivot(index=keys, columns="descriptor", values=x) for x in ("median", "mean")
    )
    shown = medians[headline_descriptors(result)].assign(collapsed=means["collapse"])
    return shown.rename(columns=LABELS).reset_index()


def _task(plan: Plan, names: tuple[str, ...], item: tuple[Model, int]) -> tuple[Any, list[Any]]:
    model, number = item
    run = plan.run(model, number)
    key = (*(getattr(model, name) for name in names), number)
    outcome = (*key, run.outcome, run.end, run.note)
    return outcome, [(*key, *row) for row in plan.describe(model, run)]


def _levels(name: str, values: Iterable[Any]) -> list[Any]:
    levels = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not levels or any(levels.count(level) > 1 for level in levels):
        raise InputError(f"The values of {name} are {values!r}. Give a list of different values.")
    return levels


def sweep(
    model: Model,
    values: Mapping[str, Iterable[Any]],
    *,
    runs: int = 1,
    years: int | None = None,
    first_year: int | None = None,
    seed: int = 0,
    jobs: int = 1,
) -> Sweep:
    """Simulate every combination of `values`, such as `{"G": [0, 40, 80]}`.

    Each combination gives the same runs as `simulate` does with the same seed.

    Args:
        model: gives the parameters that are not varied.
        values: by parameter, the values to try.
        runs, years, first_year, seed, jobs: as in `simulate`, for each combination.

    Returns:
        A `Sweep`.
    """
    plan = Plan.make(model, years, first_year, seed)
    if not values:
        raise InputError('There is nothing to vary. Give values such as {"G": [0, 40, 80]}.')
    names = tuple(values)
    cells = itertools.product(*(_levels(name, values[name]) for name in names))
    models = [model.replace(**dict(zip(names, cell, strict=True))) for cell in cells]
    items = itertools.product(models, range(1, whole_number("runs", runs, least=1) + 1))
    done = map_tasks(partial(_task, plan, names), items, jobs=jobs, label=f"Sweeping {model.name}")
    return Sweep(
        model=model,
        parameters=names,
        seed=plan.seed,
        years=plan.years,
        first_year=plan.first_year,
        runs=pd.DataFrame(
            [outcome for outcome, _ in done], columns=[*names, "run", "outcome", "end", "note"]
        ),
        descriptors=pd.DataFrame(
            [row for _, rows in done for row in rows], columns=[*names, "run", "species", *COLUMNS]
        ),
    )


def preference_grid(
    model: SharedPredation | None = None, *, runs: int = 20, seed: int = 0, jobs: int = -1
) -> Sweep:
    """Run Moen's (2017) sweep of the stoat's preferences, with D1 and D2 each at 4, 6, 8, 10 and
    12.

    Args:
        model: a `SharedPredation` with both prey, to change its other parameters.
        runs, seed, jobs: as in `simulate`, for each of the 25 pairs. By default every core is used.

    Returns:
        A `Sweep`.
    """
    model = SharedPredation() if model is None else model
    if not isinstance(model, SharedPredation) or len(model.prey) != 2:
        raise InputError("The preference grid needs the shared-predation model with both prey.")
    if (model.D1, model.D2) != (SharedPredation.D1, SharedPredation.D2):
        raise InputError("The grid sets D1 and D2 itself. For other values of them, use a sweep.")
    return sweep(model, {"D1": _PREFERENCES, "D2": _PREFERENCES}, runs=runs, seed=seed, jobs=jobs)
