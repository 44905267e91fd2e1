"""Give any analysis intervals, by repeating it on the model of each draw of the parameters."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import IpmvoleError, Note
from ipmvole.ipm import Parameters
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.regressions.rate import drawn
from ipmvole.ipm.solving.checks import mesh_notes
from ipmvole.perturbation.analysis import Analysis, raise_warnings
from ipmvole.perturbation.request import available_draws, draw_rows, rebuilding_notes, values_of
from ipmvole.perturbation.subject import Subject
from ipmvole.progress import announce
from ipmvole.workers import single_threaded, stream_tasks

Measure = Callable[[LifeCycleModel, Mapping[str, float]], Array]
"""A measure analyses a model with these parameter values.

It returns `[value]`, NaN where undefined.
"""
Together = Callable[[Parameters, Array], Array]
"""This does the same analysis for several rows of draws at once, and returns `[draw, value]`."""

_TAIL = 0.025
_FEWEST_DRAWS = 100
"""Percentiles of n draws cover 95% times (n - 1)/(n + 1), which is 93% at this number."""
_VALUES_IN_MEMORY = 4_000_000
_BLOCK = 10
"""Draws are measured so many at a time, whatever the number of workers."""
_MOST_NAMED = 4
_FEWER_CELLS = (40, 56, 72)
_TRIAL_DRAWS, _FEWEST_FOR_COARSE_MESH = 16, 200
_TRIAL_ERROR = 0.01
"""A coarser mesh may change a value by this share of its range over the trial draws.

