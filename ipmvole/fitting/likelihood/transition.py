"""This module gives the chances of surviving and maturing from one step to the next."""

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.likelihood.states import ADULT, JUVENILE, States
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.terms.logits import logistic

STAYS_JUVENILE, MATURES, ADULT_SURVIVES, JUVENILE_DIES, ADULT_DIES = range(5)
"""These are the rows of the table of moves."""


def moves_of(states: States) -> tuple[IntArray, IntArray]:
    """Return `Chances.moves` and `Chances.death`. No move changes an animal's class."""
    moves = []
    for catchability in range(states.classes):
        young, old = (states.of(stage, catchability) for stage in (JUVENILE, ADULT))
        moves += [(young, young, STAYS_JUVENILE), (young, old, MATURES), (old, old, ADULT_SURVIVES)]
    return np.array(moves, np.uint32), (JUVENILE_DIES + states.stage).astype(np.uint32)


class Transition:
    """Over an interval of Δ steps, survival and not maturing are raised to the power Δ.

    Attributes:
        survival: `[stage, point]`, per step.
        maturation: by point, per step and given survival.
        table: `Chances.transition`, over the interval to the next step.
    """

    def __init__(self, layout: Layout, survival: Array, maturation: Array | None) -> None:
        """The arguments are logits, `[stage, point]`. Maturation has the juvenile stage only, and
        is None where size defines stage."""
        h = layout.histories
        self._interval = None if h.even else h.interval.ravel()[layout.slot]
        self.survival = survives = logistic(survival)
        if self._interval is not None:
            survives = np.exp(self._interval * np.log(self.survival))
        if maturation is None:
            assert layout.crossing is not None
            self.maturation = matures = layout.crossing
        else:
            self.maturation = matures = logistic(maturation[JUVENILE])
            if self._interval is not None:
                matures = 1 - (1 - self.maturation) ** self._interval
        self._survives, self._matures = survives, matures
        self.table = np.empty((5, len(matures)))
        self.table[MATURES] = survives[JUVENILE] * matures
        self.table[STAYS_JUVENILE] = survives[JUVENILE] * (1 - matures)
        self.table[ADULT_SURVIVES], self.table[JUVENILE_DIES:] = survives[ADULT], 1 - survives

    def score(self, counts: Array) -> dict[str, Array]:
        """Turn the expected number of each move into the gradient in the logits."""
        survivors = np.array([counts[STAYS_JUVENILE] + counts[MATURES], counts[ADULT_SURVIVES]])
        survival = _score(
            survivors, counts[JUVENILE_DIES:], self.survival, self._survives, self._interval
        )
        staying = 1 - self.maturation, 1 - self._matures
        maturation = -_score(counts[STAYS_JUVENILE], counts[MATURES], *staying, self._interval)
        return {"survival": survival, "maturation": maturation[None]}


def _score(lasted: Array, ended: Array, step: Array, whole: Array, interval: Array | None) -> Array:
    """Return the score in the logit of lasting one `step`, from outcomes over a whole interval."""
    if interval is None:
        return lasted * (1 - step) - ended * step
    return interval * (1 - step) * (lasted - ended * whole / np.maximum(1 - whole, 1e-300))
