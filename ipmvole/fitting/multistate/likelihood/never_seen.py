"""The chance that a released animal is never seen again: one backward pass serves all of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ipmvole._types import Array, IntArray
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
        again: by step, stage, class and node, for an animal that was missed at that step.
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


class NeverSeen:
    def __init__(self, points: Points, releases: IntArray, unseen: UnseenMass) -> None:
        """`releases` are the distinct points at which an animal was, or may have been, released."""
        self.points, self.releases = points, releases
        step, mass = points.step[releases], points.mass[releases]
        self.next_step = Gather(step + 1, points.steps + 1)
        columns = (step[:, None] + 1) * points.nodes + unseen.reachable(mass)
        row_starts = unseen.width * np.arange(len(step) + 1)
        self.onward = sparse.csr_array(
            (unseen.after(mass, step).ravel(), columns.ravel(), row_starts),
            (len(step), (points.steps + 1) * points.nodes),
        )
        # By step: from a node to the next one, and transposed. Carried mass has no kernel.
        self.kernels = [unseen.kernels[kind] for kind in unseen.kinds] if unseen.kernels else []
        transposed = [kernel.T.copy() for kernel in unseen.kernels]
        self.transposed = [transposed[kind] for kind in unseen.kinds] if unseen.kernels else []

    def _by_step(self, rates: Rates) -> tuple[Array, Array, Array]:
        """Recapture after a miss, the chance of keeping one's stage, and that of maturing, each
        laid out in full like `again`: the loops below are much quicker without broadcasting."""
        points, classes = self.points, rates.recapture.shape[1]
        caught = rates.recapture[:, :, 0].transpose(2, 0, 1)[..., None].repeat(points.nodes, 3)
        moves = rates.moves[:, : points.grid].reshape(3, points.steps, 1, points.nodes)
        return caught, moves[::2].swapaxes(0, 1).repeat(classes, 2), moves[1].repeat(classes, 1)

    def evaluate(self, rates: Rates) -> Returns:
        caught, stays, matures = self._by_step(rates)
        steps, nodes = self.points.steps, self.points.nodes
        again, ahead = np.zeros((2, *caught.shape))
        # `from_now` counts a capture at this step too.
        missed, from_now = 1 - caught, caught
        flat_from_now, flat_ahead = (a.reshape(steps + 1, -1, nodes) for a in (from_now, ahead))
        for step in range(steps - 1, -1, -1):
            if self.kernels:
                flat_from_now[step + 1].dot(self.transposed[step], flat_ahead[step])
            else:
                ahead[step] = from_now[step + 1]
            now, later = again[step], ahead[step]
            np.multiply(stays[step], later, now)
            young, total = now[0], from_now[step]
            young += matures[step] * later[1]
            total += missed[step] * now
        by_node = again.transpose(0, 3, 1, 2).reshape((steps + 1) * nodes, -1)
        after_miss = (self.onward @ by_node).T.reshape(*again.shape[1:3], -1).copy()
        seen = after_miss + self.next_step(rates.recapture[:, :, 1]) * (1 - after_miss)
        never = 1 - move_back(rates.moves[:, self.releases], seen)
        return Returns(again, ahead, after_miss, seen, never)

    def add_gradient(self, rates: Rates, returns: Returns, d_never: Array, total: Rates) -> None:
        steps, nodes = self.points.steps, self.points.nodes
        total.moves[:, self.releases] -= by_move(d_never, returns.seen)
        d_seen = -move_on(rates.moves[:, self.releases], d_never)
        total.recapture[:, :, 1] += self.next_step.adjoint(d_seen * (1 - returns.after_miss))
        d_after_miss = d_seen * (1 - self.next_step(rates.recapture[:, :, 1]))
        by_node = self.onward.T @ d_after_miss.reshape(-1, len(self.releases)).T
        d_again = by_node.reshape(steps + 1, nodes, 2, -1).transpose(0, 2, 3, 1).copy()

        caught, stays, matures = self._by_step(rates)
        missed, d_from_now = 1 - caught, np.zeros_like(d_again)
        flat_d_from_now = d_from_now.reshape(steps + 1, -1, nodes)
        for step in range(steps):
            d_now = d_again[step]
            d_now += missed[step] * d_from_now[step]
            d_ahead = stays[step] * d_now
            old = d_ahead[1]
            old += matures[step] * d_now[0]
            if self.kernels:
                d_ahead.reshape(-1, nodes).dot(self.kernels[step], flat_d_from_now[step + 1])
            else:
                d_from_now[step + 1] = d_ahead
        now, later = (np.moveaxis(a[:-1], 0, 2) for a in (d_again, returns.ahead))
        total.moves[:, : self.points.grid] += by_move(now, later).reshape(3, -1)
        total.recapture[:, :, 0] += np.einsum("tscn,tscn->sct", d_from_now, 1 - returns.again)
