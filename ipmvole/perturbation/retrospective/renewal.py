"""Stable populations from the renewal equation, several times faster than by iteration.

It serves any life cycle of the article's shape: juveniles that stay or mature, adults that survive
and breed, one growth for all, and recruits whose mass ignores their parent's.

Follow one cohort of recruits: juveniles J(t) and adults A(t) at age t. The stable population is
the sum of J(t) / λ^t and A(t) / λ^t over all ages, and λ makes that population's recruits sum to 1
(Euler-Lotka). Breeding only weighs the cohort, so 48 vectors serve the article's 128 composites.

Old cohorts shrink at the rates μj and μa, the dominant eigenvalues of juvenile and adult survival,
which may be as large as λ itself. Multiplying the sums by (1 - μj/λ)(1 - μa/λ) removes both tails.
What is left converges as fast as growth forgets an animal's first mass, even where none breeds.

The result is a candidate only: `asymptotic` checks it against the kernel.

The composites' axes fall into five groups, and each group is one axis here, after that of the draw:

    growth     the distribution of a survivor's mass    G in the article
    young      juveniles' staying and maturing          Sj and M
    old        adults' survival                         Sa
    recruit    the distribution of a recruit's mass     D
    breeding   recruits per adult                       R and F
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.solving.eigen import UNDERFLOW
from ipmvole.perturbation.retrospective.composites import ByState, Composites

_MOST_NEWTON_STEPS = 25
_NO_ADULTS = 1e-200


@dataclass(frozen=True, eq=False)
class Renewal:
    """The composites' rates by group.

    Attributes:
        states: the names of the juvenile and the adult state.
        axes: the composites' axes, by position, group after group.
        draws: as in `Composites`.
    """

    states: tuple[str, str]
    axes: list[int]
    draws: tuple[int, ...]
    growth: Array  # [draw, growth, from, to]
    stay: Array  # [draw, young, cell]
    mature: Array  # [draw, young, cell]
    survive: Array  # [draw, old, cell]
    recruits: Array  # [draw, recruit, cell]
    breed: Array  # [draw, breeding, cell]

    def ungrouped(self, values: Array) -> Array:
        """From `[draw, growth, young, old, recruit, breeding, last]` to the composites' axes."""
        apart, first = values.reshape(*self.draws, *(2,) * len(self.axes), -1), len(self.draws)
        order = (first + self.axes.index(axis) for axis in range(len(self.axes)))
        return apart.transpose(*range(first), *order, -1)


def renewal_of(composites: Composites) -> Renewal | None:
    """None for a life cycle of another shape, or where a rate that differs is in two groups."""
    graph = composites.graph
    births = [flow for flow in graph.flows if isinstance(flow, Reproduce)]
    if len(graph.flows) != 4 or len(births) != 1:
        return None
    juvenile, adult = births[0].target, births[0].source
    position = {(type(f), f.source, f.target): index for index, f in enumerate(graph.flows)}
    ends = [(juvenile, juvenile), (juvenile, adult), (adult, adult)]
    wanted = [*((Survive, *pair) for pair in ends), (Reproduce, adult, juvenile)]
    if len(position) < 4 or set(position) != set(wanted):
        return None
    stay, mature, survive, breed = (position[key] for key in wanted)
    growth, recruits = (composites.spreads[graph.routes[flow]] for flow in (stay, breed))
    if len({graph.routes[flow] for flow in (stay, mature, survive)}) > 1 or not recruits.alike:
        return None

    def axes_of(*names: str | None) -> list[int]:
        return [axis for axis, name in enumerate(composites.axes) if name in names]

    flows = graph.flows
    young = axes_of(*flows[stay].uses, *flows[mature].uses)
    old, breeding = axes_of(*flows[survive].uses), axes_of(*flows[breed].uses)
    axes = [*axes_of(flows[stay].size), *young, *old, *axes_of(flows[breed].size), *breeding]
    if len(axes) > len(composites.axes):
        return None
    draws, cells = prod(composites.draws), growth.shares.shape[-1]
    moves = growth.shares.repeat(cells, axis=-2) if growth.alike else growth.shares

    def rows(flow: int, group: list[int]) -> Array:
        lengths = [2 if axis in group else 1 for axis in range(len(axes))]
        return (composites.amounts[flow] + np.zeros((draws, *lengths, 1))).reshape(draws, -1, cells)

    return Renewal(
        states=(juvenile, adult),
        axes=axes,
        draws=composites.draws,
        growth=moves.reshape(draws, -1, cells, cells),
        stay=rows(stay, young),
        mature=rows(mature, young),
        survive=rows(survive, old),
        recruits=recruits.shares.reshape(draws, -1, cells),
        breed=rows(breed, breeding),
    )


