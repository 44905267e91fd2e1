"""This module works out F beyond the ratio of recruits to parents: its variation between sessions,
and thin phases.
"""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import Note
from ipmvole.fitting.recruitment.census import Census
from ipmvole.fitting.recruitment.estimators import Recruits

_THIN = 2.0
"""A phase is thin if its ratio is fewer than this many standard errors above zero."""
_LEAST_PRIOR_SD = 1.0
_GRID = np.linspace(-8, 5, 2601)
"""The grid is in SDs of the prior."""


class Fecundity:
    """This holds the estimate of F in each phase, and what turns the draws' ratios into draws of F.

    Attributes:
        thin: by phase, whether it borrows from the others.
    """

    def __init__(self, census: Census, point: Recruits, borrow: bool) -> None:
        self._census, self._point = census, point
        # Sessions count in proportion to their parents, so fewer count than were trapped.
        sessions = point.parents**2 / census.by_phase(point.parents_by_step**2)
        self._freedom = np.maximum(sessions - 1, 3)
        self._squares = census.by_phase(point.residuals**2) * (1 + 1 / self._freedom)
        self._errors = np.sqrt(np.maximum(self._squares, point.counting_variance)) / point.parents
        self.thin = borrow & (point.ratio < _THIN * self._errors)
        self._pooled = np.maximum(point.recruits, 0).sum() / point.parents.sum()
        if len(self.thin) < 2 or self._pooled <= 0:
            self.thin[:] = False
        self.estimate = np.maximum(point.ratio, 0)
        for phase in np.flatnonzero(self.thin).tolist():
            self.estimate[phase] = self._quantiles(phase, self._errors[phase], np.array([0.5]))[0]

    def _quantiles(self, phase: int, error: float, shares: Array) -> Array:
        """Return quantiles of F, from the ratio's Normal likelihood and a lognormal prior around
        the pooled F.
        """
        apart = np.log(self._point.ratio[~self.thin] / self._pooled)
        sd = max(_LEAST_PRIOR_SD, np.sqrt((apart**2).sum() / max(len(apart), 1)))
        values = self._pooled * np.exp(sd * _GRID)
        log_density = -(((values - self._point.ratio[phase]) / error) ** 2 + _GRID**2) / 2
        cumulative = np.cumsum(np.exp(log_density - log_density.max()))
        return np.interp(shares, cumulative / cumulative[-1], values)

    def draws(self, ratios: Array, residuals: Array | None, rng: np.random.Generator) -> Array:
        """Return F by draw and phase, from each draw's `ratios`.

        Given each draw's `residuals` by step, sessions are taken as the replicates: whatever the
        observed residuals vary beyond the draws' own noise is F's variation between sessions.
        """
        drawn = np.maximum(ratios, 0)
        if residuals is not None and len(ratios) > 1:
            noise = self._census.by_phase(residuals.var(axis=0, ddof=1))
            excess = np.maximum(self._squares - noise, 0) / self._point.parents**2
            excess = excess * self._freedom / rng.chisquare(self._freedom, ratios.shape)
            sd = np.sqrt(np.log1p(excess / np.maximum(self._point.ratio, self._errors) ** 2))
            drawn *= rng.lognormal(0, sd)
        for phase in np.flatnonzero(self.thin).tolist():
            shares = (pd.Series(ratios[:, phase]).rank().to_numpy() - 0.5) / len(ratios)
            error = max(self._errors[phase], ratios[:, phase].std())
            drawn[:, phase] = self._quantiles(phase, error, shares)
        return drawn

    def notes(self) -> list[Note]:
        notes = []
        for phase in np.flatnonzero(self.thin).tolist():
            ratio, error = self._point.ratio[phase], self._errors[phase]
            message = (
                f'In "{self._census.phases[phase]}" the recruits per parent come to {ratio:.2f} '
                f"(standard error {error:.2f}), too uncertain to stand alone. F there borrows "
                f"strength from all phases together ({self._pooled:.2f}), which gives "
                f"{self.estimate[phase]:.2f}."
            )
            if conflict := ratio < -_THIN * error:
                message += (
                    " Fewer juveniles were counted than should have been left from the step before,"
                    " so their survival or recapture is amiss there, and this F is only a guess."
                )
            notes.append(Note("warning" if conflict else "info", "recruitment", message))
        return notes
