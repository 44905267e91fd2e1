"""This module leads from a fit's parameters to an IPM for each phase in each season."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from ipmvole._types import BoolArray
from ipmvole.fitting.curves import Builder, Curves, PhaseCurves, Probability
from ipmvole.fitting.parameters import ByPhase, Values, label
from ipmvole.fitting.population.demography import Accounts
from ipmvole.fitting.years.calendar import period_name
from ipmvole.ipm import Parameters, Population

_NEVER = 1e-6


def curves_of_periods(curves: Curves) -> Curves:
    """Return the same curves with the periods in place of the phases. Their shapes are in
    animals.
    """
    phases = {
        period_name(period.phase, period.season): PhaseCurves(
            period.conditions, curves.phases[period.phase].limits, period.animals + 1e-12
        )
        for period in curves.periods
    }
    return replace(curves, phases=phases, periods=(), seasons=())


def accounts_of_periods(curves: Curves, parameters: Parameters) -> Accounts:
    """Return the mean population and I of `curves_of_periods`, which a hindcast needs."""
    animals = np.array([phase.shapes for phase in curves.phases.values()])
    by_stage, entries = (
        animals.sum(axis=2),
        [label(ByPhase.ADULT_ENTRIES.of(p)) for p in curves.phases],
    )
    estimate = {
        "I": np.array([parameters.estimate[name] for name in entries]),
        "animals": by_stage.sum(axis=1),
        "adult_share": by_stage[:, 1] / by_stage.sum(axis=1),
    }
    drawn = pd.DataFrame(columns=entries) if parameters.draws is None else parameters.draws[entries]
    return Accounts.of(estimate, {"I": drawn.to_numpy(float)}, animals / by_stage[..., None])


class PeriodBuilder(Builder):
    """This makes the model of `curves_of_periods`.

    The formulas give survival, maturation and growth. Births come from the entries that the fit
    found in the period, so they follow the seasons whatever the formulas of R and F leave out.
    """

    @property
    def in_break(self) -> BoolArray:
        """Return, by period, whether it is a break in trapping."""
        return np.array([self._bases[name, "growth", 2].in_break for name in self.curves.phases])

    def starts_of_draws(self, *_: Any) -> None:
        return None

    def _start(self, name: str, values: Values) -> Population:
        return Population(*self.curves.phases[name].shapes)

    def _births(
        self, name: str, reproduction: Probability | None, values: Values
    ) -> tuple[Probability | float, Any]:
        """R's curve is moved towards the share that bred, and F makes up the young per adult.

        Nobody is examined in a break, so R is then 1, and F is per adult.
        """
        young = values[ByPhase.YOUNG_PER_ADULT.of(name)]
        if reproduction is None or reproduction.basis.in_break:
            return 1.0, young
        masses, adults = self.curves.mesh.midpoints, self.curves.phases[name].shapes[1]

        def mean(curve: Probability) -> Any:
            by_mass = curve(masses)
            total = (by_mass * adults).sum(axis=-1, keepdims=by_mass.ndim > 1)
            return np.clip(total / adults.sum(), _NEVER, 1 - _NEVER)

        share = np.clip(values[ByPhase.SHARE_REPRODUCTIVE.of(name)], _NEVER, 1 - _NEVER)
        moved = replace(reproduction, shift=logit(share) - logit(mean(reproduction)))
        return moved, young / mean(moved)
