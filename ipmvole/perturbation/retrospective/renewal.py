"""Stable populations from the renewal equation, several times faster than by iteration.

It serves any life cycle with an *entry*: a state that is entered at a size that ignores where one
came from, such as that of a seedling or a weaned vole, and that every loop of states runs through.

Follow one cohort from the entry: x(t) at age t. The stable population is the sum of x(t) / λ^t over
all ages, and λ makes that population's entries sum to λ (Euler-Lotka). Each state's part of the
cohort depends only on the rates that lead to it, so 48 vectors serve the article's 128 composites.

An old cohort shrinks at the rates μ, the dominant eigenvalues of staying in each state, which may
be as large as λ itself. Multiplying the sums by each 1 - μ/λ removes those tails. What is left
converges as fast as growth forgets the first size, even where none breeds. Where that is slow, the
next few eigenvalues are removed in the same way.

The result is a candidate only: `asymptotic` checks it against the kernel.

Arrays begin with the axes of the composites, written `...`, and go on as the comments say.
"""

from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.mesh import summed
from ipmvole.perturbation.retrospective.cohort import Stage, product
from ipmvole.perturbation.retrospective.composites import Bundle, ByState, Composites, added

_MOST_NEWTON_STEPS = 25
_NOBODY, _TRACE = 1e-200, 1e-30


@dataclass(frozen=True, eq=False)
class Candidate:
    """Populations that may be stable, and an upper bound on λ over the cells they leave empty.

    Attributes:
        ages: how far the cohort was followed, and the least that the same method needs.
    """

    population: ByState
    elsewhere: Array
    ages: tuple[int, int]


class Cohorts:
    """The cohort of every composite, age by age."""

    def __init__(self, composites: Composites, entry: list[Bundle], order: list[str]) -> None:
        self._shape, self._births = composites.shape, [f for b in entry for f in b.flows]
        self._stages: dict[str, Stage] = {}
        self._excess: Array | None = None
        for state in order:
            cells, ones = composites.graph.cells[state], (1,) * len(self._shape)
            first = np.zeros((*ones, cells.stop - cells.start))
            if state == entry[0].target:
                first = entry[0].spread.forward(np.ones((*ones, 1)))
            inward = [b for b in composites.bundles if b.target == state and b not in entry]
            self._stages[state] = Stage(state, first, inward, self._stages)

    def candidate(self, oldest: int, tolerance: float) -> Candidate:
        """From the cohort up to this age, or up to twice it if that is plainly too young."""
        stages, shape, oldest = self._stages, self._shape, max(oldest, len(self._stages))
        self._follow(oldest)
        shrinking = {state: stage.shrinking(tolerance) for state, stage in stages.items()}
        needed = max(each.ages for each in shrinking.values())
        if needed > oldest:
            self._follow(oldest := min(needed, 2 * oldest))
        numbers = self._numbers({state: each.rates[0] for state, each in shrinking.items()})

        # From here on the composites are in a row: `[rate, composite]` and `[age, composite]`.
        owners = [state for state, each in shrinking.items() for _ in each.rates]
        rates = np.empty((len(owners), *shape))
        for state, each in shrinking.items():
            rates[owners.index(state) :][: len(each.rates)] = each.rates
        rates = rates.reshape(len(owners), -1)
        births = np.empty((oldest + 1, rates.shape[1]))
        births.T.reshape(*shape, -1)[...] = added(
            [product(amount, numbers[state].mT) for state, amount in self._births]
        )
        parents = frozenset[str]().union(*(stages[state].lineage for state, _ in self._births))
        of_parents = rates[[owner in parents for owner in owners]]
        for rate in of_parents:
            births[1:] -= rate * births[:-1]
        floor = of_parents.max(axis=0)
        excess = self._excess = _solve(births, floor, floor - of_parents, tolerance, self._excess)
        value = floor + excess
        lefts, discount = (floor - rates + excess) / value, _powers(1 / value, oldest + 1)

        population, elsewhere = ByState(), np.zeros(shape)
        for state, stage in stages.items():
            own = np.array([owner in stage.lineage for owner in owners])
            weights = _without_tails(discount, lefts[own], lefts[~own].prod(axis=0))
            stable = population[state] = product(weights.T.reshape(*shape, -1), numbers[state])
            if not stable.min() > 0:
                missed = np.where(stable.min(axis=-1) > 0, 0, shrinking[state].most)
                elsewhere = np.maximum(elsewhere, missed)
            # Without entries, the state that lasts must be the same from any start.
            if (alone := lefts[owners.index(state)].reshape(shape) == 0).any():
                gap = np.abs(stable / stable.sum(axis=-1, keepdims=True) - stage.lasting())
                elsewhere[alone & (gap.sum(axis=-1) > 1e-4)] = np.inf
        return Candidate(population, elsewhere, (oldest, needed))

    def _follow(self, oldest: int) -> None:
        for stage in self._stages.values():
            stage.follow(oldest)

    def _numbers(self, mu: dict[str, Array]) -> dict[str, Array]:
        """The cohort, `[..., age, cell]`, with a trace in any state that it never reaches but that
        leads the population by outlasting the others."""
        numbers = {state: stage.numbers for state, stage in self._stages.items()}
        for state, stage in self._stages.items():
            barren = summed(stage.numbers[..., len(stage.lineage) - 1, :]) < _NOBODY
            if barren.any():
                barren &= stage.numbers.sum(axis=(-2, -1)) < _NOBODY
                for other in stage.lineage - {state}:
                    barren &= mu[state] > mu[other]
                trace = _TRACE * mu[state][..., None] ** np.arange(stage.numbers.shape[-2])
                traced = trace[..., None] * stage.lasting()[..., None, :]
                numbers[state] = np.where(barren[..., None, None], traced, stage.numbers)
        return numbers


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


