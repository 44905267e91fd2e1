"""This module projects a population whose rates are worked out afresh at each step."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import InputError, Note
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.regressions.rate import Call, listening
from ipmvole.ipm.regressions.uses import covariate_notes
from ipmvole.ipm.solving.checks import quick_notes
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.ipm.varying import Conditions, Covariates, VaryingModel, covariate_table, rows_of
from ipmvole.perturbation.analysis import Analysis, crossed, grid
from ipmvole.perturbation.choices import choose_sequence, start_vector
from ipmvole.perturbation.intervals import analysis
from ipmvole.perturbation.varying.magnitudes import estimate_numbers, with_logs

_TITLE = "Projection"
_LARGEST_EXPONENT = 990
"""Rates that depend on the population are told of no more than 2 to this power."""


def census_names(graph: Graph) -> list[str]:
    return ["abundance", *graph.states, *graph.means]


def census(graph: Graph, vectors: Array) -> Array:
    """Return the values of `census_names`, on a new first axis, for populations on the last."""
    parts = graph.split(vectors)
    numbers = [part.sum(axis=-1) for part in (vectors, *parts.values())]
    return np.array([*numbers, *graph.mean_masses(parts).values()])


def project_varying(
    model: VaryingModel,
    sequence: Sequence[str] | None,
    start: Counts | None,
    covariates: Covariates | None,
    draws: int | None,
    jobs: int,
) -> Analysis:
    graph = model.life_cycle
    table = model.covariates if covariates is None else covariate_table(covariates)
    if sequence is None and len(model.rules) == 1 and len(table) > 1:
        sequence = [*model.rules] * len(table)
    phases = choose_sequence(model, sequence)
    if 1 < len(table) < len(phases):
        raise InputError(
            f"The sequence has {len(phases)} steps, but covariates has {len(table)} rows. Give a "
            "row for each step, or one for all."
        )
    rows = rows_of(table) if len(table) > 1 else (rows_of(table) or [{}]) * len(phases)
    if start_vector(model, phases[0], start) is None:
        raise InputError(
            f'Phase "{phases[0]}" has no starting population. Give start=, with the numbers in '
            "each state."
        )

    def run(drawn: VaryingModel, watch: _Watch | None = None) -> Array:
        vectors, exponents = [cast(Array, start_vector(drawn, phases[0], start))], [0]
        for step, (phase, row) in enumerate(zip(phases, rows, strict=False)):
            numbers = np.ldexp(vectors[-1], min(exponents[-1], _LARGEST_EXPONENT))
            now = Conditions(graph, numbers, row)
            try:
                kernel = watch.kernel(phase, now) if watch else drawn.kernel_for(phase, now)
                following = kernel.whole @ vectors[-1]
            except InputError as error:
                raise InputError(
                    f"At step {step}, with {numbers.sum():.4g} individuals. {error}"
                ) from error
            _, exponent = np.frexp(following.sum())
            vectors.append(np.ldexp(following, -exponent))
            exponents.append(exponents[-1] + int(exponent))
        counts, means = np.split(census(graph, np.array(vectors)), [1 + len(graph.states)])
        return with_logs(counts, np.array(exponents), list(means))

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        return run(cast(VaryingModel, drawn))

    watch = _Watch(model)
    with np.errstate(all="ignore"):
        point = run(model, watch)
    steps = pd.DataFrame({"phase": [*phases, None], "observed": np.nan})
    labels = crossed(grid(quantity=census_names(graph)), steps.rename_axis("step").reset_index())
    found = estimate_numbers(model, labels, measure, point=point, draws=draws, jobs=jobs)
    notes = watch.notes()
    if not np.isfinite(point).all():
        message = "Mean sizes are undefined at steps where a state is empty."
        notes.append(Note("info", "undefined", message))
    if len(table) > len(phases):
        message = f"The first {len(phases)} of the {len(table)} rows of covariates were used."
        notes.append(Note("info", "projection", message))
    return analysis(model, _TITLE, found, [], notes, stacklevel=5)


class _Watch:
    """This makes each step's kernel, and keeps what the notes need."""

    def __init__(self, model: VaryingModel) -> None:
        self.model = model
        self.calls: dict[str, list[Call]] = {}
        self.kernels: dict[str, list[Kernel]] = {}

    def kernel(self, phase: str, now: Conditions) -> Kernel:
        with listening() as calls:
            kernel = self.model.kernel_for(phase, now)
        self.calls.setdefault(phase, []).extend(calls)
        # The first and the last.
        self.kernels.setdefault(phase, [kernel])[1:] = [kernel]
        return kernel

    def notes(self) -> list[Note]:
        """Of two remarks on one rate, that of the phase's last step is kept."""
        notes = [note for p, calls in self.calls.items() for note in covariate_notes(calls, p)]
        checked = [n for kernels in self.kernels.values() for k in kernels for n in quick_notes(k)]
        return [*{(n.topic, n.level, n.message.split(":")[0]): n for n in checked + notes}.values()]
