"""A cohort in one state of a life cycle, age by age, for all composites at once.

Arrays begin with the axes of the composites, written `...`, and go on as the comments say.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import prod

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.mesh import summed
from ipmvole.ipm.solving.eigen import UNDERFLOW
from ipmvole.perturbation.retrospective.composites import Bundle, added
from ipmvole.perturbation.retrospective.modes import leading_values

_FEWEST_AGES = 32
"""From which to find the lesser eigenvalues. With fewer, more ages are the quicker remedy."""
_FAR_FROM_SETTLED = 100
_MOST_LESSER, _ROUNDING = 6, 2e-15
_FIRST_ERROR = 1e4
"""About the most that a lesser eigenvalue's part of a cohort exceeds the lasting part in a cell."""


@dataclass(frozen=True, eq=False)
class Shrinking:
    """How an old cohort shrinks in one state.

    Attributes:
        rates: `[rate, ...]`: the dominant eigenvalue of staying, μ, and then any lesser ones that
            are worth removing from the cohort, or 0 in their place.
        most: an upper bound on μ.
        ages: about how many it takes for the others to fade, if lesser ones were looked for.
    """

    rates: Array
    most: Array
    ages: int = 0


class Stage:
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
        self, state: str, first: Array, bundles: list[Bundle], earlier: dict[str, "Stage"]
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
                arriving.append(spread.forward(product(amount, source.mT)[..., None]))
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

    def shrinking(self, tolerance: float) -> Shrinking:
        earlier, last = self.probe[..., -2, :], self.probe[..., -1, :]
        overall = summed(last) / (summed(earlier) + UNDERFLOW)
        most = (last / (earlier + UNDERFLOW)).max(axis=-1)
        unsettled = most > overall * (1 + _FAR_FROM_SETTLED * tolerance)
        if len(self._rows) <= _FEWEST_AGES or not unsettled.any():
            return Shrinking(overall[None], most)
        values = leading_values(self.probe)
        found = (values[0] > 0) & (values[0] <= most * (1 + tolerance))
        values = np.where(found, values, 0)
        values[0] = np.where(found, values[0], overall)
        shares = values[1:] / (values[0] + UNDERFLOW)
        # Each one that is removed magnifies the errors of rounding.
        kept = np.cumprod((1 + shares) / (1 - shares), axis=0) < tolerance / _ROUNDING
        kept[_MOST_LESSER:] = False
        slowest = min(max(shares.max(where=~kept, initial=0), 0.01), 0.99)
        values[1:] *= kept
        ages = max(int(np.log(tolerance / _FIRST_ERROR) / np.log(slowest)), _FEWEST_AGES)
        return Shrinking(values[: 1 + np.count_nonzero(values[1:], axis=0).max()], most, ages)

    def lasting(self) -> Array:
        """`[..., cell]`: the shares of the probe."""
        return self.probe[..., -1, :] / self.probe[..., -1, :].sum(axis=-1, keepdims=True)


def _age_first(numbers: Array) -> Array:
    return numbers.transpose(-2, *range(numbers.ndim - 2), -1)


def product(vectors: Array, matrices: Array) -> Array:
    """`[..., k]` times `[..., k, n]`, with one matrix product for all that share a matrix."""
    count = vectors.ndim - 1
    own = [axis for axis in range(count) if matrices.shape[axis] > 1]
    order = [*own, *(axis for axis in range(count) if axis not in own), count]
    rows = vectors.transpose(order)
    distinct = matrices.reshape(*(matrices.shape[axis] for axis in own), *matrices.shape[-2:])
    found = rows.reshape(*rows.shape[: len(own)], -1, rows.shape[-1]) @ distinct
    found = found.reshape(*found.shape[:-2], *rows.shape[len(own) : -1], -1)
    return found.transpose([order.index(axis) for axis in range(count + 1)])
