"""This module runs the phases' kernels through the observed sequence, with immigrants and
restarts.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import exprel

from ipmvole._types import Array
from ipmvole.counted.course import Course
from ipmvole.counted.inputs import curves_of
from ipmvole.fitting import Model
from ipmvole.fitting.years.building import PeriodBuilder
from ipmvole.fitting.years.kernels import SIZES, nodes_of
from ipmvole.ipm import Mesh
from ipmvole.ipm.graph import sd_label
from ipmvole.ipm.life_cycle_model import rate_names
from ipmvole.ipm.mesh import share_between
from ipmvole.ipm.solving.cells import Eviction, stacked_shares
from ipmvole.workers import map_tasks, single_threaded

_DRAWS_TOGETHER = 25


def replay(course: Course, held: Sequence[str], draws: int, jobs: int) -> Array:
    """Return the number of animals before any restart: `[draw, run, track, step]`.

    Run 0 has the fitted rates. Each later run holds one rate of `held` at its mean over all steps.
    """
    model, accounts = course.seasonal, course.seasonal.accounts
    assert accounts is not None
    title = "Delayed effects" if held else "Hindcast"
    rates = rates_of(model, draws)
    # Every draw is on the scale of the estimated counts, to which it is restarted.
    entries = accounts.stacked("I", draws).clip(min=0) * accounts.estimate["animals"].to_numpy()
    rates["I"] = entries[..., None] * accounts.shapes[:, 1]
    adults = accounts.estimate["adult_share"].to_numpy()
    starts = accounts.shapes * np.column_stack([1 - adults, adults])[..., None]
    size = next(iter(model.rates.values())).adult_from
    run = partial(_run, course, held, starts, size, model.mesh, model.eviction)

    def some(rows: slice) -> dict[str, Array]:
        return {name: values[rows] for name, values in rates.items()}

    with single_threaded():
        exact = run(1, some(slice(1)))
    if not draws:
        return exact
    stride = stride_of_draws(rates, model.mesh)
    batches = [some(slice(i, i + _DRAWS_TOGETHER)) for i in range(0, draws + 1, _DRAWS_TOGETHER)]
    rough = np.concatenate(map_tasks(partial(run, stride), batches, jobs=jobs, label=title))
    scale = np.divide(exact, rough[:1], out=np.ones_like(exact), where=rough[:1] > 0)
    return np.concatenate([exact, rough[1:] * scale])


def rates_of(model: Model, draws: int) -> dict[str, Array]:
    """Return every curve of the kernels by its label, as `[draw, phase, cell]`."""
    return curves_of(model, [*rate_names(model), *map(sd_label, SIZES)], draws)


def stride_of_draws(rates: dict[str, Array], mesh: Mesh) -> int:
    """Draws need only show how far they lie from the estimate, and for that it is enough to follow
    masses two thirds of an SD of growth apart."""
    return int(np.clip(np.median(rates[sd_label("G")][0]) / 1.5 / mesh.width, 1, 4))


def _means(course: Course, rates: dict[str, Array]) -> dict[str, Array]:
    """Return `[draw, period, node]`, each period's rates at their means over its steps.

    The breaks in trapping have a mean of their own. In a season without breeding F can be any
    number, so where the rates follow the seasons, its mean weighs each step by R.
    """
    build = course.seasonal.parameters and course.seasonal.parameters.build
    steps = np.bincount(course.period.ravel(), minlength=rates["I"].shape[1])[:, None] + 1e-12
    weights, in_break = dict.fromkeys(rates, steps), np.zeros(len(steps), bool)
    if isinstance(build, PeriodBuilder):
        weights["F"], in_break = steps * rates["R"], build.in_break
    alike = 1.0 * (in_break[:, None] == in_break)
    return {
        name: alike @ (weights[name] * x) / (alike @ weights[name]) for name, x in rates.items()
    }


def _run(
    course: Course,
    held: Sequence[str],
    starts: Array,
    adult_from: float | None,
    mesh: Mesh,
    eviction: Eviction,
    stride: int,
    rates: dict[str, Array],
) -> Array:
    """Project the population through the study.

    `rates` are `[draw, phase, cell]`. The population is kept at every `stride`th cell: nodes.
    """
    nodes, to_nodes = nodes_of(mesh, stride)
    at_nodes = {k: v @ to_nodes if k == "I" else v[..., nodes] for k, v in rates.items()}
    means = _means(course, at_nodes)

    def by_run(name: str) -> Array:
        """Return a rate's values as `[phase, draw, run, node]`."""
        fitted = at_nodes[name].swapaxes(0, 1)
        mean = means[name].swapaxes(0, 1)
        return np.stack([mean if rate == name else fitted for rate in (None, *held)], axis=2).copy()

    def moves(size: str, curves: dict[str, Array]) -> Array:
        """Return the chances of each change in mass, as `[phase, draw, from node, to node]`."""
        mean, sd = (curves[name].swapaxes(0, 1) for name in (size, sd_label(size)))
        shares = stacked_shares(mean, sd, mesh, eviction) @ to_nodes
        return np.broadcast_to(shares, (*mean.shape, len(nodes))).copy()

    by_phase = {size: moves(size, at_nodes) for size in SIZES}
    constant = {size: moves(size, means) for size in SIZES if size in held}

    def moved(size: str, phase: int, animals: Array) -> Array:
        arrived = animals @ by_phase[size][phase]
        if size in constant:
            run = 1 + list(held).index(size)
            arrived[:, run : run + 1] = animals[:, run : run + 1] @ constant[size][phase]
        return arrived

    lives, survives, entries = by_run("Sj"), by_run("Sa"), by_run("I")
    births, ones = by_run("R") * by_run("F"), np.ones(len(nodes))
    stays: Array
    if adult_from is None:
        stays, matures, large = lives * (1 - by_run("M")), lives * by_run("M"), None
    else:
        stays, matures = lives, np.zeros_like(lives)
        large = share_between(mesh, adult_from, np.inf) @ to_nodes / to_nodes.sum(axis=0)

    def follow(track: int) -> Array:
        # [draw, run, node]
        start, totals = starts[course.period[track, 0]] @ to_nodes, []
        juveniles, adults = (np.ones_like(lives[0]) * stage for stage in start)
        for step, (phase, interval) in enumerate(
            zip(course.period[track], course.interval[track], strict=True)
        ):
            total, count = (juveniles + adults) @ ones, course.counts[track, step]
            totals.append(total if step else np.full_like(total, count))
            if course.restart[step]:
                scale = count / np.maximum(total, 1e-300)[..., None]
                juveniles, adults, total = juveniles * scale, adults * scale, count
            young = moved("G", phase, stays[phase] * juveniles)
            old = moved("G", phase, matures[phase] * juveniles + survives[phase] * adults)
            if large is not None:
                young, old = young * (1 - large), old + young * large
            if not course.in_break[step]:
                young += moved("D", phase, births[phase] * adults)
            arrivals = course.portion[track, step] * entries[phase]
            if interval != 1:
                growth = (young + old) @ ones / np.maximum(total, 1e-300)
                log_growth = np.log(np.maximum(growth, 1e-9))[..., None]
                further = np.exp(log_growth * (interval - 1))
                young, old = young * further, old * further
                # Those who arrive early in an interval share in the growth of the rest of it.
                arrivals = arrivals * interval * exprel(interval * log_growth) / exprel(log_growth)
            juveniles, adults = young, old + arrivals
        return np.stack(totals, axis=-1)

    return np.stack([follow(track) for track in range(len(course.phase))], axis=2)
