"""Store a projection matrix by blocks, so that the work grows only in step with the ages.

A life cycle with ages has a row and a column of blocks for each age of each state. Few blocks are
filled, because survivors only move on to the next age and recruits only enter the first. A life
cycle without ages is a single block.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.errors import InputError
from ipmvole.ipm.graph import MOST_CELLS
from ipmvole.ipm.solving.eigen import Dominant, classes, dominant, reachable

Parts = Mapping[tuple[int, int], Array]
"""Parts are blocks `[to, from]`, keyed by their row and column among the blocks."""

_TOLERANCE = 1e-13
_LARGEST_EXPONENT = 600
_FEW_CELLS = 200
_EIGENVALUES, _KRYLOV_VECTORS = 6, 50


class _Group(NamedTuple):
    """A group is a set of blocks that all lead to each other, or a single block.

    Attributes:
        within: the matrix among its cells; None if it does not feed itself.
        onward: the blocks by which it feeds later groups, each after its rows and its columns.
    """

    cells: IntArray
    within: Array | None
    onward: list[tuple[slice, slice, Array]]


@dataclass(frozen=True, eq=False)
class Blocks:
    """This is a square matrix `[to, from]` of which only the filled blocks are stored.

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
        """Return the product with a vector `[cell]`, or with several as `[cell, vector]`."""
        if len(self.cuts) == 1:
            return self.parts[0, 0] @ other
        product = np.zeros(other.shape)
        for (i, j), part in self.parts.items():
            product[self.cuts[i]] += part @ other[self.cuts[j]]
        return product

    def dense(self) -> Array:
        if len(self.cuts) == 1:
            return self.parts[0, 0]
        if len(self) > MOST_CELLS:
            raise InputError(
                f"This needs the whole matrix, whose {len(self):,} cells are more than the limit "
                f"of {MOST_CELLS:,}. Use fewer cells or ages."
            )
        return self._joined(self.parts, range(len(self.cuts)))

    def _joined(self, parts: Parts, chosen: Sequence[int]) -> Array:
        """Return the ordinary matrix of these rows and columns of blocks."""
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
        return np.concatenate([np.arange(self.cuts[i].start, self.cuts[i].stop) for i in chosen])

    def leaving(self, shares: Array) -> "Blocks":
        """Return the matrix with each column multiplied by its entry of `shares`, which is
        `[from]`.
        """
        parts = {(i, j): part * shares[self.cuts[j]] for (i, j), part in self.parts.items()}
        return replace(self, parts=parts)

    @cached_property
    def _in_order(self) -> list[_Group]:
        """Return the groups of blocks that lead to each other, each after all the groups that feed
        it.
        """
        feeds = np.zeros((len(self.cuts), len(self.cuts)))
        for link in self.parts:
            feeds[link] = 1
        members = [group.tolist() for group in classes(feeds)]
        group_of = {index: number for number, group in enumerate(members) for index in group}
        groups = [
            _Group(
                self._cells(own),
                self._joined(self.parts, own) if feeds[own[0], own].any() else None,
                [],
            )
            for own in members
        ]
        earlier: dict[int, set[int]] = {number: set() for number in range(len(groups))}
        for (i, j), part in self.parts.items():
            if group_of[i] != group_of[j]:
                earlier[group_of[i]].add(group_of[j])
                groups[group_of[j]].onward.append((self.cuts[i], self.cuts[j], part))
        return [groups[number] for number in TopologicalSorter(earlier).static_order()]

    def reachable(self, cells: BoolArray) -> BoolArray:
        """Return these cells and all that they lead to."""
        reached = cells.copy()
        for group in self._in_order:
            if group.within is not None:
                reached[group.cells] = reachable(group.within, reached[group.cells])
            for target, source, part in group.onward:
                if reached[source].any() and not reached[target].all():
                    reached[target] |= part @ reached[source].astype(float) > 0
        return reached

    def solve(self, start: Array, kept: BoolArray) -> Array:
        """Return (I - A)⁻¹ start, where A is this matrix among the kept cells.

        The other cells get 0.

        `start` is `[cell]` or `[cell, vector]`. The blocks are solved in the order in which they
        feed each other, so only those that feed themselves need a system of equations.
        """
        total = np.array(start, dtype=float)
        for group in self._in_order:
            inside = kept[group.cells]
            total[group.cells[~inside]] = 0
            if group.within is not None:
                cells, own = group.cells[inside], group.within[np.ix_(inside, inside)]
                total[cells] = np.linalg.solve(np.eye(cells.size) - own, total[cells])
            for target, source, part in group.onward:
                total[target] += part @ total[source]
        return total

    def dominant(self, *, left: bool = False) -> Dominant:
        """Return λ with the stable distribution, or with the `left` eigenvector instead.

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
        """Return the matrices from `_ends` to `_ends` by way of the middle ages, in 1 step, 2 steps
        and so on.
        """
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
        """Return the sum of `_returns`, each divided by the population's growth over its steps."""
        total: dict[tuple[int, int], Array] = {}
        for steps, parts in enumerate(self._returns, 1):
            for key, part in parts.items():
                total[key] = np.exp(-steps * log_growth) * part + total.get(key, 0)
        return self._joined(total, self._ends)

    @cached_property
    def _euler_lotka(self) -> float | None:
        """Return the λ at which `_discounted` has the dominant eigenvalue 1.

        The log of that eigenvalue falls at least as fast as log λ rises, which brackets the root.
        The result is None if λ is so small that its powers underflow.
        """
        from scipy.optimize import brentq

        @cache
        def excess(log_growth: float) -> float:
            with np.errstate(all="ignore"):
                return float(np.log(dominant(self._discounted(log_growth)).value))

        if excess(0.0) == -np.inf:
            return 0.0
        furthest = _LARGEST_EXPONENT / len(self._returns)
        bound = max(excess(0.0) + np.copysign(1e-6, excess(0.0)), -furthest)
        while excess(bound) == -np.inf:
            bound /= 2
        if excess(0.0) * excess(bound) > 0:
            return None
        return float(np.exp(brentq(excess, 0.0, bound, xtol=_TOLERANCE)))

    def largest_moduli(self) -> Array:
        """Return the moduli of at least the two largest eigenvalues, if there are two, largest
        first.

        With ages, Arnoldi iteration finds a few. The whole matrix is solved only if that fails.
        """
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