@dataclass(frozen=True, eq=False)
class Candidate:
    """Populations that may be stable, and an upper bound on λ over the cells they leave empty."""

    population: ByState
    elsewhere: Array


class Cohorts:
    """Every distinct cohort, age by age, as `[age, draw, growth, row, cell]`.

    Probes, which start in every cell, travel with them and find μj and μa. All are rows of one
    array, so that a step is one matrix product. `_blocks` tells them apart.
    """

    def __init__(self, rates: Renewal) -> None:
        self.rates = rates
        young, old, recruit = (x.shape[1] for x in (rates.stay, rates.survive, rates.recruits))
        self._layout = [(1, young, recruit), (old, young, recruit), (1, young, 1), (old, 1, 1)]
        shape = (1, *rates.growth.shape[:2], sum(map(prod, self._layout)), rates.stay.shape[-1])

        self._surviving, self._maturing = np.empty(shape), np.empty(shape)
        juveniles, adults, young_probes, old_probes = self._blocks(self._surviving)
        juveniles[...] = young_probes[...] = rates.stay[:, None, :, None, None, None]
        adults[...] = old_probes[...] = rates.survive[:, None, None, :, None, None]
        self._blocks(self._maturing)[0][...] = rates.mature[:, None, :, None, None, None]

        self._states = np.ones(shape)
        juveniles, adults, _, _ = self._blocks(self._states)
        juveniles[...], adults[...] = rates.recruits[:, None, None, None, :, None], 0

    def _blocks(self, array: Array) -> list[Array]:
        """Juveniles, adults and probes: views `[draw, growth, young, old, recruit, age, cell]`."""
        blocks, first = [], 0
        for old, young, recruit in self._layout:
            rows = array[..., first : (first := first + old * young * recruit), :]
            stored = rows.reshape(*array.shape[:3], old, young, recruit, -1)
            blocks.append(stored.transpose(1, 2, 4, 3, 5, 0, 6))
        return blocks

    def follow(self, oldest: int) -> None:
        """Carry on to this age."""
        known, (young_rows, old_rows) = len(self._states), map(prod, self._layout[:2])
        states = np.empty((oldest + 1, *self._states.shape[1:]))
        states[:known] = self._states
        surviving, maturing = self._surviving[0], self._maturing[0, :, :, None, :young_rows]
        survivors = np.empty(surviving.shape)
        # [draw, growth, old, row, cell]: each kind of adult is joined by the same juveniles.
        adults = survivors[:, :, young_rows : young_rows + old_rows]
        adults = adults.reshape(*maturing.shape[:2], -1, *maturing.shape[3:])
        for age in range(known, oldest + 1):
            np.multiply(states[age - 1], surviving, out=survivors)
            adults += states[age - 1, :, :, None, :young_rows] * maturing
            np.matmul(survivors, self.rates.growth, out=states[age])
        self._states = states

    def candidate(self, tolerance: float) -> Candidate:
        """Arrays here begin `[draw, growth, young, old, recruit]`, and go on as comments say."""
        ages, breed = len(self._states), self.rates.breed[:, None, None, None, None]
        juveniles, adults, young_probes, old_probes = self._blocks(self._states)  # [age, cell]
        # [breeding], which makes no difference to these
        mu_j, bound_j = _shrinking(young_probes)
        mu_a, bound_a = _shrinking(old_probes)

        births = breed @ adults.mT  # [breeding, age]
        births[..., 1:] -= mu_j[..., None] * births[..., :-1]
        births[..., 1:] -= mu_a[..., None] * births[..., :-1]
        floor = np.maximum(mu_j, mu_a)
        excess = _solve(births[..., 1:], floor, np.abs(mu_j - mu_a), tolerance)  # [breeding]
        value = floor + excess
        left_j, left_a = (floor - mu_j + excess) / value, (floor - mu_a + excess) / value

        weights = np.exp(-np.log(value)[..., None] * np.arange(ages))  # [breeding, age]
        oldest_but_one = weights[..., -2] * (left_j + left_a - 1)
        weights[..., :-1] *= left_j[..., None]
        stable_j = weights @ juveniles  # [breeding, cell]
        weights[..., :-2] *= left_a[..., None]
        weights[..., -2] = oldest_but_one
        stable_a = weights @ adults

        # Where no recruit matures but adults outlast juveniles, the adult probe is the answer.
        probe = old_probes[..., -1:, :]
        barren = (adults[..., 1, :].sum(axis=-1)[..., None] < _NO_ADULTS) & (mu_a > mu_j)
        if barren.any():
            stable_a = np.where(barren[..., None], probe, stable_a)
            left_a = np.where(barren, np.vecdot(probe, breed) / (left_j * value), left_a)
        stable_j *= left_a[..., None]

        elsewhere = np.zeros(value.shape)
        for stable, bound in ((stable_j, bound_j), (stable_a, bound_a)):
            if not stable.min() > 0:
                elsewhere = np.maximum(elsewhere, np.where(stable.min(axis=-1) > 0, 0, bound))
        # Without recruits, the stable adults must be the same from any start.
        childless = (excess == 0) & (mu_a > mu_j)
        if childless.any():
            shares = stable_a / stable_a.sum(axis=-1, keepdims=True)
            gap = np.abs(shares - probe / probe.sum(axis=-1, keepdims=True)).sum(axis=-1)
            elsewhere[childless & (gap > 1e-4)] = np.inf
        parts = map(self.rates.ungrouped, (stable_j, stable_a))
        population = ByState(zip(self.rates.states, parts, strict=True))
        return Candidate(population, self.rates.ungrouped(elsewhere)[..., 0])


