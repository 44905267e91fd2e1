"""The chance that a released animal is never seen again: one backward pass serves all of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ipmvole._types import Array, IntArray
from ipmvole.fitting.multistate.likelihood.calendars import Calendars
from ipmvole.fitting.multistate.likelihood.passes import Chances, passes_for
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
    """

    again: Array
    ahead: Array
    after_miss: Array
    seen: Array
    never: Array
    chances: Chances


class NeverSeen:
    def __init__(
        self, calendars: Calendars, points: Points, releases: IntArray, unseen: UnseenMass
    ) -> None:
        """`releases` has a row for each distinct way in which an animal was, or may have been,
        released: its point, and its outlook at the next step."""
        self.points = points
        outlooks, spells, occasions = calendars.outlooks, calendars.spells, calendars.occasions
        point, outlook = releases.T
        occasion = occasions.of[outlooks.site, outlooks.step]
        spell = spells.of[outlooks.site, np.minimum(outlooks.step, spells.step[-1])]
        self.at_releases = Gather(point, len(points.step))
        self.next_step = Gather(occasion[outlook], occasions.size)
        self.occasion, self.spell = Gather(occasion, occasions.size), Gather(spell, spells.size)
        self.passes = passes_for(calendars, unseen, occasion, spell)
        mass = points.mass[point]
        columns = outlook[:, None] * points.nodes + unseen.reachable(mass)
        row_starts = unseen.width * np.arange(len(point) + 1)
        self.onward = sparse.csr_array(
            (unseen.after(mass, points.slot[point]).ravel(), columns.ravel(), row_starts),
            (len(point), outlooks.size * points.nodes),
        )

    def evaluate(self, rates: Rates) -> Returns:
        nodes, classes = self.points.nodes, rates.recapture.shape[1]
        caught = rates.recapture[:, :, 0].transpose(2, 0, 1)[..., None].repeat(nodes, 3)
        moves = rates.moves[:, : self.points.grid].reshape(3, -1, 1, nodes)
        stays, matures = moves[::2].swapaxes(0, 1).repeat(classes, 2), moves[1].repeat(classes, 1)
        chances = Chances(caught, 1 - caught, stays, matures)
        again, ahead = self.passes.back(chances)
        # The columns of `by_node` are the stages and classes.
        by_node = again.transpose(0, 3, 1, 2).reshape(len(again) * nodes, -1)
        after_miss = (self.onward @ by_node).T.reshape(2, classes, -1).copy()
        seen = after_miss + self.next_step(rates.recapture[:, :, 1]) * (1 - after_miss)
        never = 1 - move_back(self.at_releases(rates.moves), seen)
        return Returns(again, ahead, after_miss, seen, never, chances)

    def add_gradient(self, rates: Rates, returns: Returns, d_never: Array, total: Rates) -> None:
        nodes = self.points.nodes
        total.moves[:] -= self.at_releases.adjoint(by_move(d_never, returns.seen))
        d_seen = -move_on(self.at_releases(rates.moves), d_never)
        total.recapture[:, :, 1] += self.next_step.adjoint(d_seen * (1 - returns.after_miss))
        d_after_miss = d_seen * (1 - self.next_step(rates.recapture[:, :, 1]))
        by_node = self.onward.T @ d_after_miss.reshape(-1, d_seen.shape[-1]).T
        d_again = by_node.reshape(len(returns.again), nodes, 2, -1).transpose(0, 2, 3, 1).copy()
        d_from_now = self.passes.forth(returns.chances, d_again)
        now, later = (np.moveaxis(a, 0, 2) for a in (d_again, returns.ahead))
        for move, by_outlook in enumerate(by_move(now, later)):
            total.moves[move, : self.points.grid] += (self.spell.summing @ by_outlook).ravel()
        d_caught = np.einsum("tscn->sct", d_from_now)
        d_caught -= np.einsum("tscn,tscn->sct", d_from_now, returns.again)
        total.recapture[:, :, 0] += self.occasion.adjoint(d_caught)
