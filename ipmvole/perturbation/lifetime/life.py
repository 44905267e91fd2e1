"""Treat the life of one individual under the rates of one phase as a Markov chain."""

from functools import cached_property

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.errors import InputError
from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.graph import Route
from ipmvole.ipm.mesh import Ages, by_age
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.eigen import dominant
from ipmvole.ipm.solving.kernel import Kernel

# Beyond this many steps, a lifetime is rounding error in a survival of 1.
_LONGEST_LIFE = 1e10
_NEARLY_STATIONARY = 1e-6
_ROUNDING = 1e-6
_NO_DEATH = "some individuals never die (their survival is 1)"


class UndefinedError(Exception):
    """A quantity does not exist for these rates. The message says why."""


class NoMaturityError(UndefinedError):
    """The life cycle does not tell the young from adults, which is no fault of its rates."""


def occupancy(survival: Blocks, start: Array, counted: BoolArray) -> Array:
    """Return (I - U)⁻¹ start, the expected steps spent in each cell that can lead to a counted one.

    With the transpose of U, it is instead the lifetime sum of `start` for a member of each cell.
    """
    occupied = start.reshape(len(start), -1).sum(axis=1) > 0
    kept = survival.reachable(occupied) & survival.T.reachable(counted)
    try:
        steps = survival.solve(start, kept)
    except np.linalg.LinAlgError as error:
        raise UndefinedError(_NO_DEATH) from error
    if not np.abs(steps).sum(axis=0).max() <= _LONGEST_LIFE * start.sum(axis=0).max():
        raise UndefinedError(_NO_DEATH)
    # The plain midpoint rule can make survivors multiply, and then the sum has no limit.
    if steps.min() < -_ROUNDING * np.abs(steps).max():
        raise UndefinedError(_NO_DEATH)
    return steps.clip(min=0)


