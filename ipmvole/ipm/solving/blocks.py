"""A projection matrix that keeps only its blocks, so that the work grows in step with the ages.

A life cycle with ages has a row and a column of blocks for each age of each state. Few blocks are
filled, because survivors only move on to the next age and recruits only enter the first. A life
cycle without ages is a single block.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.errors import InputError
from ipmvole.ipm.graph import MOST_CELLS
from ipmvole.ipm.solving.eigen import Dominant, classes, dominant

Parts = Mapping[tuple[int, int], Array]
"""Blocks `[to, from]`, by their row and column among the blocks."""

_TOLERANCE = 1e-11
_MOST_SECANT_STEPS = 50
_FEW_CELLS = 200
_EIGENVALUES, _KRYLOV_VECTORS = 6, 50


@dataclass(frozen=True, eq=False)
class Blocks:
    """A square matrix `[to, from]` of which only the filled blocks are stored.

    Attributes:
        cuts: the cells of each row, and of each column, of blocks.
        parts: the filled blocks.
        middle: the rows of blocks that are ages after the first and before the last.
    """

    cuts: Sequence[slice]
    parts: Parts
    middle: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return self.cuts[-1].stop

    @cached_property
    def T(self) -> "Blocks":
        return replace(self, parts={(j, i): part.T for (i, j), part in self.parts.items()})

    def __matmul__(self, other: Array) -> Array:
        """The product with a vector `[cell]`, or with several as `[cell, vector]`."""
        if len(self.cuts) == len(self.parts) == 1:
            return self.parts[0, 0] @ other
        product = np.zeros(other.shape)
        for (i, j), part in self.parts.items():
            product[self.cuts[i]] += part @ other[self.cuts[j]]
        return product

    def dense(self) -> Array:
        if len(self.cuts) == len(self.parts) == 1:
            return self.parts[0, 0]
        if len(self) > MOST_CELLS:
            raise InputError(
                f"This needs the whole matrix, whose {len(self):,} cells are more than the limit "
                f"of {MOST_CELLS:,}. Use fewer cells or ages."
            )
        return self._joined(self.parts, range(len(self.cuts)))

    def _joined(self, parts: Parts, chosen: Sequence[int]) -> Array:
        """The ordinary matrix of these rows and columns of blocks."""
        places, cells = {}, 0
        for index in chosen:
            cut = self.cuts[index]
            places[index] = slice(cells, cells := cells + cut.stop - cut.start)
        matrix = np.zeros((cells, cells))
        for (i, j), part in parts.items():
            if i in places and j in places:
                matrix[places[i], places[j]] = part
        return matrix

    def _cells(self, chosen: Sequence[int]) -> IntArray:
        return np.r_[tuple(self.cuts[index] for index in chosen)]

    def leaving(self, shares: Array) -> "Blocks":
        """The matrix for only these shares of the members of each cell, which are `[from]`."""
        parts = {(i, j): part * shares[self.cuts[j]] for (i, j), part in self.parts.items()}
        return replace(self, parts=parts)

    @cached_property
    def _in_order(self) -> list[list[int]]:
        """The groups of blocks that lead to each other, each after all the groups that feed it."""
        feeds = np.zeros((len(self.cuts), len(self.cuts)))
        for link in self.parts:
            feeds[link] = 1
        groups = [group.tolist() for group in classes(feeds)]
        group_of = {index: number for number, group in enumerate(groups) for index in group}
        earlier: dict[int, set[int]] = {number: set() for number in range(len(groups))}
        for i, j in self.parts:
            earlier[group_of[i]] |= {group_of[j]} - {group_of[i]}
        return [groups[number] for number in TopologicalSorter(earlier).static_order()]

    def solve(self, start: Array, kept: BoolArray) -> Array:
        """(I - A)⁻¹ start, where A is this matrix among the kept cells. The other cells get 0.

        `start` is `[cell]` or `[cell, vector]`. The blocks are solved in the order in which they
        feed each other, so only those that feed themselves need a system of equations.
        """
        total = np.array(start, dtype=float)
        for group in self._in_order:
            cells = self._cells(group)
            inside = kept[cells]
            total[cells[~inside]] = 0
            if len(group) > 1 or (group[0], group[0]) in self.parts:
                own = self._joined(self.parts, group)[np.ix_(inside, inside)]
                total[cells[inside]] = np.linalg.solve(np.eye(len(own)) - own, total[cells[inside]])
            for (i, j), part in self.parts.items():
                if j in group and i not in group:
                    total[self.cuts[i]] += part @ total[self.cuts[j]]
        return total

    def dominant(self, *, left: bool = False) -> Dominant:
        """λ with the stable distribution, or with the `left` eigenvector instead.

        With ages in the middle, λ solves the Euler-Lotka equation for the other blocks, and the
        middle ages then follow from those.
        """
        matrix = self.T if left else self
        if not self.middle or (value := self._euler_lotka) is None:
            return dominant(matrix.dense())
        vector = np.full(len(self), np.nan)
        if value > 0:
            ends, reduced = self._cells(self._ends), self._discounted(np.log(value))
            in_middle = ~np.isin(np.arange(len(self)), ends)
            vector[in_middle], vector[ends] = 0, dominant(reduced.T if left else reduced).vector
            parts = matrix.parts.items()
            inward = replace(
                self, parts={k: part / value for k, part in parts if k[0] in self.middle}
            )
            vector += inward.solve(inward @ vector, in_middle)
        return Dominant(value, vector / vector.sum())

    @property
    def _ends(self) -> list[int]:
        return [index for index in range(len(self.cuts)) if index not in self.middle]

    @cached_property
    def _returns(self) -> list[Parts]:
        """For 1 step, 2 steps and so on: the matrix from `_ends` to `_ends`, by the middle ages."""
        returns: list[Parts] = []
        paths = {(i, j): part for (i, j), part in self.parts.items() if j not in self.middle}
        while paths:
            returns.append({(i, j): path for (i, j), path in paths.items() if i not in self.middle})
            longer: dict[tuple[int, int], Array] = {}
            for (now, first), path in paths.items():
                for (i, j), part in self.parts.items():
                    if j == now and now in self.middle:
                        longer[i, first] = longer.get((i, first), 0) + part @ path
            paths = longer
        return returns

    def _discounted(self, log_growth: float) -> Array:
        """The sum of `_returns`, each divided by the population's growth over its steps."""
        total: dict[tuple[int, int], Array] = {}
        for steps, parts in enumerate(self._returns, 1):
            for key, part in parts.items():
                total[key] = total.get(key, 0) + np.exp(-steps * log_growth) * part
        return self._joined(total, self._ends)

    @cached_property
    def _euler_lotka(self) -> float | None:
        """The λ at which `_discounted` has the dominant eigenvalue 1; None if it was not found.

        The log of that eigenvalue is a convex and falling function of log λ, and nearly a straight
        line, which suits the secant method.
        """

        def excess(log_growth: float) -> float:
            matrix = self._discounted(log_growth)
            return np.log(dominant(matrix).value) if np.isfinite(matrix).all() else np.nan

        with np.errstate(all="ignore"):
            now, gap, slope = 0.0, excess(0.0), -float(len(self._returns))
            if gap == -np.inf:
                return 0.0
            for _ in range(_MOST_SECANT_STEPS):
                if not np.isfinite(gap):
                    break
                step = -gap / slope
                if abs(gap) < _TOLERANCE:
                    return float(np.exp(now + step))
                following = excess(now := now + step)
                gap, slope = following, min((following - gap) / step, -1.0)
        return None

    def largest_moduli(self) -> Array:
        """The moduli of at least the two largest eigenvalues, if there are two, largest first."""
        if len(self.cuts) > 1 and len(self) > _FEW_CELLS:
            from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

            operator = LinearOperator((len(self), len(self)), self.__matmul__, dtype=float)
            start = np.random.default_rng(0).random(len(self))
            with suppress(ArpackError):
                values = eigs(
                    operator,
                    _EIGENVALUES,
                    v0=start,
                    ncv=_KRYLOV_VECTORS,
                    maxiter=100,
                    tol=1e-10,
                    return_eigenvectors=False,
                )
                return np.sort(np.abs(values))[::-1]
        matrix = self.dense()
        found = [np.linalg.eigvals(matrix[np.ix_(group, group)]) for group in classes(matrix)]
        return np.sort(np.abs(np.concatenate(found)))[::-1]
