"""This module works out the animals of each step, their fates and the entries, at all sites
together.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.likelihood.entry.sources import ADULT_IMMIGRANTS, RECRUITS, YOUNG_IMMIGRANTS
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.states import ADULT, JUVENILE
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.population.ledger import Ledger, Sums

MASS_EFFECTS = {"Sj": "mass_on_Sj", "Sa": "mass_on_Sa", "R": "mass_on_R"}
"""This names, for each rate that depends on mass, the column with the effect of a step's masses."""
_STAGE_OF_CURVE = [JUVENILE, ADULT, ADULT]
_DECIMALS = 3


class StepCounts:
    """This sums over the sites that are within their span at both ends of a step.

    The columns are the `juveniles` and `adults` at the start of the step; the `dead_juveniles` and
    `dead_adults`, and the `surviving_juveniles` and `surviving_adults`, of which none were removed
    by the trapping; the reproductive adults, or `parents`; the juveniles (`recruits`) and the
    adults (`immigrants`) that enter by the next step; and all the animals `at_next_step`.

    Each of the `MASS_EFFECTS` is the mean of a rate's curve over the masses of the step, divided by
    its mean over the masses of the whole study.
    """

    def __init__(self, layout: Layout, ledger: Ledger, animals: Array) -> None:
        """`animals` is `[stage, node]`, those of the whole study."""
        self._layout, self._ledger = layout, ledger
        self._usual_masses = (animals / animals.sum(axis=1, keepdims=True))[_STAGE_OF_CURVE]

    def _total(self, by_occasion: Array) -> Array:
        layout = self._layout
        starting = by_occasion * self._ledger.starts
        return sum_by(layout.occasions.step, starting, layout.histories.steps)

    def of(self, numbers: Numbers, sums: Sums, survival: Array, breeds: Array) -> dict[str, Array]:
        """Return the columns for one population. `survival` is `[stage, point]`, and `breeds` is R
        by point.
        """
        layout = self._layout
        stay, mature, survive, young_die, old_die = sums.moves
        by_occasion = {
            "juveniles": sums.animals[JUVENILE],
            "adults": sums.animals[ADULT],
            "dead_juveniles": young_die,
            "dead_adults": old_die,
            "surviving_juveniles": stay + mature,
            "surviving_adults": survive,
            "parents": sums.parents,
            "recruits": sums.entries[RECRUITS] + sums.entries[YOUNG_IMMIGRANTS],
            "immigrants": sums.entries[ADULT_IMMIGRANTS],
        }
        columns = {name: self._total(values) for name, values in by_occasion.items()}
        arrived = sums.animals.sum(axis=0) * self._ledger.ends
        by_end = sum_by(layout.occasions.step, arrived, layout.histories.steps)
        columns["at_next_step"] = np.roll(by_end, -1)
        for name, curve, stage, usual in zip(
            MASS_EFFECTS.values(),
            (*survival, breeds),
            _STAGE_OF_CURVE,
            self._usual_masses,
            strict=True,
        ):
            at_usual = curve[: layout.grid].reshape(-1, len(usual)) @ usual
            expected = self._total(at_usual * sums.animals[stage])
            own = sum_by(layout.occasion, curve * numbers.animals[stage], layout.occasions.size)
            columns[name] = np.divide(
                self._total(own), expected, out=np.ones(len(expected)), where=expected > 0
            )
        return columns

    def tables(
        self, sums: Sums, estimate: Mapping[str, Array], drawn: Sequence[Mapping[str, Array]]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return `Accounts.steps` and `Accounts.drawn_steps`. `sums` are those of the estimate.

        A step's interval is the mean over the sites' animals, and NaN where no site starts it.
        """
        animals = sums.animals.sum(axis=0) + 1e-12
        with np.errstate(invalid="ignore"):
            interval = self._total(animals * self._ledger.interval) / self._total(animals)
        steps = pd.DataFrame({"interval": interval.round(9), **estimate})
        draws = pd.DataFrame({name: np.ravel([one[name] for one in drawn]) for name in estimate})
        counts = [name for name in estimate if name not in MASS_EFFECTS.values()]
        draws[counts] = draws[counts].round().astype(int)
        return steps, draws.round(_DECIMALS)