class Life:
    """This describes the fate of a recruit. Ages count steps from recruitment, when it is 0.

    Attributes:
        entry: `[cell, kind]`, where each kind of recruit arrives.
        offspring: `[kind, cell]`, the recruits per parent. A flow has one kind of recruit if a
            parent makes no difference to its recruits' trait, and otherwise one for each cell.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.survival = kernel, kernel.blocks(Survive)
        cells, length = kernel.graph.cells, kernel.graph.length
        entries: dict[tuple[str, Route], Array] = {}
        parents: dict[tuple[str, Route], Array] = {}
        for flow, route, amount in kernel.flows(Reproduce):
            shares, key = kernel.shares(route), (flow.target, route)
            arriving, born = shares, amount[None]
            if shares.shape[1] > 1:
                arriving, born = np.eye(len(shares)), shares * amount
            # In a state with ages, the first cells are those of age 0.
            entry = entries.setdefault(key, np.zeros((length, len(born))))
            entry[cells[flow.target]][: len(shares)] = arriving
            parents.setdefault(key, np.zeros((len(born), length)))[:, cells[flow.source]] += born
        self.entry = np.hstack([np.zeros((length, 0)), *entries.values()])
        self.offspring = np.vstack([np.zeros((0, length)), *parents.values()])

    @cached_property
    def adult(self) -> BoolArray:
        """Return the cells of the states that reproduce.

        A state that recruits are born into, or that has ages, holds the young as well. Its adults
        are those of the sizes and ages that have offspring.
        """
        graph, adult = self.kernel.graph, np.zeros(len(self.survival), dtype=bool)
        for state in self._parent_states:
            cells = graph.cells[state]
            mixed = state in self._birth_states or isinstance(graph.states[state], Ages)
            adult[cells] = self.fertility[cells] > 0 if mixed else True
        return adult

    @cached_property
    def _parent_states(self) -> list[str]:
        return list(dict.fromkeys(flow.source for flow, _, _ in self.kernel.flows(Reproduce)))

    @cached_property
    def _birth_states(self) -> set[str]:
        return {flow.target for flow, _, _ in self.kernel.flows(Reproduce)}

    def _require_immature_recruits(self) -> None:
        graph = self.kernel.graph
        for state in self._parent_states:
            at_birth = self.adult[graph.cells[state]][by_age(graph.states[state])[0]]
            if state in self._birth_states and at_birth.all():
                raise NoMaturityError(
                    f'recruits are born into "{state}", where any of them may reproduce, so the '
                    "life cycle does not mark maturity. life_events gives the chance and age of "
                    "first reproduction"
                )

    @cached_property
    def fertility(self) -> Array:
        """Return, by cell, the recruits that a parent adds to the next census."""
        return self.entry.sum(axis=0) @ self.offspring

    @cached_property
    def newborn(self) -> Array:
        """Return the share of recruits in each cell, as the stable population produces them."""
        born = self.entry[:, 0] if len(self.offspring) == 1 else self._stable_births
        if not born.sum() > 0:
            raise UndefinedError("the stable population has no recruits whose lives to follow")
        return born / born.sum()

    @cached_property
    def _stable_births(self) -> Array:
        return self.entry @ (self.offspring @ self.kernel.stable.vector)

    def lifespans(self, start: Array) -> tuple[Array, Array]:
        """Return, by cell, the mean and mean square of the censuses still to be lived, this one
        included.

        They are 0 in the cells that nobody from `start` reaches.
        """
        reached = self.survival.reachable(start > 0)
        mean = occupancy(self.survival.T, reached.astype(float), reached)
        return mean, 2 * occupancy(self.survival.T, mean, reached) - mean

    def total(self, start: Array, per_step: Array) -> float:
        """Return the lifetime sum of something that a member of each cell gains at each step."""
        return float(per_step @ occupancy(self.survival, start, per_step > 0))

    def entrants(self, state: str) -> Array:
        """Return the share of recruits in each cell, at their first census in this state."""
        inside = np.zeros(len(self.survival), dtype=bool)
        inside[self.kernel.graph.cells[state]] = True
        _, _, steps = self._before(inside)
        found = inside * (self.newborn + self.survival @ steps)
        if not found.sum() > 0:
            raise UndefinedError(f'no recruit ever reaches state "{state}"')
        return found / found.sum()

    def growth_rate(self) -> float:
        return self.kernel.stable.value

    @cached_property
    def _generation(self) -> float:
        if not self.offspring.any():
            return 0.0
        steps = occupancy(self.survival, self.entry, self.offspring.sum(axis=0) > 0)
        return dominant(self.offspring @ steps).value

    def net_reproductive_rate(self) -> float:
        return self._generation

    def _require_offspring(self) -> None:
        if self._ever_adult == 0:
            raise UndefinedError(f"{self.kernel.graph.never_adult}, so there is no next generation")
        if not self._stable_births.sum() > 0:
            raise UndefinedError(
                self.kernel.why_undefined() or "the stable population produces no recruits"
            )

    def generation_time(self) -> float:
        self._require_offspring()
        if self._generation == 0:
            raise UndefinedError("recruits leave no offspring (R0 = 0)")
        if abs(np.log(self._generation)) < _NEARLY_STATIONARY:
            return self.mean_parent_age()  # The limit of the ratio below.
        return float(np.log(self._generation) / np.log(self.growth_rate()))

    def mean_parent_age(self) -> float:
        self._require_offspring()
        value_of_births = self.kernel.reproductive_value @ self._stable_births
        if not value_of_births > 0:
            raise UndefinedError("recruits add nothing to long-run growth")
        return float(self.growth_rate() / value_of_births)

    def life_expectancy(self) -> float:
        return float(occupancy(self.survival, self.newborn, np.ones_like(self.adult)).sum())

    def _before(self, reached: BoolArray) -> tuple[Blocks, Array, Array]:
        """Follow recruits until they first reach these cells.

        Returns their survival matrix until then, their probability by cell of being there at the
        next step, and the steps that they spend in each cell.
        """
        survival = self.survival.leaving(1.0 * ~reached)
        chance = survival.T @ (1.0 * reached)
        return survival, chance, occupancy(survival, self.newborn * ~reached, chance > 0)

    @cached_property
    def _maturing(self) -> tuple[Blocks, Array, Array]:
        return self._before(self.adult)

    @cached_property
    def _ever_adult(self) -> float:
        _, chance, steps = self._maturing
        return float(self.newborn[self.adult].sum() + chance @ steps)

    def maturing_probability(self) -> float:
        self._require_immature_recruits()
        return self._ever_adult

    def age_at_maturity(self) -> float:
        if self.maturing_probability() == 0:
            raise UndefinedError(self.kernel.graph.never_adult)
        survival, chance, steps = self._maturing
        return float(chance @ occupancy(survival, steps, chance > 0)) / self._ever_adult

    def damping_ratio(self) -> float:
        if self.growth_rate() == 0:
            raise UndefinedError(self.kernel.why_undefined())
        try:
            moduli = self.kernel.whole.largest_moduli()
        except InputError as error:
            raise UndefinedError(
                "the second eigenvalue of so large a kernel was not found"
            ) from error
        if moduli.size < 2 or moduli[1] < 1e-7 * moduli[0]:
            raise UndefinedError("there is no second eigenvalue: the structure settles at once")
        return float(moduli[0] / moduli[1])
