"""The phases' kernels run through the observed sequence, with immigrants and restarts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.counted.inputs import curves_of
from ipmvole.fitting import Model
from ipmvole.fitting.recruitment.accounts import Accounts
from ipmvole.ipm import Mesh
from ipmvole.ipm.graph import sd_label
from ipmvole.ipm.rates import FUNCTIONS
from ipmvole.ipm.solving.kernel import Eviction, cell_shares
from ipmvole.workers import map_tasks, single_threaded

RATES = (*FUNCTIONS, "I")
_SIZES = ("G", "D")
_DAYS_A_YEAR, _UNDATED_YEAR = 365.25, 12
_DRAWS_TOGETHER = 25


@dataclass(frozen=True, eq=False)
class Course:
    """The steps from the first with any animals to the last that was trapped.

    Attributes:
        sessions: the model's rows for these steps.
        phase: the number of each step's phase.
        restart: the steps at which the total is set to the count.
        rule: when that is, in words.
    """

    sessions: pd.DataFrame
    phase: IntArray
    observed: Array
    restart: BoolArray
    rule: str

    @classmethod
    def of(cls, model: Model) -> "Course":
        assert model.sessions is not None
        counts = model.sessions["abundance"].to_numpy(float)
        first, last = np.flatnonzero(counts > 0)[0], np.flatnonzero(counts >= 0)[-1]
        sessions, observed = model.sessions.iloc[first : last + 1], counts[first : last + 1]
        if "increase" in model.rates:
            rising = (sessions["phase"] == "increase").to_numpy()
            due, rule = np.diff(rising.astype(int), prepend=0) > 0, "at the start of each increase"
        else:
            year = _DAYS_A_YEAR / model.step_days if model.step_days else _UNDATED_YEAR
            due = np.diff(np.floor((np.arange(len(observed)) + 0.5) / year), prepend=0) > 0
            rule = "once a year" if model.step_days else f"every {year} steps"
        # A restart that falls on a step without a count waits for the next that has one.
        seen = np.flatnonzero(observed > 0)
        restart = np.zeros(len(observed), bool)
        restart[seen] = np.diff(np.cumsum(due)[seen], prepend=-1) > 0
        phase = pd.Index(list(model.rates)).get_indexer(pd.Index(sessions["phase"]))
        return cls(sessions, phase, observed, restart, rule)


def replay(
    model: Model, accounts: Accounts, course: Course, held: Sequence[str], draws: int, jobs: int
) -> Array:
    """The number of animals before any restart: `[draw, run, step]`.

    Run 0 has the fitted rates. Each later run holds one rate of `held` at its mean over all steps.
    """
    title = "Delayed effects" if held else "Hindcast"
    rates = curves_of(model, [*FUNCTIONS, *map(sd_label, _SIZES)], draws, jobs, title)
    # Every draw is on the scale of the estimated counts, to which it is restarted.
    entries = accounts.stacked("I", draws).clip(min=0) * accounts.estimate["animals"].to_numpy()
    rates["I"] = entries[..., None] * accounts.shapes[:, 1]
    adults = accounts.estimate["adult_share"].iloc[course.phase[0]]
    start = accounts.shapes[course.phase[0]] * [[1 - adults], [adults]]
    run = partial(_run, course, held, start, model.mesh, model.eviction)

    def some(rows: slice) -> dict[str, Array]:
        return {name: values[rows] for name, values in rates.items()}

    with single_threaded():
        exact = run(1, some(slice(1)))
    if not draws:
        return exact
    # Draws need only show how far they lie from the estimate, and for that it is enough to follow
    # masses two thirds of an SD of growth apart.
    stride = int(np.clip(np.median(rates[sd_label("G")][0]) / 1.5 / model.mesh.width, 1, 4))
    batches = [some(slice(i, i + _DRAWS_TOGETHER)) for i in range(0, draws + 1, _DRAWS_TOGETHER)]
    rough = np.concatenate(map_tasks(partial(run, stride), batches, jobs=jobs, label=title))
    scale = np.divide(exact, rough[:1], out=np.ones_like(exact), where=rough[:1] > 0)
    return np.concatenate([exact, rough[1:] * scale])


def _run(
    course: Course,
    held: Sequence[str],
    start: Array,
    mesh: Mesh,
    eviction: Eviction,
    stride: int,
    rates: dict[str, Array],
) -> Array:
    """`rates` are `[draw, phase, cell]`. The population is kept at every `stride`th cell: nodes."""
    nodes = np.unique(np.append(np.arange(0, mesh.cells, stride), mesh.cells - 1))
    # [cell, node]: an animal is shared between the two nearest nodes, which keeps mean mass.
    to_nodes = np.array([np.interp(range(mesh.cells), nodes, one) for one in np.eye(len(nodes))]).T
    at_nodes = {k: v @ to_nodes if k == "I" else v[..., nodes] for k, v in rates.items()}
    steps = np.bincount(course.phase, minlength=rates["I"].shape[1])
    means = {k: np.average(v, axis=1, weights=steps, keepdims=True) for k, v in at_nodes.items()}

    def by_run(name: str) -> Array:
        """`[phase, draw, run, node]`"""
        fitted = at_nodes[name].swapaxes(0, 1)
        mean = np.broadcast_to(means[name].swapaxes(0, 1), fitted.shape)
        return np.stack([mean if rate == name else fitted for rate in (None, *held)], axis=2).copy()

    def moves(size: str, curves: dict[str, Array]) -> Array:
        """`[phase, draw, from node, to node]`"""
        mean, sd = (curves[name].swapaxes(0, 1) for name in (size, sd_label(size)))
        rows = zip(mean.reshape(-1, len(nodes)), sd.reshape(-1, len(nodes)), strict=True)
        shares = [cell_shares(*row, mesh, eviction).T @ to_nodes for row in rows]
        square = [np.broadcast_to(one, (len(nodes), len(nodes))) for one in shares]
        return np.reshape(square, (*mean.shape, len(nodes)))

    by_phase = {size: moves(size, at_nodes) for size in _SIZES}
    constant = {size: moves(size, means)[0] for size in _SIZES if size in held}

    def moved(size: str, phase: int, animals: Array) -> Array:
        arrived = animals @ by_phase[size][phase]
        if size in constant:
            run = 1 + list(held).index(size)
            arrived[:, run : run + 1] = animals[:, run : run + 1] @ constant[size]
        return arrived

    stays, matures = by_run("Sj") * (1 - by_run("M")), by_run("Sj") * by_run("M")
    survives, births, entries = by_run("Sa"), by_run("R") * by_run("F"), by_run("I")
    # [draw, run, node]
    juveniles, adults = (np.ones_like(stays[0]) * stage for stage in start @ to_nodes)
    totals, ones = [], np.ones(len(nodes))
    for phase, count, restart in zip(course.phase, course.observed, course.restart, strict=True):
        totals.append((juveniles + adults) @ ones)
        if restart:
            scale = count / np.maximum(totals[-1], 1e-300)[..., None]
            juveniles, adults = juveniles * scale, adults * scale
        juveniles, adults = (
            moved("G", phase, stays[phase] * juveniles) + moved("D", phase, births[phase] * adults),
            moved("G", phase, matures[phase] * juveniles + survives[phase] * adults)
            + entries[phase],
        )
    totals[0] = np.full_like(totals[0], course.observed[0])
    return np.stack(totals, axis=-1)
