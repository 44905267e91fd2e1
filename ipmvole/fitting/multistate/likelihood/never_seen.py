"""The chance that a released animal is never seen again: one backward pass serves all of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ipmvole._types import Array, IntArray
from ipmvole.fitting.multistate.likelihood.calendars import Calendars
from ipmvole.fitting.multistate.likelihood.points import (
    Gather,
    Points,
    Rates,
    by_move,
    move_back,
    move_on,
)
from ipmvole.fitting.multistate.likelihood.unseen_mass import UnseenMass


@dataclass(frozen=True, eq=False)
class Returns:
    """Chances of a later capture.

    Attributes:
        again: by outlook, stage, class and node, for an animal that was missed at that step.
        ahead: the same, given that it survives, by its stage at the next step.
        after_miss: by next stage, class and release, given that it survives and is missed next.
        seen: the same, given only that it survives.
        never: by stage, class and release, the chance of *no* later capture.
        missed, stays, matures: by occasion, the chance of a second miss; by spell, those of keeping
            one's stage and of maturing. Their other axes are in full, like those of `again`, as the
            loops are quicker without broadcasting.
    """

    again: Array
    ahead: Array
    after_miss: Array
    seen: Array
    never: Array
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


class NeverSeen:
    def __init__(
        self, calendars: Calendars, points: Points, releases: IntArray, unseen: UnseenMass
    ) -> None:
        """`releases` has a row for each distinct way in which an animal was, or may have been,
        released: its point, and its outlook at the next step."""
        self.points, self.blocks = points, _blocks(calendars, unseen)
        outlooks, spells, occasions = calendars.outlooks, calendars.spells, calendars.occasions
        self.one_calendar = outlooks.size == outlooks.step[-1] + 1
        point, outlook = releases.T
        occasion = occasions.of[outlooks.site, outlooks.step]
        spell = spells.of[outlooks.site, np.minimum(outlooks.step, spells.step[-1])]
        self.at_releases = Gather(point, len(points.step))
        self.next_step = Gather(occasion[outlook], occasions.size)
        self.occasion, self.spell = Gather(occasion, occasions.size), Gather(spell, spells.size)
        mass = points.mass[point]
        columns = outlook[:, None] * points.nodes + unseen.reachable(mass)
        row_starts = unseen.width * np.arange(len(point) + 1)
        self.onward = sparse.csr_array(
            (unseen.after(mass, points.slot[point]).ravel(), columns.ravel(), row_starts),
            (len(point), outlooks.size * points.nodes),
        )

    def _by_block(self, table: Array, backwards: bool = False) -> Iterable[Array]:
        """Views of a table by outlook, each with a column per node. The passes over time spend as
        long on slicing as on arithmetic, unless the views come from plain iteration."""
        nodes, order = self.points.nodes, -1 if backwards else 1
        if self.one_calendar:
            return iter(table.reshape(len(table), -1, nodes)[:-1][::order])
        return (table[block.rows] for block in self.blocks[::order])

    def _chances(self, tables: Iterable[Array], backwards: bool = False) -> list[Iterable[Array]]:
        """`missed`, `stays` and `matures`, as `_by_block` would give them. With many calendars they
        are laid out by outlook a block at a time, which keeps them in the processor's cache."""

        def laid_out(table: Array, index: IntArray) -> Iterable[Array]:
            if self.one_calendar:
                return self._by_block(table.take(index, axis=0), backwards)
            blocks = reversed(self.blocks) if backwards else self.blocks
            return (table.take(index[block.rows], axis=0) for block in blocks)

        return list(map(laid_out, tables, (self.occasion.index, *[self.spell.index] * 2)))

    def evaluate(self, rates: Rates) -> Returns:
        nodes, classes = self.points.nodes, rates.recapture.shape[1]
        caught = rates.recapture[:, :, 0].transpose(2, 0, 1)[..., None].repeat(nodes, 3)
        moves = rates.moves[:, : self.points.grid].reshape(3, -1, 1, nodes)
        stays, matures = moves[::2].swapaxes(0, 1).repeat(classes, 2), moves[1].repeat(classes, 1)
        # `from_now` counts a capture at this step too.
        missed, from_now = 1 - caught, caught.take(self.occasion.index, axis=0)
        again, ahead = np.empty_like(from_now), np.empty_like(from_now)
        again[self.blocks[-1].rows.stop :] = ahead[self.blocks[-1].rows.stop :] = 0.0
        tables = (again, ahead, from_now, again[:, 0], ahead[:, 1])
        add, multiply, following = np.add, np.multiply, from_now[-1].reshape(-1, nodes)
        for block, now, later, total, young, grown_up, miss, stay, mature in zip(
            reversed(self.blocks),
            *(self._by_block(table, backwards=True) for table in tables),
            *self._chances((missed, stays, matures), backwards=True),
            strict=True,
        ):
            if block.transposed is None:
                later[:] = following if self.one_calendar else from_now[block.following]
            elif self.one_calendar:
                following.dot(block.transposed, later)
            else:
                following = from_now[block.following].reshape(-1, nodes)
                following.dot(block.transposed, later.reshape(-1, nodes))
            multiply(stay, later, now)
            add(young, mature * grown_up, young)
            following = add(total, miss * now, total)
        # The columns of `by_node` are the stages and classes. It takes the memory of `from_now`.
        by_node = from_now.reshape(len(again) * nodes, -1)
        by_node.reshape(len(again), nodes, 2, classes)[:] = again.transpose(0, 3, 1, 2)
        after_miss = (self.onward @ by_node).T.reshape(2, classes, -1).copy()
        seen = after_miss + self.next_step(rates.recapture[:, :, 1]) * (1 - after_miss)
        never = 1 - move_back(self.at_releases(rates.moves), seen)
        return Returns(again, ahead, after_miss, seen, never, missed, stays, matures)

    def add_gradient(self, rates: Rates, returns: Returns, d_never: Array, total: Rates) -> None:
        nodes = self.points.nodes
        total.moves[:] -= self.at_releases.adjoint(by_move(d_never, returns.seen))
        d_seen = -move_on(self.at_releases(rates.moves), d_never)
        total.recapture[:, :, 1] += self.next_step.adjoint(d_seen * (1 - returns.after_miss))
        d_after_miss = d_seen * (1 - self.next_step(rates.recapture[:, :, 1]))
        by_node = self.onward.T @ d_after_miss.reshape(-1, d_seen.shape[-1]).T
        d_again = by_node.reshape(len(returns.again), nodes, 2, -1).transpose(0, 2, 3, 1).copy()

        d_from_now = by_node.reshape(d_again.shape)
        d_from_now[:] = 0.0
        flat_d_from_now = d_from_now.reshape(len(d_again), -1)
        add, d_totals = np.add, d_from_now.reshape(len(d_again), -1, nodes)
        adults = np.s_[d_again.shape[2] :] if self.one_calendar else np.s_[:, 1]
        d_total = d_totals[0]
        for block, d_now, d_young, miss, stay, mature in zip(
            self.blocks,
            self._by_block(d_again),
            self._by_block(d_again[:, 0]),
            *self._chances((returns.missed, returns.stays, returns.matures)),
            strict=True,
        ):
            rows, _, merging, targets, kernel, _ = block
            add(d_now, miss * (d_total if self.one_calendar else d_from_now[rows]), d_now)
            d_later = stay * d_now
            d_grown_up = d_later[adults]
            add(d_grown_up, mature * d_young, d_grown_up)
            if self.one_calendar and kernel is not None:
                d_total = d_later.dot(kernel, d_totals[rows.stop])
                continue
            moved = d_later if kernel is None else d_later.reshape(-1, nodes).dot(kernel)
            moved, onto = moved.reshape(rows.stop - rows.start, -1), flat_d_from_now[targets]
            onto += moved if merging is None else merging @ moved
            d_total = d_totals[rows.stop]
        now, later = (np.moveaxis(a, 0, 2) for a in (d_again, returns.ahead))
        for move, by_outlook in enumerate(by_move(now, later)):
            total.moves[move, : self.points.grid] += (self.spell.summing @ by_outlook).ravel()
        d_caught = np.einsum("tscn->sct", d_from_now)
        d_caught -= np.einsum("tscn,tscn->sct", d_from_now, returns.again)
        total.recapture[:, :, 0] += self.occasion.adjoint(d_caught)
