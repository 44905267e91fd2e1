"""This module finds what the fitted likelihood expects of each animal, given its history so far."""

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.laplace.fitted import Fitted
from ipmvole.fitting.likelihood.compiled.arrays import Chances
from ipmvole.fitting.likelihood.compiled.passes import Forecast
from ipmvole.fitting.likelihood.states import ADULT

_PROBES, _PROBE_SIZE = 16, 0.01


class Expectations:
    """This evaluates the model at its estimate.

    Attributes:
        seen_again: for each release of known mass, the chance of a later one; else NaN.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._layout, h = fitted, fitted.layout, fitted.layout.histories
        self._middling = self._nearest_node(np.nanmedian(h.mass[h.adult], keepdims=True))[0]
        self._now = fitted.at(fitted.estimate)
        self._forecast = self._layout.passes.forecast(self._now.chances)
        self.seen_again = self._seen_again(self._now.chances, self._forecast)

    def _nearest_node(self, mass: Array) -> IntArray:
        nodes = self._layout.unseen.nodes
        return np.interp(mass, nodes, np.arange(len(nodes))).round().astype(int)

    def _seen_again(self, chances: Chances, forecast: Forecast) -> Array:
        layout, h = self._layout, self._layout.histories
        calendar, seen_again = layout.passes.calendar, np.full(len(h.step), np.nan)
        rows = np.flatnonzero(h.released & ~np.isnan(layout.unseen.mass))
        record = layout.record_of_capture[rows]
        # `[capture, state]`: the chance of a later capture, given the state at the next step.
        never = forecast.never_after_capture[h.home[rows], h.step[rows] + 1]
        shares = calendar.growth[:, layout.leaving[rows]]
        ahead = 1 - np.einsum("csn,scn->cs", never, shares[chances.variant])
        now, (before, after, row) = forecast.filtered[record], chances.moves.T
        moving = chances.transition[:, layout.point_of_capture[rows]][row].T
        total = now.sum(axis=1) + h.first[rows] * (now @ chances.visitors)
        seen_again[rows] = (now[:, before] * moving * ahead[:, after]).sum(axis=1) / total
        return seen_again

    def fitted_variance(self, captures: IntArray, strata: IntArray) -> Array | None:
        """Return, by stratum, the posterior variance of the number expected to be seen again, which
        is what fitting takes out of the residual's variance. None in a model without session
        effects.
        """
        if not self._fitted.predictors.varying:
            return None
        rng, moves = np.random.default_rng(0), []
        for _ in range(_PROBES):
            chances = self._fitted.nearby(rng, _PROBE_SIZE).chances
            moved = (
                self._seen_again(chances, self._layout.passes.forecast(chances)) - self.seen_again
            )
            moves.append(sum_by(strata, moved[captures]) / _PROBE_SIZE)
        return np.mean(np.square(moves), axis=0)

    def adult_caught(self, latest: IntArray, steps: IntArray) -> Array:
        """Return the chance that an adult is caught at a step, given its `latest` capture before
        that step, and that it is caught then or later. It is taken to keep its latest mass.
        """
        layout, h = self._layout, self._layout.histories
        adult, site = self._fitted.predictors.states.stage == ADULT, h.home[latest]
        node, after = self._nearest_node(h.carried_mass[latest]), h.step[latest] + 1

        def missed(step: IntArray) -> Array:
            """Return the chance of being missed at these steps, as `[class, animal]`."""
            row = layout.passes.calendar.point[site, step] + node + layout.grid * (step == after)
            return self._now.chances.observed[adult][:, row]

        classes = self._forecast.filtered[layout.record_of_capture[latest]][:, adult].T
        classes /= classes.sum(axis=0)
        for lag in range(int((steps - after).max(initial=0))):
            classes *= np.where(after + lag < steps, missed(np.minimum(after + lag, steps)), 1.0)
        classes, caught = classes + 1e-300, 1 - missed(steps)
        later = 1 - self._forecast.never[site, steps, :, self._middling][:, adult].T
        return (classes * caught).sum(0) / (classes * (caught + (1 - caught) * later)).sum(0)
