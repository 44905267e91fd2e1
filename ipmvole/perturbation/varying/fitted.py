"""This module projects a fitted model, whose rates may follow the seasons, covariates and its own
density.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import InputError, Note
from ipmvole.ipm import Parameters
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.varying import Covariates, covariate_table
from ipmvole.perturbation.analysis import Analysis, crossed, grid
from ipmvole.perturbation.choices import choose_sequence, start_vector
from ipmvole.perturbation.intervals import analysis
from ipmvole.perturbation.subject import Subject
from ipmvole.perturbation.varying.magnitudes import estimate_numbers, with_logs

_DRAWS_TOGETHER = 100


class _Forecast(Protocol):
    def run(
        self, names: Sequence[str], rows: Array, start: Array | None
    ) -> tuple[Array, Array]: ...

    def notes(self, log_abundance: Array) -> list[Note]: ...


@runtime_checkable
class Fitted(Protocol):
    """This is what a projection needs of `ipmvole.Model`, which explains these methods."""

    def _through_the_year(
        self, phases: Sequence[str], first: int | None, after: int = 0
    ) -> tuple[LifeCycleModel, list[str]] | None: ...

    def _whole_years(self) -> int: ...

    def _last_census(self) -> int: ...

    def _forecast(
        self, periods: Sequence[str], covariates: pd.DataFrame, last: int | None
    ) -> _Forecast: ...


def with_seasons(
    model: LifeCycleModel, phases: list[str], first: int | None, last: int | None = None
) -> tuple[LifeCycleModel, list[str], list[Note]]:
    """Return the model whose kernels the steps take, its label for each step, and notes.

    `first` is the study's own step at which they begin, or None for a sequence of the user's. That
    begins at the time of year of the first session, or of the `last` one if its step is given.
    """
    seasonal = (
        model._through_the_year(phases, first, last or 0) if isinstance(model, Fitted) else None
    )
    if seasonal is None:
        return model, phases, endless_season(model)
    message = "Each step has the rates of its phase in its season, or in a break in trapping."
    if first is None:
        session = "first" if last is None else "last"
        message += f" The sequence begins at the time of year of the {session} session."
    return *seasonal, [Note("info", "season", message)]


def endless_season(model: LifeCycleModel) -> list[Note]:
    months = Subject.of(model).part_of_year
    message = (
        f"Every step has the rates of {months}, as if the rest of the year never came. The breaks "
        'have rates of their own only where model.recruitment is "joint", and in a phase that '
        "lasted a year. A repeating sequence must also fill whole years."
    )
    return [Note("warning", "breaks", message)] if months else []


def project_fitted(
    model: LifeCycleModel,
    sequence: Sequence[str] | None,
    start: Counts | Literal["last"] | None,
    covariates: Covariates | None,
    draws: int | None,
    jobs: int,
) -> Analysis:
    assert isinstance(model, Fitted) and model.parameters is not None
    table = covariate_table(covariates)
    phases = _phases(model, sequence, len(table))
    table = table.loc[[0] * len(phases)] if len(table) == 1 else table
    last = model._last_census() if isinstance(start, str) else None
    vector = (
        None if start is None or isinstance(start, str) else start_vector(model, phases[0], start)
    )
    stepping, periods, notes = with_seasons(model, phases, None, last)
    forecast = cast(Fitted, stepping)._forecast(periods, table, last)

    estimate, graph = model.parameters.estimate, model.life_cycle
    with np.errstate(all="ignore"):
        notes += forecast.notes(forecast.run(list(estimate), _row(estimate), vector)[1][0])
    steps = pd.DataFrame({"phase": [*phases, None], "observed": np.nan})
    labels = crossed(
        grid(quantity=["abundance", *graph.means]), steps.rename_axis("step").reset_index()
    )
    found = estimate_numbers(
        stepping,
        labels,
        partial(_measure, forecast, vector),
        together=(partial(_together, forecast, vector, graph), _DRAWS_TOGETHER),
        draws=draws,
        jobs=jobs,
    )
    message = "Step 0 is the last session, and the intervals include the doubt about its numbers."
    notes += [] if last is None else [Note("info", "projection", message)]
    result = analysis(model, "Projection", found, phases, notes, stacklevel=5)
    return replace(result, subject=Subject.of(stepping))


def _phases(model: LifeCycleModel, sequence: Sequence[str] | None, rows: int) -> list[str]:
    """The future has no observed phases, but a model of one phase needs only the covariates."""
    if sequence is None and not (rows and len(model.rates) == 1):
        raise InputError(
            "Give the phase of each step to project, such as "
            f"sequence={[next(iter(model.rates))]!r} * 12."
        )
    phases = choose_sequence(model, [*model.rates] * rows if sequence is None else sequence)
    if rows > 1 and rows != len(phases):
        raise InputError(
            f"The sequence has {len(phases)} steps, but covariates has {rows} rows. Give a row for "
            "each step, or one for all."
        )
    return phases


def _row(values: Mapping[str, float]) -> Array:
    return np.array([list(values.values())])


def _measure(
    forecast: _Forecast, start: Array | None, model: LifeCycleModel, values: Mapping[str, float]
) -> Array:
    return _tabled(model.life_cycle, *forecast.run(list(values), _row(values), start))[0]


def _together(
    forecast: _Forecast, start: Array | None, graph: Graph, parameters: Parameters, rows: Array
) -> Array:
    return _tabled(graph, *forecast.run(list(parameters.estimate), rows, start))


def _tabled(graph: Graph, shares: Array, logs: Array) -> Array:
    """Return, by draw, the row that `with_logs` makes."""
    exponents = (logs // np.log(2)).astype(int)
    fractions = np.exp(logs - exponents * np.log(2))
    rows = [
        with_logs(fraction[None], exponent, list(graph.mean_masses(graph.split(own)).values()))
        for fraction, exponent, own in zip(fractions, exponents, shares, strict=True)
    ]
    return np.array(rows)
