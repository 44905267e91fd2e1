"""Find where along the mass axis each rate's contribution arises.

For two composites that differ in one function, the difference in a response is exactly a sum of
terms yᵀ (K' - K) n, with n a population under K and y an adjoint under K'. Each column of K' - K
belongs to one mass, so the sum splits by mass with nothing left over. Either composite can play
the part of K; the two splits are averaged.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice, whole_number
from ipmvole.errors import InputError
from ipmvole.ipm.graph import Counts, Curve, Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel, rate_names
from ipmvole.ipm.mesh import Domain, midpoints_of
from ipmvole.ipm.solving.checks import undefined
from ipmvole.perturbation.analysis import Analysis, crossed, curve_labels, grid
from ipmvole.perturbation.choices import Pair, choose_pairs, start_vector
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.composites import ByState, Composites
from ipmvole.perturbation.retrospective.decomposition import (
    Groups,
    decomposition,
    grouped,
    parse_groups,
)
from ipmvole.perturbation.retrospective.responses import ASYMPTOTIC, composites_of, response_names

_MOST_STEPS = 240
_TOLERANCE = 1e-9
_MISMATCH = 1e-6

Splits = tuple[list[Array], Callable[[int], list[Array]]]
"""Splits are each response of each composite, and a function that takes an axis and returns the
change in each response, by cell, when that rate is switched.

The cells are those of the meshes that the rate is used on, one mesh after the other.
"""


def contributions_by_mass(
    model: LifeCycleModel,
    before: str | None = None,
    after: str | None = None,
    *,
    method: Literal["regression", "shapley"] = "regression",
    groups: Mapping[str, Sequence[str]] | None = None,
    horizon: int | Literal["asymptotic"] = "asymptotic",
    start: Counts | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Split the contributions of `ltre` over the cells of the mesh, so that they add up to it.

    For composites K and K′ that differ in one rate, λ′ − λ = v′·(K′ − K)w / v′·w exactly, and each
    column of K′ − K belongs to one mass. Mean mass and transients have identities of the same kind.
    The split is averaged over the two ways round, and over the pairs of composites with the weights
    of `method`.

    Args:
        model, before, after, groups, start, draws, jobs: as in `ltre`.
        method: "regression" or "shapley".
        horizon: "asymptotic", or a number of steps.

    Returns:
        An `Analysis` by `before`, `after`, `response`, `horizon`, `function` and `mass`. Values are
        per cell, so divide by `mesh.width` for values per gram. Mass is that of the animal that the
        rate acts on, which is before growth for G, and the parent's for D.
    """
    check_request(model, draws, jobs)
    check_choice("method", method, ("regression", "shapley"))
    steps = None if horizon == ASYMPTOTIC else whole_number("horizon", horizon, least=1)
    pairs = choose_pairs(model, before, after)
    title = f"Contributions by {model.life_cycle.noun} ({method})"
    for first, _ in pairs if steps else ():
        if start_vector(model, first, start) is None:
            raise InputError(f'Phase "{first}" has no starting population. Give start=.')
    group_of = parse_groups(groups, rate_names(model))
    names, users = grouped(rate_names(model), group_of), _users(model.life_cycle, group_of)
    curves = [Curve(name, domain) for name in names for domain in users[name]]
    rest = crossed(
        grid(response=response_names(model), horizon=[str(horizon)]),
        curve_labels(model.life_cycle, curves, users=users),
    )
    labels = [crossed(grid(before=[a], after=[b]), rest) for a, b in pairs]
    measure = partial(_measure, pairs, names, group_of, method, steps, start)
    found = estimate(
        model, pd.concat(labels, ignore_index=True), measure, draws=draws, jobs=jobs, title=title
    )
    gaps = found.table.loc[found.table["estimate"].isna(), ["before", "after", "response"]]
    reason = "in some composites the response does not exist, or separate stages take the lead"
    notes = [undefined('"{}" to "{}", {}'.format(*row), reason) for row in gaps.to_numpy()]
    return analysis(model, title, found, [phase for pair in pairs for phase in pair], notes)


def _users(graph: Graph, groups: Groups) -> dict[str, dict[Domain, list[str]]]:
    """Return `Graph.users` with each group in place of its rates."""
    users: dict[str, dict[Domain, list[str]]] = {}
    for name, by_domain in graph.users.items():
        own = users.setdefault(groups.get(name, name), {})
        for domain, states in by_domain.items():
            own[domain] = list(dict.fromkeys([*own.get(domain, []), *states]))
    return users


def _measure(
    pairs: list[Pair],
    names: Sequence[str],
    groups: Groups,
    method: str,
    steps: int | None,
    start: Counts | None,
    model: LifeCycleModel,
    _: object,
) -> Array:
    users = _users(model.life_cycle, groups)
    ends = np.cumsum([sum(midpoints_of(mesh).size for mesh in users[n]) for n in names])
    found = np.full((len(pairs), len(response_names(model)), ends[-1]), np.nan)
    for pair, table in zip(pairs, found, strict=True):
        composites = composites_of(model, pair, groups)
        if steps is None:
            values, switch = _asymptotic(composites)
        elif (vector := start_vector(model, pair[0], start)) is not None:
            values, switch = _transient(composites, vector, steps)
        else:
            continue
        axes = composites.axes
        weights = decomposition(method, axes, axes).weights.reshape(-1, *composites.shape)
        # Each is a view of the table, [response, cell].
        for name, cells in zip(names, np.split(table, ends[:-1], axis=1), strict=True):
            if name not in axes:
                cells[[bool(np.isfinite(value).all()) for value in values]] = 0
                continue
            axis = axes.index(name)
            for response, (value, split) in enumerate(zip(values, switch(axis), strict=True)):
                error = split.sum(axis=-1) - (np.flip(value, axis) - value)
                if np.abs(error).max() <= _MISMATCH * np.abs(value).max():
                    cells[response] = -0.5 * np.tensordot(weights[axis], split, len(axes))
    return found.ravel()


