"""Growth and survival in stretches that begin and end in one stage, with only misses between.

Their stage is known throughout, and recapture does not depend on mass. So the misses are factors
apart, and what is left is the same in every class.
"""

from typing import NamedTuple

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood.calendars import Calendars
from ipmvole.fitting.multistate.likelihood.hidden import Layers
from ipmvole.fitting.multistate.likelihood.points import Gather, Points, Rates
from ipmvole.fitting.multistate.likelihood.stretches import Stretches
from ipmvole.fitting.multistate.likelihood.unseen_mass import UnseenMass


class Stays(NamedTuple):
    """By visit and node, the chance of surviving in the same stage and then that of the rest; and
    by stretch, the chance of it all from the first visit on."""

    stays: Array
    later: Array
    chances: Array


class SteadyStretches:
    def __init__(
        self, h: Histories, cut: Stretches, calendars: Calendars, points: Points, unseen: UnseenMass
    ) -> None:
        self.visits = visits = cut.steady_visits
        begin, end, mass = cut.begin[cut.steady], cut.end[cut.steady], unseen.mass
        self.grid, self.width, reachable = points.grid, unseen.width, unseen.reachable(mass[begin])
        self.opening = unseen.after(mass[begin], h.slot[begin])
        self.closing = unseen.density(unseen.nodes[reachable], mass[end], h.slot[end] - 1)
        where = h.home[begin][visits.stretch], visits.step
        first_point = calendars.spells.of[where] * points.nodes + reachable[visits.stretch, 0]
        first_point += h.adult[begin][visits.stretch] * points.grid
        self.at_visits = Gather(first_point // self.width, 2 * points.grid // self.width)
        self.layers = Layers(visits, unseen.kinds.reshape(h.open.shape)[where], unseen.kernels)

    def evaluate(self, rates: Rates) -> Stays:
        on_nodes = rates.moves[::2, : self.grid].reshape(-1, self.width)
        stays = on_nodes.take(self.at_visits.index, axis=0)
        later, first = np.empty_like(stays), self.visits.first
        later[: len(self.closing)] = self.closing
        for number, layer in enumerate(self.visits.layers[1:], 1):
            after = self.layers.following(number)
            later[layer] = self.layers.grow(stays[after] * later[after], number, backwards=True)
        return Stays(stays, later, np.vecdot(stays[first] * later[first], self.opening))

    def add_gradient(self, at: Stays, d_chances: Array, total: Rates) -> None:
        d_visit = np.empty_like(at.stays)
        d_visit[self.visits.first] = d_chances[:, None] * self.opening
        for number in range(len(self.visits.layers) - 1, 0, -1):
            layer, after = self.visits.layers[number], self.layers.following(number)
            d_later = d_visit[layer] * at.stays[layer]
            d_visit[after] = self.layers.grow(d_later, number, backwards=False)
        d_stays = np.asarray(self.at_visits.summing @ (d_visit * at.later))
        total.moves[::2, : self.grid] += d_stays.reshape(2, -1)
