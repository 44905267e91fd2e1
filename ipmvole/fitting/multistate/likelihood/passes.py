"""The pass back through time that gives the chance of a later capture, and its adjoint.

Tables are by outlook, stage, class and node. At each outlook, for an animal that is alive:

    ahead    = from_now at the next step, after growth      by its stage at that step
    again    = stays * ahead, + matures * ahead of adults   given that it is missed now
    from_now = caught + (1 - caught) * again

The arrays of one step are so small that a pass costs what its calls to NumPy do.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.multistate.likelihood.calendars import Calendars
from ipmvole.fitting.multistate.likelihood.unseen_mass import UnseenMass


class Chances(NamedTuple):
    """Their other axes are in full, as the loops are quicker without broadcasting.

    Attributes:
        caught, missed: by occasion, for an animal that was missed a step before.
        stays, matures: by spell, those of keeping one's stage, and of a juvenile's maturing.
    """

    caught: Array
    missed: Array
    stays: Array
    matures: Array


class _Block(NamedTuple):
    """The outlooks of one step that share a growth kernel, which carried mass lacks.

    Attributes:
        following: the outlook that each leads to.
        merging: by outlook of the next step and of this one, 1 where that follows; None if
            `following` is a slice.
        targets: the rows that `merging`, or else `following`, stands for.
    """

    rows: slice
    following: slice | IntArray
    merging: Array | None
    targets: slice
    kernel: Array | None
    transposed: Array | None


def _blocks(calendars: Calendars, unseen: UnseenMass) -> list[_Block]:
    outlooks, shape = calendars.outlooks, calendars.spells.of.shape
    site, step = (a[outlooks.step < shape[1]] for a in (outlooks.site, outlooks.step))
    kind, following = unseen.kinds.reshape(shape)[site, step], outlooks.of[site, step + 1]
    edges = np.flatnonzero(np.diff(step, prepend=-1) | np.diff(kind, prepend=-1)).tolist()
    kernels = [(kernel, kernel.T.copy()) for kernel in unseen.kernels]
    blocks = []
    for start, stop in pairwise([*edges, len(step)]):
        rows, onto = slice(start, stop), following[start:stop]
        targets = slice(int(onto.min()), int(onto.max()) + 1)
        pair = kernels[kind[start]] if kernels else (None, None)
        if (np.diff(onto) == 1).all():
            blocks.append(_Block(rows, targets, None, targets, *pair))
        else:
            merging = (np.arange(targets.start, targets.stop)[:, None] == onto) * 1.0
            blocks.append(_Block(rows, onto, merging, targets, *pair))
    return blocks


class ManyCalendars:
    """For any study. `occasion` and `spell` are those of each outlook."""

    def __init__(self, blocks: list[_Block], occasion: IntArray, spell: IntArray) -> None:
        self._blocks, self._occasion, self._spell = blocks, occasion, spell

    def _at(self, chances: Chances, rows: slice) -> tuple[Array, Array, Array]:
        """Laid out by outlook a block at a time, which keeps them in the processor's cache."""
        spell = self._spell[rows]
        missed = chances.missed.take(self._occasion[rows], axis=0)
        return missed, chances.stays.take(spell, axis=0), chances.matures.take(spell, axis=0)

    def back(self, chances: Chances) -> tuple[Array, Array]:
        """`again` and `ahead`."""
        from_now = chances.caught.take(self._occasion, axis=0)
        again, ahead, nodes = np.empty_like(from_now), np.empty_like(from_now), from_now.shape[-1]
        again[self._blocks[-1].rows.stop :] = ahead[self._blocks[-1].rows.stop :] = 0.0
        for rows, following, _, _, _, transposed in reversed(self._blocks):
            miss, stay, mature = self._at(chances, rows)
            now, later = again[rows], ahead[rows]
            if transposed is None:
                later[:] = from_now[following]
            else:
                from_now[following].reshape(-1, nodes).dot(transposed, later.reshape(-1, nodes))
            np.multiply(stay, later, now)
            now[:, 0] += mature * later[:, 1]
            from_now[rows] += miss * now
        return again, ahead

    def forth(self, chances: Chances, d_again: Array) -> Array:
        """The derivative in `from_now`. That in `again` is completed in place."""
        d_from_now, nodes = np.zeros_like(d_again), d_again.shape[-1]
        flat = d_from_now.reshape(len(d_again), -1)
        for rows, _, merging, targets, kernel, _ in self._blocks:
            miss, stay, mature = self._at(chances, rows)
            d_now = d_again[rows]
            d_now += miss * d_from_now[rows]
            d_later = stay * d_now
            d_later[:, 1] += mature * d_now[:, 0]
            moved = d_later if kernel is None else d_later.reshape(-1, nodes).dot(kernel)
            moved = moved.reshape(rows.stop - rows.start, -1)
            flat[targets] += moved if merging is None else merging @ moved
        return d_from_now


