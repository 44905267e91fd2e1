"""The life of one individual under the rates of one phase, as a Markov chain."""

from functools import cached_property

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.graph import Route
from ipmvole.ipm.solving.eigen import classes, dominant, reachable
from ipmvole.ipm.solving.kernel import Kernel

# Beyond this many steps, a lifetime is rounding error in a survival of 1.
_ENDLESS = 1e10
_NEARLY_STATIONARY = 1e-6
_ROUNDING = 1e-6
_NO_DEATH = "some individuals never die (their survival is 1)"


class UndefinedError(Exception):
    """A quantity does not exist for these rates. The message says why."""


class Life:
    """The fate of a recruit. Ages count steps from recruitment, when the animal is 0.

    Attributes:
        entry: `[cell, kind]`, where each kind of recruit arrives.
        offspring: `[kind, cell]`, the recruits per parent. There are few kinds where a parent's
            trait makes no difference to its recruits'.
        adult: the cells of the states that reproduce.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.survival = kernel, kernel.matrix(Survive)
        cells, length = kernel.graph.cells, kernel.graph.length
        self.adult = np.zeros(length, dtype=bool)
        entries: dict[tuple[str, Route], Array] = {}
        parents: dict[tuple[str, Route], Array] = {}
        for flow, route, amount in kernel.flows(Reproduce):
            shares, key = kernel.shares(route), (flow.target, route)
            kinds = shares.shape[1]
            entries.setdefault(key, np.zeros((length, kinds)))[cells[flow.target]] = shares
            born = parents.setdefault(key, np.zeros((kinds, length)))
            born[:, cells[flow.source]] += amount if kinds == 1 else np.diag(amount)
            self.adult[cells[flow.source]] = True
        self.entry = np.hstack([np.zeros((length, 0)), *entries.values()])
        self.offspring = np.vstack([np.zeros((0, length)), *parents.values()])

    @cached_property
    def fertility(self) -> Array:
        """By cell, the recruits that a parent adds to the next census."""
        return self.entry.sum(axis=0) @ self.offspring

    @cached_property
    def newborn(self) -> Array:
        """Recruits by cell, as the stable population produces them."""
        born = self.entry[:, 0] if len(self.offspring) == 1 else self._stable_births()
        if not born.sum() > 0:
            raise UndefinedError("the stable population has no recruits whose lives to follow")
        return born / born.sum()

    def _stable_births(self) -> Array:
        return self.entry @ (self.offspring @ self.kernel.stable.vector)

    def _visits(self, survival: Array, start: Array, counted: BoolArray) -> Array:
        """(I - U)⁻¹ start: the steps spent in each cell that can lead to a counted one."""
        occupied = start.reshape(len(start), -1).sum(axis=1) > 0
        kept = reachable(survival, occupied) & reachable(survival.T, counted)
        system = np.eye(kept.sum()) - survival[np.ix_(kept, kept)]
        visits = np.zeros_like(start)
        try:
            visits[kept] = np.linalg.solve(system, start[kept])
        except np.linalg.LinAlgError as error:
            raise UndefinedError(_NO_DEATH) from error
        if not np.abs(visits).sum(axis=0).max() <= _ENDLESS * start.sum(axis=0).max():
            raise UndefinedError(_NO_DEATH)
        # The plain midpoint rule can make survivors multiply, and then the sum has no limit.
        if visits.min() < -_ROUNDING * np.abs(visits).max():
            raise UndefinedError(_NO_DEATH)
        return visits.clip(min=0)

    def lifespans(self, start: Array) -> tuple[Array, Array]:
        """By cell, the mean and mean square of the censuses still to be lived, this one included.

        They are 0 in the cells that nobody from `start` reaches.
        """
        reached = reachable(self.survival, start > 0)
        mean = self._visits(self.survival.T, reached.astype(float), reached)
        return mean, 2 * self._visits(self.survival.T, mean, reached) - mean

    def total(self, start: Array, per_step: Array) -> float:
        """The lifetime sum of something that a member of each cell gains at each step."""
        return float(per_step @ self._visits(self.survival, start, per_step > 0))

    def entrants(self, state: str) -> Array:
        """Recruits by cell, at their first census in this state."""
        inside = np.zeros_like(self.adult)
        inside[self.kernel.graph.cells[state]] = True
        before = self.survival * np.outer(~inside, ~inside)
        entering = self.survival * np.outer(inside, ~inside)
        visits = self._visits(before, self.newborn * ~inside, entering.sum(axis=0) > 0)
        found = self.newborn * inside + entering @ visits
        if not found.sum() > 0:
            raise UndefinedError(f'no recruit ever reaches state "{state}"')
        return found / found.sum()

    def growth_rate(self) -> float:
        return self.kernel.stable.value

    @cached_property
    def _generation(self) -> float:
        if not self.offspring.any():
            return 0.0
        visits = self._visits(self.survival, self.entry, self.offspring.sum(axis=0) > 0)
        return dominant(self.offspring @ visits).value

    def net_reproductive_rate(self) -> float:
        return self._generation

    def _require_offspring(self) -> None:
        if self.maturing_probability() == 0:
            raise UndefinedError(f"{self.kernel.graph.never_adult}, so there is no next generation")
        if not self._stable_births().sum() > 0:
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
        worth = self.kernel.reproductive_value @ self._stable_births()
        if not worth > 0:
            raise UndefinedError("recruits add nothing to long-run growth")
        return float(self.growth_rate() / worth)

    def life_expectancy(self) -> float:
        return float(self._visits(self.survival, self.newborn, np.ones_like(self.adult)).sum())

    @cached_property
    def _maturing(self) -> tuple[Array, Array, Array]:
        """Before first adulthood: survival, the chance of being adult next, and the steps spent."""
        young = ~self.adult
        survival = self.survival * np.outer(young, young)
        chance = self.survival[self.adult].sum(axis=0) * young
        return survival, chance, self._visits(survival, self.newborn * young, chance > 0)

    def maturing_probability(self) -> float:
        _, chance, visits = self._maturing
        return float(self.newborn[self.adult].sum() + chance @ visits)

    def age_at_maturity(self) -> float:
        survival, chance, visits = self._maturing
        if self.maturing_probability() == 0:
            raise UndefinedError(self.kernel.graph.never_adult)
        ages = chance @ self._visits(survival, visits, chance > 0)
        return float(ages) / self.maturing_probability()

    def damping_ratio(self) -> float:
        if self.growth_rate() == 0:
            raise UndefinedError(self.kernel.why_undefined())
        matrix = self.kernel.matrix()
        blocks = [matrix[np.ix_(group, group)] for group in classes(matrix)]
        moduli = np.sort(np.abs(np.concatenate([np.linalg.eigvals(block) for block in blocks])))
        if moduli.size < 2 or moduli[-2] < 1e-7 * moduli[-1]:
            raise UndefinedError("there is no second eigenvalue: the structure settles at once")
        return float(moduli[-1] / moduli[-2])
