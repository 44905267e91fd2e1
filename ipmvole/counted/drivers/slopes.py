"""Find a response's mean slope on one driver, and the standard error of that slope."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from ipmvole._types import Array, BoolArray
from ipmvole.fitting import Model
from ipmvole.fitting.drivers.record import Drivers
from ipmvole.fitting.model import record_of
from ipmvole.fitting.parameters import label
from ipmvole.fitting.terms.design import Design, stage_columns
from ipmvole.fitting.terms.responses import IMMIGRATION

ON_LOGS = ("fecundity", IMMIGRATION)
_LEAST_FREEDOM, _MOST_CORRELATION = 3, 0.9


def link(response: str, rate: Array) -> Array:
    return rate if response == "growth" else np.log(rate) if response in ON_LOGS else logit(rate)


def inverse_link(response: str, value: Array) -> Array:
    return value if response == "growth" else np.exp(value) if response in ON_LOGS else expit(value)


@dataclass(frozen=True, eq=False)
class Slope:
    """This is a model's response, and a driver in its formula."""

    model: Model
    drivers: Drivers
    response: str
    driver: str

    @cached_property
    def design(self) -> Design:
        return Design(self.drivers.formulas[self.response], record_of(self.model).curves.coding)

    @cached_property
    def _shares(self) -> Array:
        """Return, by site, or by group at each site, its share of the animals."""
        return self.drivers.strata["share"].to_numpy(float) + 1e-12

    def _over_sites(self, by_slot: Array) -> Array:
        by_site = by_slot.reshape(len(self._shares), -1, *by_slot.shape[1:])
        return np.asarray(np.average(by_site, axis=0, weights=self._shares))

    @cached_property
    def values(self) -> Array:
        """Return, by step, the driver's value, as a mean over the sites."""
        return self._over_sites(self.drivers.conditions[self.driver].to_numpy(float))

    @cached_property
    def weights(self) -> Array:
        """Return, by step, the animals that the rate applied to. Every step counts alike for
        recapture.
        """
        weights = self.drivers.weights.get(self.response)
        return np.ones(len(self.values)) if weights is None else weights.to_numpy()

    @cached_property
    def informative(self) -> BoolArray:
        """Return, by step, whether the driver was known, and the rate was seen from a trapped
        step.
        """
        assert self.model.sessions is not None
        known = ~self.drivers.uncovered[self.driver].to_numpy() & np.isfinite(self.values)
        return np.asarray(known & self.model.sessions["trapped"].to_numpy() & (self.weights > 0))

    def _rows(self, adult: bool) -> tuple[Array, dict[str, Array]]:
        """Return, by slot, the mean mass of the stage and the conditions. Those of a neighbouring
        step stand in where there are none, since the rate did not act there.
        """
        assert self.model.accounts is not None
        table, coding = self.drivers.conditions.ffill().bfill(), self.design.coding
        conditions = coding.at_steps(table, np.arange(len(table)), self.design.formula.variables)
        mass = self.model.accounts.estimate["adult_mass" if adult else "juvenile_mass"].mean()
        return np.full(len(table), mass), conditions | {"stage": stage_columns(adult)}

    def columns(self, adult: bool) -> Array:
        """Return `[step, coefficient]`, whose product with the coefficients is the slope in each
        step.
        """
        return self._over_sites(self.design.slopes(*self._rows(adult), self.driver))[:, self.terms]

    @cached_property
    def terms(self) -> BoolArray:
        """Return, by column of the design, whether the driver is in it."""
        return np.array([self.driver in term for term in self.design.column_terms])

    @cached_property
    def labels(self) -> list[str]:
        keys = self.design.keys(self.response)
        return [label(key) for key, used in zip(keys, self.terms, strict=True) if used]

    @cached_property
    def mean_columns(self) -> Array:
        """Return, by coefficient, its weight in the slope's mean over the steps and the
        stages.
        """
        assert self.model.accounts is not None
        adults = {"maturation": 0.0, "reproduction": 1.0}.get(
            self.response, float(self.model.accounts.estimate["adult_share"].mean())
        )
        by_step = (1 - adults) * self.columns(False) + adults * self.columns(True)
        return np.asarray(np.average(by_step, 0, self.weights * self.informative + 1e-12))

    def interval(self, weights: Array) -> tuple[float, float, float]:
        """Return the estimate and the 95% interval of a weighted sum of the driver's
        coefficients.
        """
        assert self.model.parameters is not None
        estimate = float(weights @ [self.model.parameters.estimate[name] for name in self.labels])
        covariance = self.model.covariance.loc[self.labels, self.labels].to_numpy()
        freedom = max(self.informative.sum() - np.linalg.matrix_rank(self._matrix), _LEAST_FREEDOM)
        half = stats.t.ppf(0.975, freedom) * self.widening * np.sqrt(weights @ covariance @ weights)
        return estimate, estimate - half, estimate + half

    @cached_property
    def _matrix(self) -> Array:
        """Return `[informative step, column]`, the design for a mean adult."""
        return self._over_sites(self.design.matrix(*self._rows(True)))[self.informative]

    @cached_property
    def widening(self) -> float:
        """Return the factor on the standard error for sessions that are not independent.

        The fit takes the session effects to be so. If what the formula leaves unexplained has an
        autocorrelation of r, and the driver one of s, then the variance of the slope is in truth
        (1 + r s) / (1 − r s) times as large. The factor is never below 1.
        """
        used, following = self.informative, np.diff(np.flatnonzero(self.informative)) == 1
        if self.response not in self.drivers.rates or following.sum() < 2 * _LEAST_FREEDOM:
            return 1.0
        rates, animals = self.drivers.rates[self.response].to_numpy()[used], self.weights[used]
        # One more animal with the mean fate keeps the link finite.
        own = link(
            self.response, (rates * animals + np.average(rates, weights=animals)) / (animals + 1)
        )
        if not np.isfinite(own).all():
            return 1.0

        def correlation(series: Array, explaining: Array) -> float:
            left = series - explaining @ np.linalg.lstsq(explaining, series)[0]
            products = (left[1:] * left[:-1])[following].mean()
            return float(np.clip(products / max((left**2).mean(), 1e-300), 0, _MOST_CORRELATION))

        # The share of adults moves a step's mean rate too, and is no session effect.
        assert self.model.accounts is not None
        young, old = (self.model.accounts.by_step(x)[0, used] for x in ("juveniles", "adults"))
        both = correlation(own, np.column_stack([self._matrix, (old + 0.5) / (young + old + 1)]))
        both *= correlation(self.values[used], self._matrix[:, ~self.terms])
        return float(np.sqrt((1 + both) / (1 - both)))
