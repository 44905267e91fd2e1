"""Set up the regressions of growth, reproduction and, under the window estimator, recruit mass."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.parameters import (
    Key,
    Scalar,
)
from ipmvole.fitting.regression.reml import Regression, fit_binomial, fit_gaussian
from ipmvole.fitting.terms.design import Coding, Design, stage_columns
from ipmvole.fitting.terms.estimates import Evidence, Fit
from ipmvole.fitting.terms.formula import Formula

_VARIANCES: dict[tuple[str, str], Key] = {
    ("growth", "residual"): Scalar.GROWTH_RESIDUAL,
    ("growth", "session"): Scalar.GROWTH_SESSION,
    ("growth", "animal"): Scalar.GROWTH_ANIMAL,
    ("reproduction", "session"): Scalar.REPRODUCTION_SESSION,
    ("recruit_mass", "residual"): Scalar.RECRUIT_RESIDUAL,
}
_MOST_SMOOTHINGS = 8
"""When strength is borrowed, more of growth's splines than this share one smoothing parameter."""


@dataclass(frozen=True, eq=False)
class Gam:
    """This holds one response's rows. Models are compared by marginal ML, and the chosen one fitted
    by REML.

    Attributes:
        variance_by_mass: the log of the residual variance is linear in mass.
        weights: the inverse of each row's residual variance, if they differ apart from that.
    """

    rows: Evidence
    values: Array
    groups: dict[str, IntArray]
    binary: bool = False
    variance_by_mass: bool = False
    weights: Array | None = None

    @property
    def evidence(self) -> Mapping[str, Evidence]:
        return {self.rows.response: self.rows}

    def fit(self, formulas: Mapping[str, Formula], near: Fit | None = None) -> Fit:
        return self._fit(formulas[self.rows.response], restricted=False)

    def examine(self, fit: Fit) -> Fit:
        if not self.binary or fit.covariance is None:
            return fit
        design = fit.designs[self.rows.response]
        size = len(design.names)
        return replace(
            fit, cells=self.rows.cell_errors(design.formula, fit.covariance[:size, :size])
        )

    def finish(self, fit: Fit) -> Fit:
        final = self._fit(fit.formulas[self.rows.response], True, fit.at_boundary)
        return replace(final, neg2_log_lik=fit.neg2_log_lik, cells=fit.cells)

    def _fit(self, formula: Formula, restricted: bool, boundary: pd.DataFrame | None = None) -> Fit:
        response, design = self.rows.response, Design(formula, self.rows.coding)
        matrix, smooth = self.rows.matrix(formula), design.smooth
        if self.rows.borrow and not self.binary and smooth.max() >= _MOST_SMOOTHINGS:
            smooth = np.minimum(smooth, 0)
        extra: dict[Key, float] = {}
        extra_variance: list[float] = []
        if self.binary:
            prior = self.rows.prior_precision(formula, boundary)
            result = fit_binomial(
                matrix, self.values, smooth, self.groups["session"], prior, restricted=restricted
            )
        elif self.variance_by_mass:
            result, slope, variance = self._with_slope(matrix, smooth, restricted)
            grams = self.rows.coding.trait_unit is None
            key = Scalar.GROWTH_VARIANCE_SLOPE if grams else Scalar.GROWTH_VARIANCE_TRAIT
            extra, extra_variance = {key: slope}, [variance]
        else:
            result = fit_gaussian(
                matrix,
                self.values,
                smooth,
                self.groups,
                restricted=restricted,
                weights=self.weights,
            )
        others = {_VARIANCES[response, name]: v for name, v in result.variances.items()} | extra
        coefficients = dict(zip(design.keys(response), result.coefficients.tolist(), strict=True))
        return Fit(
            designs={response: design},
            estimate=coefficients | others,
            neg2_log_lik=result.neg2_log_lik,
            rows=len(self.values),
            parameters=int((smooth < 0).sum() + smooth.max() + 1 + len(others)),
            converged=result.converged,
            covariance=linalg.block_diag(
                result.covariance, result.variance_covariance, np.diag(extra_variance)
            ),
        )

    def _with_slope(
        self, matrix: Array, smooth: IntArray, restricted: bool
    ) -> tuple[Regression, float, float]:
        x = self.rows.coding.scaled(self.rows.mass)

        fits: list[Regression] = []

        def fit_at(slope: float, near: Regression | None = None) -> Regression:
            weights = np.exp(-slope * x) * (1.0 if self.weights is None else self.weights)
            fit = partial(fit_gaussian, matrix, self.values, smooth, self.groups)
            fits.append(fit(restricted=restricted, weights=weights, near=near))
            return fits[-1]

        def criterion(slope: float) -> float:
            best = min(fits, key=attrgetter("neg2_log_lik"), default=None)
            return fit_at(slope, best).neg2_log_lik

        # Log variances are estimated with a variance of 2 a row, which gives the slope's.
        variance = float(2 / (len(x) * x.var()))
        limit = 8 / np.ptp(x)
        slope = optimize.minimize_scalar(
            criterion,
            bounds=(-limit, limit),
            options={"xatol": 0.02 * np.sqrt(variance)},
        ).x
        result = fit_at(slope)
        inside = bool(abs(slope) < 0.99 * limit)
        return replace(result, converged=result.converged and inside), float(slope), variance