def _other(values: ByState, axis: int) -> ByState:
    """Return, for each composite, the values of the one that differs from it along this axis."""
    return ByState({state: np.flip(part, axis) for state, part in values.items()})


def _by_mass(
    composites: Composites, axis: int, adjoint: ByState, back: ByState, now: ByState
) -> Array:
    """Return yᵀ (K' - K) n as `[composite axes, cell]`. `back` is each composite's own Kᵀ y."""
    theirs, ours = _other(back, axis), composites.backward(_other(adjoint, axis))
    full = np.zeros((*composites.shape, 1))
    by_mesh = [
        sum(((theirs[state] - ours[state]) * now[state] for state in states), full)
        for states in _users(composites.graph, composites.groups)[composites.axes[axis]].values()
    ]
    return np.concatenate(by_mesh, axis=-1)


@dataclass(frozen=True, eq=False)
class _Mean:
    """This holds, by composite, a state's mean mass, each cell's excess over it, and its total
    number.

    The excess is 0 in the other states.
    """

    mass: Array
    excess: ByState
    number: Array


def _means(composites: Composites, now: ByState) -> list[_Mean]:
    graph, found = composites.graph, []
    for state, mean in zip(graph.means.values(), graph.mean_masses(now).values(), strict=True):
        mass = np.broadcast_to(mean, composites.shape)
        excess = ByState(graph.split(np.zeros((*composites.shape, graph.length))))
        excess[state] = midpoints_of(graph.states[state]) - mass[..., None]
        found.append(_Mean(mass, excess, now[state].sum(axis=-1, keepdims=True)))
    return found


def _asymptotic(composites: Composites) -> Splits:
    """Split the changes in λ and in the stable mean masses by cell."""
    stable = asymptotic.solve(composites)
    now = stable.population.times(1 / stable.population.total())
    means = _means(composites, now)
    ones = composites.same_for_all(np.ones(composites.graph.length))
    left = _adjoint(composites, stable.value, now, ones.times(stable.value))
    adjoints = [_adjoint(composites, stable.value, now, mean.excess) for mean in means]
    left_back, *adjoints_back = map(composites.backward, (left, *adjoints))

    def switch(axis: int) -> list[Array]:
        growth = _by_mass(composites, axis, left, left_back, now)
        growth /= _other(left, axis).dot(now)[..., None]
        splits = [growth]
        for mean, adjoint, back in zip(means, adjoints, adjoints_back, strict=True):
            mass_change = _by_mass(composites, axis, adjoint, back, now)
            mass_change -= growth * _other(adjoint, axis).dot(now)[..., None]
            splits.append(mass_change / mean.number)
        return splits

    return [stable.value, *(mean.mass for mean in means)], switch


def _adjoint(composites: Composites, value: Array, stable: ByState, source: ByState) -> ByState:
    """Return the y with λ y - Kᵀ y + λ (w·y) 1 = source. The last term makes the system regular."""
    found = source.times(1 / value)
    for step in range(1, _MOST_STEPS + 1):
        earlier, level = found, found.dot(stable)[..., None]
        found = composites.backward(found).plus(source).times(1 / value)
        for part in found.values():
            part -= level
        if step % 8 == 0:
            change = ByState({state: part - earlier[state] for state, part in found.items()})
            unsettled = change.dot(change) > _TOLERANCE**2 * found.dot(found)
            if not unsettled.any():
                break
    for index in map(tuple, np.argwhere(unsettled)):
        w, b = stable.vector(index), source.vector(index)
        system = value[index] * (np.eye(w.size) + w) - composites.kernel(index).matrix().T
        try:
            solved = np.linalg.solve(system, b)
        except np.linalg.LinAlgError:
            solved = b * np.nan
        found.put(index, composites.graph.split(solved))
    return found


def _transient(composites: Composites, start: Array, steps: int) -> Splits:
    """Split the changes in growth and in the mean masses, so many steps from `start`, by cell."""
    run = [composites.same_for_all(start / start.sum())]
    for _ in range(steps):
        run.append(composites.forward(run[-1]))
    end = run.pop()
    growth, means = end.total() ** (1 / steps), _means(composites, end)
    adjoints = [[composites.same_for_all(np.ones(start.size))], *([mean.excess] for mean in means)]
    for chain in adjoints:
        for _ in range(steps):
            chain.append(composites.backward(chain[-1]))

    def switch(axis: int) -> list[Array]:
        # r'^k - r^k = (r' - r) Σ r^j r'^(k-1-j) turns numbers into growth rates.
        other = np.flip(growth, axis)
        slope = np.sum([growth**j * other ** (steps - 1 - j) for j in range(steps)], axis=0)
        scales = [slope[..., None], *(mean.number for mean in means)]
        return [
            sum(
                _by_mass(composites, axis, chain[left], chain[left + 1], now)
                for left, now in enumerate(reversed(run))
            )
            / scale
            for chain, scale in zip(adjoints, scales, strict=True)
        ]

    return [growth, *(mean.mass for mean in means)], switch
