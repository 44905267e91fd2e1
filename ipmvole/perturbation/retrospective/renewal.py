"""Stable populations from the renewal equation, several times faster than by iteration.

It serves any life cycle with an *entry*: a state that is entered at a size that ignores where one
came from, such as that of a seedling or a weaned vole, and that every loop of states runs through.

Follow one cohort from the entry: x(t) at age t. The stable population is the sum of x(t) / λ^t over
all ages, and λ makes that population's entries sum to λ (Euler-Lotka). Each state's part of the
cohort depends only on the rates that lead to it, so 48 vectors serve the article's 128 composites.

An old cohort shrinks at the rates μ, the dominant eigenvalues of staying in each state, which may
be as large as λ itself. Multiplying the sums by each 1 - μ/λ removes those tails. What is left
converges as fast as growth forgets the first size, even where none breeds.

The result is a candidate only: `asymptotic` checks it against the kernel.

Arrays begin with the axes of the composites, written `...`, and go on as the comments say.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import prod

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.mesh import summed
from ipmvole.ipm.solving.eigen import UNDERFLOW
from ipmvole.perturbation.retrospective.composites import Bundle, ByState, Composites, added

_MOST_NEWTON_STEPS = 25
_NOBODY, _TRACE = 1e-200, 1e-30


@dataclass(frozen=True, eq=False)
class Candidate:
    """Populations that may be stable, and an upper bound on λ over the cells they leave empty."""

    population: ByState
    elsewhere: Array


class _Stage:
    """The part of the cohort that is in one state.

    A probe, which starts in every cell, travels with it and finds μ. Both are rows of one array,
    `[age, draw, phase of growth, row, cell]`, so that a step is one matrix product.

    Attributes:
        numbers, probe: `[..., age, cell]`
        lineage: this state and all that lead to it.
    """

    numbers: Array
    probe: Array
    _moves: Array

    def __init__(
        self, state: str, first: Array, bundles: list[Bundle], earlier: dict[str, "_Stage"]
    ) -> None:
        self._inflows = [
            (bundle.spread, amount, earlier[source])
            for bundle in bundles
            for source, amount in bundle.flows
            if source != state
        ]
        stages = [stage for _, _, stage in self._inflows]
        self.lineage: frozenset[str] = frozenset([state]).union(*(s.lineage for s in stages))
        loop = next((bundle for bundle in bundles if state in dict(bundle.flows)), None)
        cells = first.shape[-1]
        staying: Array
        if loop is None:
            self._spread, self._axis, self._draws = None, 0, 0
            staying, self._moves = np.zeros((1,) * first.ndim), np.zeros((1, cells, cells))
        else:
            self._spread, self._axis = loop.spread, loop.spread.axis
            self._draws, shares = loop.spread.shares.ndim - 3, loop.spread.shares
            staying = added([amount for source, amount in loop.flows if source == state])
            staying = staying * loop.spread.ones(first.ndim)
            self._moves = shares.repeat(cells, axis=-2) if loop.spread.alike else shares
        shapes = [
            array.shape[: first.ndim - 1]
            for spread, amount, stage in self._inflows
            for array in (spread.ones(first.ndim), amount, stage.numbers)
        ]
        shape = np.broadcast_shapes(first.shape[:-1], staying.shape[:-1], *shapes)
        self._shapes = (*shape, cells), (*staying.shape[:-1], cells)
        self._staying = self._as_rows(staying, staying)
        self._keep(self._as_rows(first, 1.0)[None])

    def _keep(self, rows: Array) -> None:
        self._rows = rows
        order = (*range(1, len(self._shapes[0])), 0, -1)
        self.numbers, self.probe = (part.transpose(order) for part in self._apart(rows))

    def _as_rows(self, cohort: Array, probe: Array | float) -> Array:
        rows = []
        for values, shape in zip((cohort, probe), self._shapes, strict=True):
            turned = (values + np.zeros(shape)).swapaxes(self._draws, self._draws + self._axis)
            rows.append(turned.reshape(*self._moves.shape[:-2], -1, shape[-1]))
        return np.concatenate(rows, axis=-2)

    def _apart(self, rows: Array) -> list[Array]:
        """Views of the cohort and the probe, each as `[age, ..., cell]`."""
        one, other = self._draws + 1, self._draws + 1 + self._axis
        views, first = [], 0
        for shape in self._shapes:
            turned = [len(rows), *shape]
            turned[one], turned[other] = turned[other], turned[one]
            count = prod(shape[:-1]) // prod(self._moves.shape[:-2])
            part = rows[..., first : (first := first + count), :]
            views.append(part.reshape(turned).swapaxes(one, other))
        return views

    def follow(self, oldest: int) -> None:
        """Carry on to this age, which the stages that lead here have reached."""
        known = len(self._rows)
        # Those who grow as the residents do join them first, which saves a matrix product.
        joining, arriving = [], []
        for spread, amount, stage in self._inflows:
            source = stage.numbers[..., known - 1 : oldest, :]
            if spread.alike:
                arriving.append(spread.forward(_product(amount, source.mT)[..., None]))
            elif spread is self._spread:
                joining.append(amount[..., None, :] * source)
            else:
                arriving.append(spread.forward(amount[..., None, :] * source))
        joined, arrived = (_age_first(added(x)) if x else None for x in (joining, arriving))
        rows = np.empty((oldest + 1, *self._rows.shape[1:]))
        rows[:known] = self._rows
        if rows.shape[-1] == 1:
            self._at_once(rows[known - 1 :], arrived)
        else:
            self._age_by_age(rows[known - 1 :], joined, arrived)
        self._keep(rows)

    def _age_by_age(self, rows: Array, joined: Array | None, arrived: Array | None) -> None:
        """Fill in `rows` from the first."""
        survivors = np.empty(self._staying.shape)
        residents, cohort = self._apart(survivors[None])[0][0], self._apart(rows)[0]
        for step, (now, following) in enumerate(pairwise(rows)):
            np.multiply(now, self._staying, out=survivors)
            if joined is not None:
                residents += joined[step]
            np.matmul(survivors, self._moves, out=following)
            if arrived is not None:
                cohort[step + 1] += arrived[step]

    def _at_once(self, rows: Array, arrived: Array | None) -> None:
        """The same for a single cell, doubling at each turn how far back arrivals are counted."""
        rows[1:] = 0
        if arrived is not None:
            self._apart(rows)[0][1:] = arrived
        span, staying = 1, self._staying * self._moves
        while span < len(rows):
            rows[span:] += staying * rows[:-span]
            span, staying = 2 * span, staying * staying

    def shrinking(self) -> tuple[Array, Array]:
        """The factor by which the probe last changed: in all, and at most in any cell."""
        earlier, last = self.probe[..., -2, :], self.probe[..., -1, :]
        overall = last.sum(axis=-1) / (earlier.sum(axis=-1) + UNDERFLOW)
        return overall, (last / (earlier + UNDERFLOW)).max(axis=-1)

    def lasting(self) -> Array:
        """`[..., cell]`: the shares of the probe."""
        return self.probe[..., -1, :] / self.probe[..., -1, :].sum(axis=-1, keepdims=True)


class Cohorts:
    """The cohort of every composite, age by age."""

    def __init__(self, composites: Composites, entry: list[Bundle], order: list[str]) -> None:
        self._shape, self._births = composites.shape, [f for b in entry for f in b.flows]
        self._stages: dict[str, _Stage] = {}
        self._excess: Array | None = None
        for state in order:
            cells, ones = composites.graph.cells[state], (1,) * len(self._shape)
            first = np.zeros((*ones, cells.stop - cells.start))
            if state == entry[0].target:
                first = entry[0].spread.forward(np.ones((*ones, 1)))
            inward = [b for b in composites.bundles if b.target == state and b not in entry]
            self._stages[state] = _Stage(state, first, inward, self._stages)

    def candidate(self, oldest: int, tolerance: float) -> Candidate:
        """From the cohort up to this age."""
        stages, ages = self._stages, np.arange(max(oldest, len(self._stages)) + 1.0)
        mu, bound, numbers = dict[str, Array](), {}, {}
        for state, stage in stages.items():
            stage.follow(len(ages) - 1)
            mu[state], bound[state] = stage.shrinking()
            numbers[state] = stage.numbers
            # A state that the cohort never reaches leads the population if it outlasts the others.
            barren = summed(stage.numbers[..., len(stage.lineage) - 1, :]) < _NOBODY
            if barren.any():
                barren &= stage.numbers.sum(axis=(-2, -1)) < _NOBODY
                for other in stage.lineage - {state}:
                    barren &= mu[state] > mu[other]
                trace = (_TRACE * mu[state][..., None] ** ages)[..., None]
                traced = trace * stage.lasting()[..., None, :]
                numbers[state] = np.where(barren[..., None, None], traced, stage.numbers)

        births = added([_product(amount, numbers[state].mT) for state, amount in self._births])
        births = births + np.zeros((*self._shape, 1))  # [..., age]
        parents = [s for s in stages if any(s in stages[p].lineage for p, _ in self._births)]
        for state in parents:
            births[..., 1:] -= mu[state][..., None] * births[..., :-1]
        floor = reduce(np.maximum, (mu[state] for state in parents), np.zeros(self._shape))
        gaps = [floor - mu[state] for state in parents]
        excess = self._excess = _solve(births, floor, gaps, tolerance, self._excess)
        value = floor + excess
        left = {state: (floor - mu[state] + excess) / value for state in stages}

        discount = np.exp(np.log(value)[..., None] * -ages)  # [..., age]
        population, elsewhere = ByState(), np.zeros(self._shape)
        ones = np.ones(self._shape)
        for state, stage in stages.items():
            own = [left[s] for s in stages if s in stage.lineage]
            scale = reduce(np.multiply, (left[s] for s in stages if s not in stage.lineage), ones)
            weights = _without_tails(discount, own, scale)
            stable = population[state] = _product(weights, numbers[state])
            if not stable.min() > 0:
                missed = np.where(stable.min(axis=-1) > 0, 0, bound[state])
                elsewhere = np.maximum(elsewhere, missed)
            # Without entries, the state that lasts must be the same from any start.
            if (alone := left[state] == 0).any():
                gap = np.abs(stable / stable.sum(axis=-1, keepdims=True) - stage.lasting())
                elsewhere[alone & (gap.sum(axis=-1) > 1e-4)] = np.inf
        return Candidate(population, elsewhere)


def cohorts_of(composites: Composites) -> Cohorts | None:
    """None for a life cycle without an entry, or with two ways of staying in a state."""
    states, entries = composites.graph.states, dict[object, list[Bundle]]()
    # Entries to a state with a trait come first, as its cells are the work.
    for bundle in sorted(composites.bundles, key=lambda b: (not states[b.target], not b.of_young)):
        if bundle.spread.alike:
            key = bundle.target, bundle.route.size, bundle.route.within
            entries.setdefault(key, []).append(bundle)
    for entry in entries.values():
        others = [bundle for bundle in composites.bundles if bundle not in entry]
        loops = [bundle.target for bundle in others if bundle.target in dict(bundle.flows)]
        sources = {
            state: [s for b in others if b.target == state for s, _ in b.flows if s != state]
            for state in states
        }
        unfed = [state for state in states if not sources[state]]
        if unfed == [entry[0].target] and len(loops) == len(set(loops)):
            try:
                return Cohorts(composites, entry, list(TopologicalSorter(sources).static_order()))
            except CycleError:
                continue
    return None


def _age_first(numbers: Array) -> Array:
    return numbers.transpose(-2, *range(numbers.ndim - 2), -1)


def _product(vectors: Array, matrices: Array) -> Array:
    """`[..., k]` times `[..., k, n]`, with one matrix product for all that share a matrix."""
    count = vectors.ndim - 1
    own = [axis for axis in range(count) if matrices.shape[axis] > 1]
    order = [*own, *(axis for axis in range(count) if axis not in own), count]
    rows = vectors.transpose(order)
    distinct = matrices.reshape(*(matrices.shape[axis] for axis in own), *matrices.shape[-2:])
    found = rows.reshape(*rows.shape[: len(own)], -1, rows.shape[-1]) @ distinct
    found = found.reshape(*found.shape[:-2], *rows.shape[len(own) : -1], -1)
    return found.transpose([order.index(axis) for axis in range(count + 1)])


def _without_tails(discount: Array, lefts: Sequence[Array], scale: Array) -> Array:
    """`[..., age]`: the weights in a sum that is multiplied by each 1 - μ/λ, and then cut short."""
    weights = discount * reduce(np.multiply, lefts, scale)[..., None]
    # The product by powers of 1/λ, of which the oldest ages keep only the first terms.
    terms = np.zeros((len(lefts), *scale.shape))
    terms[0] = scale
    for left in lefts:
        terms[1:] -= (1 - left) * terms[:-1]
    for back, kept in enumerate(terms.cumsum(axis=0), 1):
        weights[..., -back] = discount[..., -back] * kept
    return weights


def _solve(
    terms: Array, floor: Array, gaps: Sequence[Array], tolerance: float, near: Array | None
) -> Array:
    """The δ with Π (δ + gap) = Σ terms[t] (floor + δ)^(gaps - 1 - t), by Newton's method on log δ.

    Solving for the excess over the floor keeps it accurate when recruitment is nearly nil.
    `near` is the answer from fewer terms, if there is one.
    """
    shape, powers = floor.shape, np.arange(terms.shape[-1]) + 1.0 - len(gaps)
    floor, apart = floor.ravel(), np.array(gaps).reshape(len(gaps), -1)
    terms = terms.reshape(-1, powers.size)
    moments = np.array([np.ones_like(powers), powers]).T

    def series(value: Array) -> Array:
        scaled = np.log(value)[:, None] * -powers
        return (np.multiply(terms, np.exp(scaled, out=scaled), out=scaled) @ moments).T

    if near is not None and near.min() > 0:
        excess = near.flatten()
    else:
        # This is exact for two states, if the sum does not depend on δ.
        guess, gap = 0.5 * floor + 0.1, apart.max(axis=0)
        total = series(floor + guess)[0] * guess * (guess + gap) / (guess + apart).prod(axis=0)
        excess = 2 * total / (gap + np.sqrt(gap**2 + 4 * total))
    fertile = excess > 0
    for _ in range(_MOST_NEWTON_STEPS):
        value, wider = floor + excess, excess + apart
        total, weighted = series(value)
        slope = (excess / wider).sum(axis=0) + excess * weighted / (total * value)
        step = np.log(reduce(np.divide, wider, total)) / slope
        excess *= np.exp(np.minimum(step, 3))
        # What is left after a step is about its square.
        if not (step * step > 1e-3 * tolerance).any():
            break
    return np.where(fertile, excess, 0).reshape(shape)
