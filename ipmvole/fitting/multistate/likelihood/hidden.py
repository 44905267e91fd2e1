"""The chance of each stretch in which an animal's mass is hidden for a step or more."""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood.calendars import Calendars
from ipmvole.fitting.multistate.likelihood.points import (
    Gather,
    Points,
    Rates,
    by_move,
    move_back,
    move_on,
)
from ipmvole.fitting.multistate.likelihood.stretches import Stretches, Visits
from ipmvole.fitting.multistate.likelihood.unseen_mass import UnseenMass

_SMALL_STACK = 40_000
"""Entries."""


@dataclass(frozen=True, eq=False)
class Walk:
    """Chances of all that follows a visit in its stretch, by stage, class, visit and node.

    Attributes:
        moves: by move, visit and node.
        outcome: by stage, class and visit, the chance of the miss or the stage that was recorded.
        later: given the stage at the next step.
        now: given the stage at the visit.
        first, rest: by stage, (class,) and stretch, the chance of that stage at the first visit,
            and of the rest of the stretch given it.
        chances: by class and stretch.
    """

    moves: Array
    outcome: Array
    later: Array
    now: Array
    first: Array
    rest: Array
    chances: Array


class Layers:
    """The way from one layer of visits to the next, by the growth kernel of each visit's kind."""

    def __init__(self, visits: Visits, kinds: IntArray, kernels: list[Array]) -> None:
        self._layers, self._kernels = visits.layers, kernels
        self._transposed = [kernel.T.copy() for kernel in kernels]
        # A layer with few visits of each kind is quicker with a copy of the kernel for each visit.
        self._stacks = {
            number: np.array([kernels[kind] for kind in kinds[layer]])
            for number, layer in enumerate(visits.layers)
            if number and kernels and len(kinds[layer]) * kernels[0].size < _SMALL_STACK
        }
        self._orders = [np.argsort(kinds[layer], kind="stable") for layer in visits.layers]
        # By layer, each kind and where its run ends among the sorted visits.
        self._runs = [
            list(zip(found.tolist(), counts.cumsum().tolist(), strict=True))
            for found, counts in (np.unique(kinds[at], return_counts=True) for at in visits.layers)
        ]

    def following(self, number: int) -> slice:
        """The visits that come a step after those of a layer."""
        layer, start = self._layers[number], self._layers[number - 1].start
        return slice(start, start + layer.stop - layer.start)

    def grow(self, values: Array, number: int, backwards: bool) -> Array:
        """The last axes of `values` are the layer's visits and the nodes."""
        if not self._kernels:
            return values
        if (stack := self._stacks.get(number)) is not None:
            by_visit = values.reshape(-1, *values.shape[-2:]).swapaxes(0, 1)
            by_visit = by_visit @ (stack.swapaxes(1, 2) if backwards else stack)
            return by_visit.swapaxes(0, 1).reshape(values.shape)
        kernels, order = self._transposed if backwards else self._kernels, self._orders[number]
        flat = values.reshape(-1, values.shape[-1])
        index = np.add.outer(order, np.arange(0, len(flat), len(order))).ravel()
        rows, grown = flat.take(index, axis=0), np.empty(flat.shape)
        start, each = 0, len(flat) // len(order)
        for kind, end in self._runs[number]:
            run = slice(start, start := end * each)
            rows[run].dot(kernels[kind], grown[run])
        rows[index] = grown
        return rows.reshape(values.shape)