def _powers(base: Array, count: int) -> Array:
    """`[power, composite]`, from the power 0. Doubling takes a third of the time of `exp`."""
    powers, known = np.empty((count, base.size)), 1
    powers[0] = 1
    while known < count:
        more = min(known, count - known)
        np.multiply(powers[:more], base, out=powers[known : known + more])
        base, known = base * base, known + more
    return powers


def _without_tails(discount: Array, lefts: Array, scale: Array) -> Array:
    """`[age, composite]`: the weights in a sum that is multiplied by each 1 - μ/λ and cut short."""
    weights = discount * (scale * lefts.prod(axis=0))
    # The product by powers of 1/λ, of which the oldest ages keep only the first terms.
    terms = np.zeros(lefts.shape)
    terms[0] = scale
    for share in 1 - lefts:
        terms[1:] -= share * terms[:-1]
    weights[-len(lefts) :] = discount[-len(lefts) :] * terms.cumsum(axis=0)[::-1]
    return weights


def _solve(terms: Array, floor: Array, gaps: Array, tolerance: float, near: Array | None) -> Array:
    """The δ with Π (δ + gap) = Σ terms[t] (floor + δ)^(gaps - 1 - t), by Newton's method on log δ.

    Solving for the excess over the floor keeps it accurate when recruitment is nearly nil.
    `near` is the answer from fewer terms, if there is one.
    """
    moments = np.ones((2, len(terms)))
    moments[1] = np.arange(len(terms)) + 1 - len(gaps)

    def series(value: Array) -> Array:
        scaled = _powers(1 / value, len(terms))
        return moments @ np.multiply(terms, scaled, out=scaled) * value ** (len(gaps) - 1)

    if near is not None and near.min() > 0:
        excess = near.copy()
    else:
        # This is exact for two states, if the sum does not depend on δ.
        guess, gap = 0.5 * floor + 0.1, gaps.max(axis=0)
        total = series(floor + guess)[0] * guess * (guess + gap) / (guess + gaps).prod(axis=0)
        excess = 2 * total / (gap + np.sqrt(gap**2 + 4 * total))
    fertile = excess > 0
    for _ in range(_MOST_NEWTON_STEPS):
        value, wider = floor + excess, excess + gaps
        total, weighted = series(value)
        slope = (excess / wider).sum(axis=0) + excess * weighted / (total * value)
        step = np.log(reduce(np.divide, wider, total)) / slope
        excess *= np.exp(np.minimum(step, 3))
        # What is left after a step is about its square.
        if not (step * step > 1e-3 * tolerance).any():
            break
    return np.where(fertile, excess, 0)