class OneCalendar(ManyCalendars):
    """The same where each step has one outlook. All but three calls a step then leave the loop."""

    def __init__(self, blocks: list[_Block], occasion: IntArray, spell: IntArray) -> None:
        super().__init__(blocks, occasion, spell)
        kernels = {id(block.kernel): block.kernel for block in blocks}
        # Twice over, so that one product both adds up the two stages and lets them grow.
        doubled = {
            key: (None, None) if k is None else (np.vstack([k, k]), np.vstack([k.T, k.T]))
            for key, k in kernels.items()
        }
        self._forth, self._back = zip(*(doubled[id(b.kernel)] for b in blocks), strict=True)

    def back(self, chances: Chances) -> tuple[Array, Array]:
        miss, stay, mature = self._at(chances, slice(None))
        weights, ahead = _unseen_moves(miss, stay, mature), np.zeros_like(miss)
        caught = chances.caught.take(self._occasion, axis=0)
        _recur(ahead[::-1], weights[:0:-1], caught[:0:-1], self._back[::-1])
        again = stay * ahead
        again[:, 0] += mature * ahead[:, 1]
        return again, ahead

    def forth(self, chances: Chances, d_again: Array) -> Array:
        miss, stay, mature = self._at(chances, slice(None))
        d_later, d_from_now = stay * d_again, np.zeros_like(d_again)
        d_later[:, 1] += mature * d_again[:, 0]
        weights = _unseen_moves(miss, stay, mature).swapaxes(1, 3).copy()
        _recur(d_from_now, weights[:-1], d_later[:-1], self._forth)
        d_again[:-1] += miss[:-1] * d_from_now[:-1]
        return d_from_now


def _unseen_moves(miss: Array, stay: Array, mature: Array) -> Array:
    """`[step, stage, class, next stage, node]`: the chance of being missed, and of that move."""
    moves = np.zeros((*miss.shape[:3], 2, miss.shape[3]))
    for stage in (0, 1):
        moves[:, stage, :, stage] = miss[:, stage] * stay[:, stage]
    moves[:, 0, :, 1] = miss[:, 0] * mature
    return moves


def _recur(x: Array, weights: Array, added: Array, kernels: Iterable[Array | None]) -> None:
    """Fill in x[t + 1] = (weights[t] x[t] + added[t]) kernels[t], summing over x's stages."""
    steps, stages, classes, nodes = x.shape
    padded = np.zeros(weights.shape)
    padded[:, :, :, 0] = added
    terms = np.empty(weights.shape[1:])
    rows, multiply, add = terms.reshape(stages * classes, -1), np.multiply, np.add
    for now, following, weight, more, kernel in zip(
        x[:-1].swapaxes(1, 2),
        x.reshape(steps, -1, nodes)[1:],
        weights,
        padded,
        kernels,
        strict=True,
    ):
        add(multiply(weight, now, terms), more, terms)
        if kernel is None:
            add(rows[:, :nodes], rows[:, nodes:], following)
        else:
            rows.dot(kernel, following)


def passes_for(
    calendars: Calendars, unseen: UnseenMass, occasion: IntArray, spell: IntArray
) -> ManyCalendars:
    one = calendars.outlooks.size == calendars.outlooks.step[-1] + 1
    return (OneCalendar if one else ManyCalendars)(_blocks(calendars, unseen), occasion, spell)