def variance_trend(mass: Array, residuals: Array) -> float:
    """Return a z for variance that rises with mass: Koenker's form of the Breusch-Pagan test."""
    return float(np.corrcoef(mass, residuals**2)[0, 1] * np.sqrt(len(mass)))


def growth_pairs(histories: Histories) -> IntArray:
    """Return the weighed captures whose animal was weighed again a step later, in a known group."""
    weighed = histories.weighed & histories.placed
    next_step = ~histories.last[:-1] & (np.diff(histories.step) == 1)
    return np.flatnonzero(next_step & weighed[:-1] & weighed[1:])


def capture_evidence(
    response: str,
    histories: Histories,
    rows: IntArray,
    sessions: pd.DataFrame,
    coding: Coding,
    variables: Collection[str],
    borrow: bool = False,
) -> Evidence:
    conditions = coding.at_steps(sessions, histories.slot[rows], variables)
    conditions["stage"] = stage_columns(histories.adult[rows])
    return Evidence(response, coding, histories.carried_mass[rows], conditions, borrow)


def growth_gam(
    histories: Histories,
    sessions: pd.DataFrame,
    coding: Coding,
    variables: Collection[str],
    variance_by_mass: bool,
    borrow: bool = False,
) -> Gam:
    """Set up the regression of growth.

    Over an interval of Δ steps, the gain and its residual variance are Δ times a step's.
    """
    rows = growth_pairs(histories)
    before, after = histories.mass[rows], histories.mass[rows + 1]
    interval = histories.interval.ravel()[histories.slot[rows]]
    groups = {"session": histories.step[rows], "animal": histories.animal[rows]}
    return Gam(
        capture_evidence("growth", histories, rows, sessions, coding, variables, borrow),
        after + (1 / interval - 1) * (after - before),
        groups,
        variance_by_mass=variance_by_mass,
        weights=None if histories.even else interval,
    )


def reproduction_rows(histories: Histories) -> IntArray:
    """Return the captures of adults that were weighed and examined, and are of a known group."""
    examined = histories.adult & ~np.isnan(histories.reproductive)
    return np.flatnonzero(examined & histories.weighed & histories.placed)


def reproduction_gam(
    histories: Histories,
    sessions: pd.DataFrame,
    coding: Coding,
    variables: Collection[str],
    borrow: bool = False,
) -> Gam:
    histories = histories.with_pregnant_weighed()
    rows = reproduction_rows(histories)
    return Gam(
        capture_evidence("reproduction", histories, rows, sessions, coding, variables, borrow),
        histories.reproductive[rows],
        {"session": histories.step[rows]},
        binary=True,
    )
