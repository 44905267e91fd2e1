"""The multistate capture-recapture likelihood and its gradient, by the adjoint method.

Rates come in as tables over *points*: every node of every kind of step, then each (kind, mass)
at which an animal was weighed. `moves` holds, per point, the chances of surviving as a juvenile,
of surviving and maturing, and of surviving as an adult. Arrays by stage have juveniles first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.stretches import cut_histories
from ipmvole.fitting.multistate.unseen_mass import CarriedMass, SummedMass
from ipmvole.fitting.recruitment.abundance import sum_by

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log likelihood, its gradient in the two tables, and the chance of each stretch."""

    log_lik: float
    d_moves: Array
    d_recapture: Array
    chances: Array


def _summing(index: IntArray, size: int) -> sparse.csr_array:
    """The matrix that adds up rows with the same index: the adjoint of taking `table[index]`."""
    return sparse.csr_array(
        (np.ones(len(index)), (index, np.arange(len(index)))), (size, len(index))
    )


class Likelihood:
    def __init__(self, histories: Histories, kinds: IntArray, unseen: CarriedMass | SummedMass):
        self.kinds, self.kernels = kinds, unseen.kernels
        self.steps, self.nodes, self.width = histories.steps, len(unseen.nodes), unseen.width
        weighed = ~np.isnan(unseen.mass)
        self.cut = cut = cut_histories(histories, weighed)
        stage, step = histories.adult.astype(int), histories.step
        begin_kind = kinds[step[cut.begin]]

        self.grid = (kinds.max() + 1) * self.nodes
        self.sum_steps = _summing(kinds, kinds.max() + 1)
        self.known = weighed[cut.begin]
        weighings = np.column_stack([begin_kind, unseen.mass[cut.begin]])[self.known]
        exact, index = np.unique(weighings, axis=0, return_inverse=True)
        self.point_kind = np.append(np.arange(self.grid) // self.nodes, exact[:, 0].astype(int))
        self.point_mass = np.append(np.tile(unseen.nodes, kinds.max() + 1), exact[:, 1])
        self.begin_point = np.zeros(len(cut.begin), int)
        self.begin_point[self.known] = self.grid + index.ravel()
        self.begin_stage = np.eye(2)[:, stage[cut.begin]]
        self.end_stage = np.eye(2)[:, stage[cut.end]]

        self.recaptures = np.zeros((self.steps + 1, 2))
        np.add.at(self.recaptures, (step[~histories.first], stage[~histories.first]), 1)

        begin, end = cut.begin[cut.direct], cut.end[cut.direct]
        self.direct_density = unseen.density(unseen.mass[begin, None], end, kinds[step[begin]])[
            :, 0
        ]

        begin = cut.begin[cut.final]
        columns = (step[begin, None] + 1) * self.nodes + unseen.reachable(begin)
        weights = unseen.after(begin, kinds[step[begin]])
        self.onward = sparse.csr_array(
            (weights.ravel(), columns.ravel(), self.width * np.arange(len(begin) + 1)),
            (len(begin), (self.steps + 1) * self.nodes),
        )

        begin, end, closed = cut.begin[cut.hidden], cut.end[cut.hidden], cut.closed[cut.hidden]
        reachable = unseen.reachable(begin)
        self.opening = unseen.after(begin, kinds[step[begin]])
        density = np.zeros((len(begin), self.width))
        density[closed] = unseen.density(
            unseen.nodes[reachable[closed]], end[closed], kinds[step[end[closed]] - 1]
        )
        self.closing = self.end_stage[:, cut.hidden, None] * density
        self.open_ended = np.flatnonzero(~closed)
        self.may_return = ~histories.removed[end[self.open_ended], None]
        self.open_cells = step[end[self.open_ended], None], reachable[self.open_ended]

        visit_kind = kinds[cut.visit_step]
        self.visit_row = (visit_kind * self.nodes + reachable[cut.visit_stretch, 0]) // self.width
        self.sum_visits = _summing(self.visit_row, self.grid // self.width)
        # A visit is a miss, at the chance of its step, or a capture in one of the two stages.
        caught = self.steps + 1 + stage[cut.visit_capture]
        self.visit_outcome = np.where(cut.visit_capture < 0, cut.visit_step, caught)
        self.sum_outcomes = _summing(self.visit_outcome, self.steps + 3)
        self.layer_kinds = [
            [(kind, np.flatnonzero(visit_kind[layer] == kind)) for kind in set(visit_kind[layer])]
            for layer in cut.layers
        ]

    def evaluate(self, moves: Array, recapture: Array) -> Evaluation:
        """`moves` is 3 by points; `recapture` is steps by 2, and 0 at steps without trapping."""
        cut = self.cut
        caught = np.vstack([recapture, np.zeros(2)])
        on_nodes = moves[:, : self.grid].reshape(3, -1, self.nodes)
        ahead, again, from_now = self._seen_again(on_nodes, caught)
        at_visits = np.take(moves[:, : self.grid].reshape(3, -1, self.width), self.visit_row, 1)
        outcome = np.vstack([1 - caught, np.eye(2)])[self.visit_outcome].T[:, :, None]
        later, before_outcome = self._walk_back(at_visits, outcome, again)

        # Each stretch is a first step, to a stage, times the chance of the rest given that stage.
        stay, mature, adult = moves[:, self.begin_point]
        young, old = self.begin_stage
        first = np.where(self.known, [young * stay, young * mature + old * adult], self.begin_stage)
        rest = np.empty_like(first)
        earliest = outcome[:, cut.first_visit] * before_outcome[:, cut.first_visit]
        rest[:, cut.hidden] = (earliest * self.opening).sum(axis=2)
        rest[:, cut.final] = -(self.onward @ from_now.transpose(0, 2, 1).reshape(-1, 2)).T
        rest[:, cut.direct] = self.end_stage[:, cut.direct] * self.direct_density
        chances = (first * rest).sum(axis=0)
        chances[cut.final] += 1
        chances = np.maximum(chances, _TINY)
        positive = np.maximum(caught, _TINY)
        log_lik = np.log(chances).sum() + (self.recaptures * np.log(positive)).sum()

        inverse = np.where(chances > 1e-200, 1 / chances, 0.0)
        d_first, d_rest = rest * inverse * self.known, first * inverse
        parts = (young * d_first[0], young * d_first[1], old * d_first[1])
        d_moves = np.array([sum_by(self.begin_point, part, moves.shape[1]) for part in parts])
        d_visits, d_outcome, d_again = self._walk_forward(
            at_visits, outcome, later, before_outcome, d_rest[:, cut.hidden]
        )
        d_from_now = -(self.onward.T @ d_rest[:, cut.final].T).reshape(-1, self.nodes, 2)
        d_nodes, d_caught = self._seen_again_adjoint(
            on_nodes, caught, ahead, again, d_again, d_from_now.transpose(0, 2, 1).copy()
        )
        for move in range(3):
            d_moves[move, : self.grid] += (
                d_nodes[move].ravel() + (self.sum_visits @ d_visits[move]).ravel()
            )
        d_caught += self.recaptures / positive - (self.sum_outcomes @ d_outcome.T)[:-2]
        return Evaluation(float(log_lik), d_moves, d_caught[:-1], chances)

    def _seen_again(self, on_nodes: Array, caught: Array) -> tuple[Array, Array, Array]:
        """By step, stage and node, the chance of a later capture: given the stage at the next
        step (`ahead`), given the stage now (`again`), and counting this step too (`from_now`)."""
        ahead, again = np.zeros((2, self.steps + 1, 2, self.nodes))
        from_now = np.repeat(caught[:, :, None], self.nodes, axis=2)
        missed = 1 - from_now
        stays, matures = list(on_nodes[::2].transpose(1, 0, 2).copy()), list(on_nodes[1])
        kernels = None if self.kernels is None else list(self.kernels.transpose(0, 2, 1).copy())
        value = from_now[-1]
        by_step = zip(self.kinds.tolist(), ahead, again, from_now, missed, strict=False)
        for kind, ahead_now, again_now, now, miss in reversed(list(by_step)):
            if kernels is None:
                ahead_now[:] = value
            else:
                value.dot(kernels[kind], ahead_now)
            np.multiply(stays[kind], ahead_now, again_now)
            young = again_now[0]
            young += matures[kind] * ahead_now[1]
            now += miss * again_now
            value = now
        return ahead, again, from_now

    def _seen_again_adjoint(
        self,
        on_nodes: Array,
        caught: Array,
        ahead: Array,
        again: Array,
        d_again: Array,
        d_from_now: Array,
    ) -> tuple[Array, Array]:
        missed = np.repeat(1 - caught[:, :, None], self.nodes, axis=2)
        stays, matures = list(on_nodes[::2].transpose(1, 0, 2).copy()), list(on_nodes[1])
        kernels = None if self.kernels is None else list(self.kernels)
        by_step = zip(
            self.kinds.tolist(), d_again, d_from_now, d_from_now[1:], missed, strict=False
        )
        for kind, d_again_now, d_now, d_next, miss in by_step:
            d_again_now += miss * d_now
            d_ahead = stays[kind] * d_again_now
            old = d_ahead[1]
            old += matures[kind] * d_again_now[0]
            d_next += d_ahead if kernels is None else d_ahead.dot(kernels[kind])
        by_move = _products(d_again[:-1].transpose(1, 0, 2), ahead[:-1].transpose(1, 0, 2))
        d_nodes = np.array([self.sum_steps @ values for values in by_move])
        return d_nodes, (d_from_now * (1 - again)).sum(axis=2)

    def _grow(self, values: Array, layer: int, backwards: bool) -> Array:
        if self.kernels is None:
            return values
        grown = np.empty_like(values)
        for kind, rows in self.layer_kinds[layer]:
            kernel = self.kernels[kind]
            grown[:, rows] = values[:, rows] @ (kernel.T if backwards else kernel)
        return grown

    def _walk_back(self, moves: Array, outcome: Array, again: Array) -> tuple[Array, Array]:
        """At each visit, the chance of all that follows it in its stretch, given mass now and the
        stage at the next step (`later`) or now (`before_outcome`)."""
        later, before_outcome = np.zeros((2, 2, *moves.shape[1:]))
        for number, layer in enumerate(self.cut.layers):
            if number == 0:
                later[:, layer] = self.closing
            else:
                start = self.cut.layers[number - 1].start
                after = slice(start, start + layer.stop - layer.start)
                following = outcome[:, after] * before_outcome[:, after]
                later[:, layer] = self._grow(following, number, backwards=True)
            before_outcome[:, layer] = moves[::2, layer] * later[:, layer]
            before_outcome[0, layer] += moves[1, layer] * later[1, layer]
            if number == 0:
                seen = again.transpose(1, 0, 2)[:, *self.open_cells]
                before_outcome[:, self.open_ended] = 1 - self.may_return * seen
        return later, before_outcome

    def _walk_forward(
        self, moves: Array, outcome: Array, later: Array, before_outcome: Array, d_rest: Array
    ) -> tuple[Array, Array, Array]:
        d_visit = np.zeros_like(later)
        d_visit[:, self.cut.first_visit] = d_rest[:, :, None] * self.opening
        for number in range(len(self.cut.layers) - 1, 0, -1):
            layer, start = self.cut.layers[number], self.cut.layers[number - 1].start
            d_before = d_visit[:, layer] * outcome[:, layer]
            d_later = moves[::2, layer] * d_before
            d_later[1] += moves[1, layer] * d_before[0]
            after = slice(start, start + layer.stop - layer.start)
            d_visit[:, after] = self._grow(d_later, number, backwards=False)
        d_before = d_visit * outcome
        d_again = np.zeros((self.steps + 1, 2, self.nodes))
        for stage in (0, 1):
            d_seen = -d_before[stage, self.open_ended] * self.may_return
            np.add.at(d_again[:, stage], self.open_cells, d_seen)
        return _products(d_before, later), (d_visit * before_outcome).sum(axis=2), d_again


def _products(now: Array, later: Array) -> Array:
    """Stage now times stage later, for the three moves."""
    return np.array([now[0] * later[0], now[0] * later[1], now[1] * later[1]])
