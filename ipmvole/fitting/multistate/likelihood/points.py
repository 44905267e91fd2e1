"""Where the likelihood needs the rates, and the form in which it takes them."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood.calendars import Alike
from ipmvole.fitting.multistate.likelihood.unseen_mass import UnseenMass

_LONG = 4000
"""From so many entries on, a sparse product is quicker than `bincount`."""


class Points:
    """Pairs of a spell and a mass: every node in every spell, then each pair seen in a capture.

    Attributes:
        grid: how many points are nodes.
        slot: one of those in each point's spell.
        of_capture: the point of each capture; -1 where its mass is unknown.
    """

    def __init__(self, h: Histories, spells: Alike, unseen: UnseenMass) -> None:
        self.nodes = len(unseen.nodes)
        self.grid = spells.size * self.nodes
        weighed = ~np.isnan(unseen.mass)
        seen = np.column_stack([spells.of[h.home, h.step], unseen.mass])[weighed]
        exact, index = np.unique(seen, axis=0, return_inverse=True)
        spell = np.append(np.arange(self.grid) // self.nodes, exact[:, 0].astype(int))
        self.step = spells.step[spell]
        self.slot = spells.site[spell] * h.steps + self.step
        self.mass = np.append(np.tile(unseen.nodes, spells.size), exact[:, 1])
        self.of_capture = np.full(len(weighed), -1)
        self.of_capture[weighed] = self.grid + index.ravel()


@dataclass(frozen=True, eq=False)
class Rates:
    """What the likelihood depends on, or its derivatives in those. Juveniles come before adults.

    Attributes:
        moves: by move and point. The moves are surviving as a juvenile, surviving and maturing,
            and surviving as an adult.
        recapture: by stage, class, whether the animal was caught a step before, and occasion.
            It is 0 without trapping.
        log_mixture: by class and animal, at its first capture, with visitors as the last class.
    """

    moves: Array
    recapture: Array
    log_mixture: Array


def move_back(moves: Array, later: Array) -> Array:
    """A chance given the stage now, from that chance given the stage a step later.

    `moves` is by move and any further axes, and `later` by stage, class and the same axes.
    """
    now = moves[::2, None] * later
    now[0] += moves[1] * later[1]
    return now


def move_on(moves: Array, now: Array) -> Array:
    """The adjoint of `move_back` in `later`."""
    later = moves[::2, None] * now
    later[1] += moves[1] * now[0]
    return later


def by_move(now: Array, later: Array) -> Array:
    """The adjoint of `move_back` in `moves`: stage now times stage later, summed over classes."""
    pairs = ((0, 0), (0, 1), (1, 1))
    return np.array([np.einsum("c...,c...->...", now[a], later[b]) for a, b in pairs])


class Gather:
    """Takes `table[..., index]`, and adds derivatives back into a table of the same size."""

    def __init__(self, index: IntArray, size: int) -> None:
        self.index, self.size = index, size
        ones = np.ones(len(index))
        self.summing = sparse.csr_array((ones, (index, np.arange(len(index)))), (size, len(index)))

    def __call__(self, table: Array) -> Array:
        # The indices are known to be in range, and "wrap" is quicker than the check that they are.
        return table.take(self.index, axis=-1, mode="wrap")

    def adjoint(self, values: Array) -> Array:
        rows = values.reshape(prod(values.shape[:-1]), len(self.index))
        long = len(self.index) > _LONG
        sums = [self.summing @ r if long else np.bincount(self.index, r, self.size) for r in rows]
        return np.array(sums, float).reshape(*values.shape[:-1], self.size)