def _shrinking(probes: Array) -> tuple[Array, Array]:
    """The factor by which `[..., age, cell]` last changed: in all, and at most in any cell."""
    earlier, last = probes[..., -2:-1, :], probes[..., -1:, :]
    overall = last.sum(axis=-1) / (earlier.sum(axis=-1) + UNDERFLOW)
    return overall, (last / (earlier + UNDERFLOW)).max(axis=-1)


def _solve(terms: Array, floor: Array, gap: Array, tolerance: float) -> Array:
    """The δ with δ (δ + gap) = Σ terms[t] / (floor + δ)^t, by Newton's method on log δ.

    Solving for the excess over the floor keeps it accurate when recruitment is nearly nil.
    """
    shape, powers = terms.shape[:-1], np.arange(terms.shape[-1], dtype=float)
    floor, gap = (floor + np.zeros(shape)).ravel(), (gap + np.zeros(shape)).ravel()
    terms = terms.reshape(-1, powers.size)
    moments = np.array([np.ones_like(powers), powers]).T

    def series(value: Array) -> Array:
        return ((terms * np.exp(np.log(value)[:, None] * -powers)) @ moments).T

    total = series(1.5 * floor + 0.1)[0]
    fertile = total > 0
    excess = 2 * total / (gap + np.sqrt(gap**2 + 4 * total))
    for _ in range(_MOST_NEWTON_STEPS):
        value, wider = floor + excess, excess + gap
        total, weighted = series(value)
        slope = 1 + excess * (1 / wider + weighted / (total * value))
        step = np.log(total / excess / wider) / slope
        excess *= np.exp(np.minimum(step, 3))
        # What is left after a step is about its square.
        if not (step * step > 1e-3 * tolerance).any():
            break
    return np.where(fertile, excess, 0).reshape(shape)