class HiddenStretches:
    """Each is walked backwards from its end, and all of them together, a layer of visits at a time.

    Attributes:
        endings: by open stretch and node, the points at which an animal may have been released for
            good without being weighed.
        last_captures: of those stretches.
    """

    def __init__(
        self, h: Histories, cut: Stretches, calendars: Calendars, points: Points, unseen: UnseenMass
    ) -> None:
        self.points, self.width = points, unseen.width
        self.visits = visits = cut.hidden_visits
        begin, end, closed = cut.begin[cut.hidden], cut.end[cut.hidden], cut.closed[cut.hidden]
        mass, stage = unseen.mass, np.eye(2)[:, h.adult.astype(int)]
        self.known, self.begin_stage = ~np.isnan(mass[begin]), stage[:, begin]
        self.at_begin = Gather(np.maximum(points.of_capture[begin], 0), len(points.step))
        reachable, weighed = unseen.reachable(mass[begin]), begin[self.known]
        self.opening = unseen.entry(h.adult[begin])
        self.opening[self.known] = unseen.after(mass[weighed], h.slot[weighed])
        density = np.zeros((len(begin), self.width))
        density[closed] = unseen.density(
            unseen.nodes[reachable[closed]], mass[end[closed]], h.slot[end[closed]] - 1
        )
        self.closing = stage[:, None, end, None] * density
        self.removed = np.flatnonzero(~closed & h.removed[end])
        self.open = np.flatnonzero(~closed & ~h.removed[end])
        self.last_captures = last = end[self.open]
        spells, occasions = calendars.spells, calendars.occasions
        self.endings = (
            spells.of[h.home[last], h.step[last], None] * points.nodes + reachable[self.open]
        )

        visit = h.home[begin][visits.stretch], visits.step
        first_point = spells.of[visit] * points.nodes + reachable[visits.stretch, 0]
        self.at_visits = Gather(first_point // self.width, points.grid // self.width)
        self.missed = visits.capture < 0
        self.recorded = (stage[:, visits.capture] * ~self.missed)[:, None]
        self.at_misses = Gather(
            visits.follows * occasions.size + occasions.of[visit], 2 * occasions.size
        )
        self.layers = Layers(visits, unseen.kinds.reshape(h.open.shape)[visit], unseen.kernels)

    def evaluate(self, rates: Rates, never: Array) -> Walk:
        """`never` is by stage, class and the axes of `endings`."""
        visits, classes = self.visits, rates.recapture.shape[1]
        on_nodes = rates.moves[:, : self.points.grid].reshape(3, -1, self.width)
        moves = on_nodes.take(self.at_visits.index, axis=1)
        caught = self.at_misses(rates.recapture.reshape(2, classes, -1))
        outcome = (1 - caught) * self.missed + self.recorded
        later, now = np.empty((2, 2, classes, *moves.shape[1:]))
        for number, layer in enumerate(visits.layers):
            if number == 0:
                later[:, :, layer] = self.closing
            else:
                after = self.layers.following(number)
                following = outcome[:, :, after, None] * now[:, :, after]
                later[:, :, layer] = self.layers.grow(following, number, backwards=True)
            now[:, :, layer] = move_back(moves[:, layer], later[:, :, layer])
            if number == 0:
                now[:, :, self.open], now[:, :, self.removed] = never, 1.0
        moved = move_on(self.at_begin(rates.moves), self.begin_stage[:, None])[:, 0]
        first = np.where(self.known, moved, self.begin_stage)
        rest = np.einsum("scvn,vn->scv", now.take(visits.first, axis=2), self.opening)
        rest *= outcome[:, :, visits.first]
        return Walk(moves, outcome, later, now, first, rest, (first[:, None] * rest).sum(axis=0))

    def add_gradient(self, walk: Walk, d_chances: Array, total: Rates) -> Array:
        """Returns the derivative in `never`."""
        visits, classes = self.visits, len(d_chances)
        d_first = (walk.rest * d_chances).sum(axis=1, keepdims=True) * self.known
        total.moves[:] += self.at_begin.adjoint(by_move(self.begin_stage[:, None], d_first))
        d_visit = np.empty_like(walk.now)
        d_visit[:, :, visits.first] = (walk.first[:, None] * d_chances)[..., None] * self.opening
        for number in range(len(visits.layers) - 1, 0, -1):
            layer = visits.layers[number]
            d_now = d_visit[:, :, layer] * walk.outcome[:, :, layer, None]
            d_later = move_on(walk.moves[:, layer], d_now)
            d_visit[:, :, self.layers.following(number)] = self.layers.grow(
                d_later, number, backwards=False
            )
        d_caught = -np.einsum("scvn,scvn->scv", d_visit, walk.now) * self.missed
        total.recapture[:] += self.at_misses.adjoint(d_caught).reshape(2, classes, 2, -1)
        d_visit *= walk.outcome[..., None]
        for move, by_visit in enumerate(by_move(d_visit, walk.later)):
            total.moves[move, : self.points.grid] += (self.at_visits.summing @ by_visit).ravel()
        return d_visit[:, :, self.open]
