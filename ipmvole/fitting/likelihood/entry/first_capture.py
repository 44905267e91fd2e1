"""Infer the class of an animal whose history is conditioned on its first capture."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.likelihood.observation import SIDES
from ipmvole.fitting.likelihood.parts import CATCHABLE
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.parameters import Key, Scalar
from ipmvole.fitting.terms.logits import log_logistic


class NewAnimals:
    """This describes each animal at its first capture.

    Attributes:
        cell: the stage and the occasion of the capture, as one index.
        previous: the occasion before it at the same site.
        by_stage: `[animal, stage]`, 1 for its own.
        size: how far a juvenile is above the median mass of new juveniles, in their SDs. It is 0
            for other animals, and where the site was not trapped a step before.
    """

    def __init__(self, layout: Layout) -> None:
        h, occasions = layout.followed, layout.occasions
        stage, site, step = h.adult[h.first].astype(int), h.site[h.first], h.step[h.first]
        self.cell = stage * occasions.size + occasions.of[site, step]
        self.previous = occasions.of[site, step - 1]
        self.by_stage = np.eye(2)[stage]
        young = h.entry_masses(False)
        above = np.maximum(h.carried_mass[h.first] - np.median(young), 0)
        trapped = h.open[site, step - 1] & (step > 0)
        self.size = (1 - stage) * trapped * above / (young.std() or 1.0)


class FirstCapture:
    """This holds the shares of the two classes among first captures, where no entries are modelled.

    The classes have fixed shares among the unmarked animals of a stage. A first capture favours
    the catchable, and the more so the poorer the session. A heavy juvenile is likely to have evaded
    the traps already, which favours the others. With one mixture for all first captures of a stage,
    F would be out by a tenth where recapture differs between phases, and recruits too light.

    Attributes:
        shares: `[animal, class]`.
    """

    def __init__(self, new: NewAnimals, logit: Array, values: Mapping[Key, float]) -> None:
        """`logit` is that of recapture, `[stage, class, occasion]`."""
        self._new, self._logit, self._sessions = new, logit, values[Scalar.SESSIONS_EVADED]
        catchable = np.array([values[key] for key in CATCHABLE])
        # By stage and occasion, the log odds that a capture and a miss give to the catchable.
        low, high = logit.swapaxes(0, 1)
        caught = log_logistic(high) - log_logistic(low)
        self._missed = (caught - (high - low))[0]
        evaded = new.size * self._sessions * self._missed[new.previous]
        odds = (catchable[:, None] + caught).ravel()[new.cell] + evaded
        self.shares = expit(odds[:, None] * SIDES)

    def score(self, surplus: Array) -> tuple[Array, dict[Key, float]]:
        """Turn the gradient in each animal's log odds into that in `logit` and in the values."""
        new, size, chance = self._new, self._logit.shape[-1], expit(self._logit)
        caught = np.bincount(new.cell, surplus, 2 * size).reshape(2, 1, -1)
        evaded = np.bincount(new.previous, surplus * new.size, size)
        values: dict[Key, float] = dict(zip(CATCHABLE, caught.sum(axis=(1, 2)), strict=True))
        values[Scalar.SESSIONS_EVADED] = float(evaded @ self._missed)
        logit = SIDES[:, None] * (1 - chance) * caught
        logit[0] -= SIDES[:, None] * chance[0] * self._sessions * evaded
        return logit, values