That range is a little less than the width of its interval.
"""


@runtime_checkable
class _HasCoarserMesh(Protocol):
    """This `Parameters.build` may offer a version with fewer cells, for the draws."""

    def on_fewer_cells(
        self, cells: int
    ) -> Callable[[Mapping[str, float]], LifeCycleModel] | None: ...


@runtime_checkable
class Vectorised(Protocol):
    """This `Parameters.build`, of one mesh, can evaluate the curves of many draws at once."""

    def curves_of_draws(
        self, names: Sequence[str], rows: Array, masses: Array
    ) -> dict[str, dict[str, Array]] | None: ...

    def starts_of_draws(self, names: Sequence[str], rows: Array) -> dict[str, Array] | None: ...


@dataclass(frozen=True, eq=False)
class Estimates:
    """This holds the labels with `estimate`, `low`, `high` and `undefined_draws`, and notes on the
    draws.
    """

    table: pd.DataFrame
    notes: list[Note]
    draws: int


class Tails:
    """This finds exact percentiles of many values, while keeping only the extreme draws."""

    def __init__(self, size: int, draws: int) -> None:
        self.defined = np.zeros(size, dtype=int)
        self._keep = int(_TAIL * draws) + 2
        self._sides = [np.full((size, self._keep), np.nan)] * 2
        self._waiting: list[Array] = []

    def add(self, values: Array) -> None:
        finite = np.isfinite(values)
        self.defined += finite
        self._waiting.append(np.where(finite, values, np.nan))
        if len(self._waiting) * values.size > _VALUES_IN_MEMORY:
            self._trim()

    def _trim(self) -> None:
        new = np.array(self._waiting).reshape(-1, self.defined.size).T
        self._waiting = []
        for side, sign in enumerate((1, -1)):
            both = np.hstack([self._sides[side], sign * new])
            both.sort(axis=1)
            self._sides[side] = both[:, : self._keep].copy()

    def limits(self) -> tuple[Array, Array]:
        self._trim()
        position = _TAIL * (self.defined - 1).clip(min=0)
        rows, below, above = np.arange(position.size), np.floor(position), np.ceil(position)
        low, high = (
            (first := side[rows, below.astype(int)])
            + (position - below) * (side[rows, above.astype(int)] - first)
            for side in self._sides
        )
        return low, 0.0 - high


def _one_draw(measure: Measure, parameters: Parameters, row: Array) -> Array | str:
    values = values_of(parameters, row)
    try:
        with np.errstate(all="ignore"):
            return measure(parameters.build(values), values)
    except IpmvoleError as error:
        return str(error)


@drawn({})
def _block(
    measure: Measure, together: Together | None, parameters: Parameters, rows: Array
) -> list[Array | str]:
    """Return the values of each draw, or why it has none."""
    if together is not None:
        with suppress(IpmvoleError), np.errstate(all="ignore"):
            return list(together(parameters, rows))
    return [_one_draw(measure, parameters, row) for row in rows]


def _in_this_process(
    block: Callable[[Array], list[Array | str]], tasks: list[Array], *, label: str, **_: object
) -> Iterator[list[Array | str]]:
    """Run the tasks as `stream_tasks` does, but in this process, which regressions' formulas cannot
    leave.
    """
    with single_threaded():
        for done, rows in enumerate(tasks, 1):
            yield block(rows)
            announce(label, done, len(tasks))


def _on_coarsest_mesh(
    block: Callable[[Parameters, Array], list[Array | str]],
    parameters: Parameters,
    rows: Array,
    point: Array,
) -> tuple[Parameters, Array | float]:
    """Choose the coarsest mesh that gives the same results for some trial draws.

    Returns the parameters on that mesh, and the correction to add to its values, which is their
    error at the estimate.
    """
    build = parameters.build
    if len(rows) < _FEWEST_FOR_COARSE_MESH or not isinstance(build, _HasCoarserMesh):
        return parameters, 0.0
    trial = np.vstack([list(parameters.estimate.values()), rows[:_TRIAL_DRAWS]])

    def tried(version: Parameters) -> Array:
        with single_threaded():
            results = block(version, trial)
        return np.array([point * np.nan if isinstance(r, str) else r for r in results])

    builds = [coarse for coarse in map(build.on_fewer_cells, _FEWER_CELLS) if coarse]
    if builds:
        exact = tried(parameters)
        allowed = _TRIAL_ERROR * np.ptp(exact, axis=0) + 1e-9
        for coarse in (replace(parameters, build=each) for each in builds):
            errors = exact - tried(coarse)
            if (np.abs(errors - errors[0]) <= allowed).all():
                return coarse, errors[0]
    return parameters, 0.0


def estimate(
    model: LifeCycleModel,
    labels: pd.DataFrame,
    measure: Measure,
    *,
    point: Array | None = None,
    draws: int | None,
    jobs: int,
    title: str,
    any_mesh: bool = False,
    together: Together | None = None,
    block_size: int = _BLOCK,
) -> Estimates:
    """Apply `measure`, which has a value for each row of `labels`, to the model and to its draws.

    With `any_mesh`, the measure does not refer to the cells, so the draws may use fewer.
    """
    if point is None:
        with single_threaded(), np.errstate(all="ignore"):
            point = measure(model, model.parameters.estimate if model.parameters else {})
    table = labels.assign(estimate=point, low=np.nan, high=np.nan, undefined_draws=0)
    count, parameters = available_draws(model) if draws is None else draws, model.parameters
    if not count or parameters is None or parameters.draws is None or table.empty:
        return Estimates(table, [], 0)

    notes = rebuilding_notes(model, parameters)
    rows = draw_rows(parameters, count)
    parameters = replace(parameters, draws=None)
    block = partial(_block, measure, together)
    parameters, shift = (
        _on_coarsest_mesh(block, parameters, rows, point) if any_mesh else (parameters, 0)
    )
    tails, failures = Tails(len(table), count), []
    blocks = (_in_this_process if model._regression_notes else stream_tasks)(
        partial(block, parameters),
        np.split(rows, range(block_size, count, block_size)),
        jobs=jobs,
        label=f"{title}: draws",
        largest_batch=1 + _VALUES_IN_MEMORY // (4 * block_size * len(table)),
    )
    for result in chain.from_iterable(blocks):
        if isinstance(result, str):
            failures.append(result)
        else:
            tails.add(result + shift)
    usable = np.isfinite(point) & (2 * tails.defined > count)
    table["low"], table["high"] = (np.where(usable, limit, np.nan) for limit in tails.limits())
    table["undefined_draws"] = count - tails.defined
    notes += _draw_notes(table, list(labels.columns), count, failures)
    return Estimates(table, [*notes, *model._regression_notes], count)


def few_draws_notes(count: int) -> list[Note]:
    message = (
        f"{count} draws are too few for 95% intervals, which come out too narrow. "
        "Use some hundreds."
    )
    return [Note("warning", "draws", message)] if 0 < count < _FEWEST_DRAWS else []


def _draw_notes(
    table: pd.DataFrame, labels: list[str], count: int, failures: list[str]
) -> list[Note]:
    messages = []
    rule = (
        "Intervals describe the other draws only, and are left empty where those are not the "
        "majority."
    )
    if failures:
        messages.append(
            f"{len(failures)} of {count} draws gave no valid model. {rule} The first: {failures[0]}"
        )
    gaps = table[(table["undefined_draws"] > len(failures)) & table["estimate"].notna()]
    if len(gaps):
        fine = ("function", "mass", "from_mass", "to_mass", "step", "session", "date", "observed")
        keys = gaps[[name for name in labels if name not in fine]]
        places = [" ".join(str(key) for key in row if pd.notna(key)) for row in keys.to_numpy()]
        worst = gaps["undefined_draws"].groupby(np.array(places), sort=False).max()
        named = [f"{place} ({n})" for place, n in worst.nlargest(_MOST_NAMED).items()]
        more = f"; and {len(worst) - len(named)} more" if len(worst) > len(named) else ""
        messages.append(
            f"Some values are undefined in some of the {count} draws, usually because a rate "
            f"there is 0 or 1: {'; '.join(named)}{more}. {rule} See undefined_draws."
        )
    return [*few_draws_notes(count), *(Note("warning", "draws", text) for text in messages)]


def analysis(
    model: LifeCycleModel,
    title: str,
    found: Estimates,
    phases: Iterable[str],
    notes: Sequence[Note],
    *,
    stacklevel: int = 4,
) -> Analysis:
    """Assemble a result, with the mesh checks of the phases that it used, and issue its warnings.

    Args:
        stacklevel: as in `warnings.warn`. The default points at the user's line if a public
            analysis calls this function itself.
    """
    checked = [note for p in dict.fromkeys(phases) for note in mesh_notes(kernel_of(model, p))]
    every = raise_warnings([*notes, *checked, *found.notes], stacklevel=stacklevel)
    return Analysis(
        title=title,
        table=found.table,
        notes=every,
        draws=found.draws,
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )
