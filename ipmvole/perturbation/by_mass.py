"""Where along the mass axis each function's contribution arises.

For two composites that differ in one function, the difference in a response is exactly a sum of
terms yᵀ (K' - K) n, with n a population under K and y an adjoint under K'. Each column of K' - K
belongs to one mass, so the sum splits by mass with nothing left over. Either composite can play
the part of K; the two splits are averaged.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice, whole_number
from ipmvole.errors import InputError
from ipmvole.ipm import PhaseModel, Population
from ipmvole.ipm.mesh import mean_mass
from ipmvole.ipm.phase_model import kernel_of
from ipmvole.perturbation import asymptotic
from ipmvole.perturbation.choices import Pair, choose_pairs, start_vector
from ipmvole.perturbation.composites import AXES, Composites, Stages, from_table_order, same_for_all
from ipmvole.perturbation.decomposition import LABELS, decomposition
from ipmvole.perturbation.intervals import analysis, check_request, estimate
from ipmvole.perturbation.responses import ASYMPTOTIC, RESPONSES
from ipmvole.perturbation.results import Analysis, grid, undefined

_MOST_STEPS = 240
_TOLERANCE = 1e-9
_MISMATCH = 1e-6

Splits = tuple[list[Array], Callable[[int], list[Array]]]
"""Each response of each composite; and, given an axis, its change by mass on switching that one."""


def contributions_by_mass(
    model: PhaseModel,
    before: str | None = None,
    after: str | None = None,
    *,
    method: Literal["regression", "shapley"] = "regression",
    horizon: int | Literal["asymptotic"] = "asymptotic",
    start: Population | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """The contributions of `ltre`, split over the cells of the mesh so that they add up to it.

    Mass is that of the animal that the rate acts on: before growth for G, the parent's for D.
    """
    check_request(model, draws, jobs)
    check_choice("method", method, ("regression", "shapley"))
    steps = None if horizon == ASYMPTOTIC else whole_number("horizon", horizon, least=1)
    pairs, title = choose_pairs(model, before, after), f"Contributions by mass ({method})"
    for first, _ in pairs if steps else ():
        if start_vector(model, first, start) is None:
            raise InputError(f'Phase "{first}" has no starting population. Give start=.')
    rest = {"response": RESPONSES, "horizon": [str(horizon)], "function": LABELS}
    mass = model.mesh.midpoints.tolist()
    labels = [grid(before=[a], after=[b], **rest, mass=mass) for a, b in pairs]
    measure = partial(_measure, pairs, decomposition(method).weights, steps, start)
    found = estimate(
        model, pd.concat(labels, ignore_index=True), measure, draws=draws, jobs=jobs, title=title
    )
    gaps = found.table.loc[found.table["estimate"].isna(), ["before", "after", "response"]]
    reason = "in some composites the response does not exist, or separate stages take the lead"
    notes = [undefined('"{}" to "{}", {}'.format(*row), reason) for row in gaps.to_numpy()]
    return analysis(model, title, found, [phase for pair in pairs for phase in pair], notes)


def _measure(
    pairs: list[Pair],
    weights: Array,
    steps: int | None,
    start: Population | None,
    model: PhaseModel,
    _: object,
) -> Array:
    found = np.full((len(pairs), len(RESPONSES), len(LABELS), model.mesh.cells), np.nan)
    for pair, table in zip(pairs, found, strict=True):
        composites = Composites([kernel_of(model, phase) for phase in pair])
        if steps is None:
            values, switch = _asymptotic(composites)
        elif (vector := start_vector(model, pair[0], start)) is not None:
            values, switch = _transient(composites, vector, steps)
        else:
            continue
        for row, label in enumerate(LABELS):
            axis, weight = AXES.index(label), from_table_order(weights[row])
            for response, (value, split) in enumerate(zip(values, switch(axis), strict=True)):
                error = split.sum(axis=-1) - (np.flip(value, axis) - value)
                if np.abs(error).max() <= _MISMATCH * np.abs(value).max():
                    table[response, row] = -0.5 * np.tensordot(weight, split, len(AXES))
    return found.ravel()


def _other(values: Stages, axis: int) -> Stages:
    """For each composite, the values of the one that differs from it along this axis."""
    return Stages(np.flip(values.juveniles, axis), np.flip(values.adults, axis))


def _by_mass(
    composites: Composites, axis: int, adjoint: Stages, back: Stages, now: Stages
) -> Array:
    """yᵀ (K' - K) n by mass, where `back` is each composite's own Kᵀ y."""
    theirs, ours = _other(back, axis), composites.backward(_other(adjoint, axis))
    juveniles = (theirs.juveniles - ours.juveniles) * now.juveniles
    return juveniles + (theirs.adults - ours.adults) * now.adults


def _mass_excess(composites: Composites, adults: Array) -> tuple[Array, Stages]:
    """Mean adult mass, and each state's excess over it (0 for juveniles)."""
    mass = np.broadcast_to(mean_mass(adults, composites.mesh), composites.shape)
    excess = composites.mesh.midpoints - mass[..., None]
    return mass, Stages(np.zeros_like(excess), excess)


def _asymptotic(composites: Composites) -> Splits:
    stable = asymptotic.solve(composites)
    now = stable.population.times(1 / stable.population.total())
    mass, excess = _mass_excess(composites, now.adults)
    ones = same_for_all(np.ones(2 * composites.mesh.cells))
    worth = _adjoint(composites, stable.value, now, ones.times(stable.value))
    pull = _adjoint(composites, stable.value, now, excess)
    worth_back, pull_back = composites.backward(worth), composites.backward(pull)

    def switch(axis: int) -> list[Array]:
        growth = _by_mass(composites, axis, worth, worth_back, now)
        growth /= _other(worth, axis).dot(now)[..., None]
        heavier = _by_mass(composites, axis, pull, pull_back, now)
        heavier -= growth * _other(pull, axis).dot(now)[..., None]
        return [growth, heavier / now.adults.sum(axis=-1, keepdims=True)]

    return [stable.value, mass], switch


def _adjoint(composites: Composites, value: Array, stable: Stages, source: Stages) -> Stages:
    """The y with λ y - Kᵀ y + λ (w·y) 1 = source. The last term makes the system regular."""
    found = source.times(1 / value)
    for step in range(1, _MOST_STEPS + 1):
        earlier, level = found, found.dot(stable)[..., None]
        found = composites.backward(found).plus(source).times(1 / value)
        found.juveniles[...] -= level
        found.adults[...] -= level
        if step % 8 == 0:
            change = Stages(found.juveniles - earlier.juveniles, found.adults - earlier.adults)
            unsettled = change.dot(change) > _TOLERANCE**2 * found.dot(found)
            if not unsettled.any():
                break
    for index in map(tuple, np.argwhere(unsettled)):
        w, b = (np.concatenate([x.juveniles[index], x.adults[index]]) for x in (stable, source))
        system = value[index] * (np.eye(w.size) + w) - composites.kernel(index).matrix().T
        try:
            solved = np.linalg.solve(system, b)
        except np.linalg.LinAlgError:
            solved = b * np.nan
        found.juveniles[index], found.adults[index] = np.split(solved, 2)
    return found


def _transient(composites: Composites, start: Array, steps: int) -> Splits:
    run = [same_for_all(start / start.sum())]
    for _ in range(steps):
        run.append(composites.forward(run[-1]))
    end = run.pop()
    growth = end.total() ** (1 / steps)
    mass, excess = _mass_excess(composites, end.adults)
    adjoints = [[same_for_all(np.ones(start.size))], [excess]]
    for chain in adjoints:
        for _ in range(steps):
            chain.append(composites.backward(chain[-1]))

    def switch(axis: int) -> list[Array]:
        numbers, heavier = np.zeros((2, *composites.shape, composites.mesh.cells))
        for total, chain in zip((numbers, heavier), adjoints, strict=True):
            for left, now in enumerate(reversed(run)):
                total += _by_mass(composites, axis, chain[left], chain[left + 1], now)
        # r'^k - r^k = (r' - r) Σ r^j r'^(k-1-j) turns numbers into growth rates.
        other = np.flip(growth, axis)
        slope = np.sum([growth**j * other ** (steps - 1 - j) for j in range(steps)], axis=0)
        return [numbers / slope[..., None], heavier / end.adults.sum(axis=-1, keepdims=True)]

    return [growth, mass], switch
