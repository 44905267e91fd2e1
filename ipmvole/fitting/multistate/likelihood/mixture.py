"""The multistate capture-recapture likelihood and its gradient, by the adjoint method.

Given an animal's class, the chance of its history is the product of its stretches and of its
recaptures. Its likelihood is the mixture of those products over the classes, and visitors are one
more class, who are certain to be caught only once. `tests/fitting/multistate/plain_likelihood.py`
says the same the slow way; read it first.
"""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood.calendars import Calendars
from ipmvole.fitting.multistate.likelihood.hidden import HiddenStretches, Walk
from ipmvole.fitting.multistate.likelihood.never_seen import NeverSeen, Returns
from ipmvole.fitting.multistate.likelihood.points import Gather, Points, Rates
from ipmvole.fitting.multistate.likelihood.steady import Stays, SteadyStretches
from ipmvole.fitting.multistate.likelihood.stretches import cut_histories
from ipmvole.fitting.multistate.likelihood.unseen_mass import UnseenMass

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log likelihood, and what its gradient and the counts of animals are made from.

    Attributes:
        posterior: by class and animal, the chance of that class given the animal's history.
        factors: by resident class, the chances of the hidden stretches, the final ones, the
            recaptures, and the misses of the steady stretches, side by side.
    """

    log_lik: float
    posterior: Array
    factors: Array
    returns: Returns
    walk: Walk
    stays: Stays


def _inverse(chances: Array) -> Array:
    return (chances > 1e-200) / np.maximum(chances, _TINY)


class Likelihood:
    def __init__(self, h: Histories, calendars: Calendars, unseen: UnseenMass) -> None:
        self.histories, self.calendars = h, calendars
        self.points = points = Points(h, calendars.spells, unseen)
        cut = cut_histories(h, ~np.isnan(unseen.mass))
        self.hidden = hidden = HiddenStretches(h, cut, calendars, points, unseen)
        self.steady = SteadyStretches(h, cut, calendars, points, unseen)
        outlooks, occasions = calendars.outlooks, calendars.occasions
        outlook = outlooks.of[h.home, h.step + 1]
        endings = (hidden.endings * outlooks.size + outlook[hidden.last_captures, None]).ravel()
        exact = points.of_capture * outlooks.size + outlook
        releases = np.union1d(endings, exact[exact >= 0])
        pairs = np.column_stack(np.divmod(releases, outlooks.size))
        self.never_seen = NeverSeen(calendars, points, pairs, unseen)
        self.at_endings = Gather(np.searchsorted(releases, endings), len(releases))
        stage, final = h.adult.astype(int), cut.begin[cut.final]

        # These index tables by class, whose other axes are flattened with the stage first.
        self.release = stage * len(releases) + np.searchsorted(releases, exact)
        row = (2 * stage + h.follows) * occasions.size
        self.occasion = row + occasions.of[h.site, h.step]
        at_home = row + occasions.of[h.home, h.step]
        # A capture elsewhere, while the animal's own site was shut, shows only that it was alive.
        recaptures = np.flatnonzero(~h.first & h.open[h.home, h.step])
        self.at_finals = Gather(self.release[final], 2 * len(releases))
        self.at_recaptures = Gather(at_home[recaptures], 4 * occasions.size)
        visits = cut.steady_visits
        back = cut.end[cut.steady][visits.stretch]
        row = (2 * stage[back] + visits.follows) * occasions.size
        self.at_misses = Gather(row + occasions.of[h.home[back], visits.step], 4 * occasions.size)
        captures = np.concatenate([cut.begin[cut.hidden], final, recaptures, back])
        self.animal_of_factor = Gather(h.animal[captures], h.animal[-1] + 1)
        self.edges = [cut.hidden.stop, cut.final.stop, cut.final.stop + len(recaptures)]
        self.visitor = np.where(h.last[h.first], 0.0, -np.inf)
        # The capture at which each factor has become the past; -1 if it never does.
        ends = np.where(cut.closed, cut.end, -1)[: cut.final.stop]
        self.known_at = np.concatenate([ends, recaptures, back])

        # A direct stretch is one move, the same in every class, and a steady one starts with such.
        begin, end = cut.begin[cut.steady.start :], cut.end[cut.steady.start :]
        move = (stage[begin] + stage[end]) * len(points.step) + points.of_capture[begin]
        self.direct, self.direct_counts = np.unique(move, return_counts=True)
        begin, end = cut.begin[cut.direct], cut.end[cut.direct]
        density = unseen.density(unseen.mass[begin, None], unseen.mass[end], h.slot[begin])
        self.log_density = float(np.log(density).sum())

    def evaluate(self, rates: Rates) -> Evaluation:
        returns, walk, factors = self._factors(rates)
        posterior, mixed = self._mix(rates, factors)
        direct = np.log(np.maximum(rates.moves.ravel()[self.direct], _TINY)) @ self.direct_counts
        stays = self.steady.evaluate(rates)
        steady = np.log(np.maximum(stays.chances, _TINY)).sum()
        log_lik = mixed + direct + steady + self.log_density
        return Evaluation(float(log_lik), posterior, factors, returns, walk, stays)

    def posterior(self, rates: Rates) -> Array:
        """That of `Evaluation`, without the work on what is the same in every class."""
        return self._mix(rates, self._factors(rates)[2])[0]

    def _factors(self, rates: Rates) -> tuple[Returns, Walk, Array]:
        returns = self.never_seen.evaluate(rates)
        classes = rates.recapture.shape[1]
        endings = self.at_endings(returns.never).reshape(2, classes, *self.hidden.endings.shape)
        walk = self.hidden.evaluate(rates, endings)
        factors = np.hstack(
            [
                walk.chances,
                self.at_finals(by_class(returns.never)),
                self.at_recaptures(by_class(rates.recapture)),
                1 - self.at_misses(by_class(rates.recapture)),
            ]
        )
        return returns, walk, factors

    def _mix(self, rates: Rates, factors: Array) -> tuple[Array, float]:
        """The posterior of the classes, and the log likelihood of the factors."""
        residents = self.animal_of_factor.adjoint(np.log(np.maximum(factors, _TINY)))
        joint = np.vstack([residents, self.visitor]) + rates.log_mixture
        largest = joint.max(axis=0)
        posterior = np.exp(joint - largest)
        total = posterior.sum(axis=0)
        return posterior / total, float((largest + np.log(total)).sum())

    def gradient(self, rates: Rates, at: Evaluation) -> Rates:
        """Each class's own gradient, weighted by its posterior."""
        d_factors = self.animal_of_factor(at.posterior[:-1]) * _inverse(at.factors)
        d_hidden, d_final, d_recaptures, d_misses = np.split(d_factors, self.edges, axis=1)
        d_caught = self.at_recaptures.adjoint(d_recaptures) - self.at_misses.adjoint(d_misses)
        total = Rates(
            np.zeros_like(rates.moves), _by_stage(d_caught, rates.recapture), at.posterior
        )
        moved = rates.moves.ravel()[self.direct]
        total.moves.ravel()[self.direct] = self.direct_counts * _inverse(moved)
        self.steady.add_gradient(at.stays, _inverse(at.stays.chances), total)
        d_endings = self.hidden.add_gradient(at.walk, d_hidden, total)
        d_never = _by_stage(self.at_finals.adjoint(d_final), at.returns.never)
        d_never += self.at_endings.adjoint(d_endings.reshape(2, len(d_factors), -1))
        self.never_seen.add_gradient(rates, at.returns, d_never, total)
        return total

    def classes_so_far(self, rates: Rates, at: Evaluation) -> Array:
        """By class and capture, the chance of that class given the history up to that capture."""
        h, past = self.histories, self.known_at >= 0
        logs = np.log(np.maximum(at.factors[:, past], _TINY))
        running = Gather(self.known_at[past], len(h.step)).adjoint(logs).cumsum(axis=1)
        residents = running - running[:, h.first][:, h.animal]
        joint = np.vstack([residents, np.where(h.first, 0.0, -np.inf)])
        joint += rates.log_mixture[:, h.animal]
        chances = np.exp(joint - joint.max(axis=0))
        return chances / chances.sum(axis=0)

    def chance_seen_again(self, rates: Rates, at: Evaluation) -> Array:
        """For each capture of known mass, the chance of a later one given the past; else NaN."""
        again = 1 - by_class(at.returns.never)[:, self.release]
        chance = (self.classes_so_far(rates, at)[:-1] * again).sum(axis=0)
        return np.where(self.points.of_capture >= 0, chance, np.nan)


def by_class(table: Array) -> Array:
    """A table by stage, class and more, as one by class and all the rest."""
    return table.swapaxes(0, 1).reshape(table.shape[1], -1)


def _by_stage(flat: Array, like: Array) -> Array:
    return flat.reshape(like.swapaxes(0, 1).shape).swapaxes(0, 1).copy()
