"""Fit a penalised regression with random intercepts, by REML or marginal maximum likelihood.

Splines and random intercepts are all ridge penalties, each with a precision to estimate. The
intercepts of animals form a diagonal block and, once those are eliminated, the intercepts of
sessions form a band as wide as the longest life. So the work grows linearly with both, and what
is left is a dense system the size of the model matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse

from ipmvole._types import Array, IntArray
from ipmvole.fitting.terms.estimates import central_differences
from ipmvole.fitting.terms.logits import log_logistic, logistic

_LOG_PRECISION_BOUNDS = (-12.0, 14.0)
_NEGLIGIBLE = 7.0
"""Above this log precision a variance counts as zero, and has no standard error."""
_CLEARLY_BETTER, _HOPELESS = 0.005, 10.0
"""These are differences in -2 log L."""
_STEP = 1e-3
_STRIDE = 1.5
"""This is a step in log precision. Near zero, some stride then reaches over half of what a
variance can gain."""


@dataclass(frozen=True, eq=False)
class Regression:
    """This holds the estimates, given the variances; `covariance` is the Bayesian one, as
    in mgcv.
    """

    coefficients: Array
    covariance: Array
    variances: dict[str, float]
    variance_covariance: Array
    neg2_log_lik: float
    converged: bool
    log_precisions: Array


class _Intercepts:
    """This holds the sums of squares of some columns, with the random intercepts integrated out."""

    def __init__(self, groups: dict[str, IntArray], rows: int) -> None:
        self.indicators: dict[str, sparse.csr_array] = {}
        for name, labels in groups.items():
            codes = np.unique(labels, return_inverse=True)[1]
            self.indicators[name] = sparse.csr_array((np.ones(rows), (codes, np.arange(rows))))

    def load(self, columns: Array, weights: Array) -> None:
        weighted = columns * weights[:, None]
        self.squares = columns.T @ weighted
        self.sums: dict[str, Array] = {name: z @ weighted for name, z in self.indicators.items()}
        self.counts = {name: z @ weights for name, z in self.indicators.items()}
        if "animal" in self.indicators:
            session, animal = self.indicators["session"], self.indicators["animal"]
            self.cross = sparse.csr_array((session * weights) @ animal.T)
            self.band = _band_of_products(self.cross)

    def _factor(self, session: float, animal: float = 0.0) -> tuple[Array, float]:
        """Return the Cholesky factor of the sessions' band once the animals are eliminated, and the
        log determinant of the intercepts' block relative to their prior.
        """
        band, log_det = self.counts["session"][None] + np.exp(session), 0.0
        if "animal" in self.indicators:
            precision = self.counts["animal"] + np.exp(animal)
            diagonal, band = band[0], (self.band @ (-1 / precision)).reshape(-1, band.size)
            band[0] += diagonal
            log_det = (np.log(precision) - animal).sum()
        factor = linalg.cholesky_banded(band, lower=True, check_finite=False)
        return factor, float(log_det + (2 * np.log(factor[0]) - session).sum())

    def eliminate(self, session: float = 0.0, animal: float = 0.0) -> tuple[Array, float, Array]:
        """Eliminate the random intercepts at these log precisions, and return: the sums of squares,
        that log determinant, and the session intercepts that each column would get.
        """
        if not self.indicators:
            return self.squares, 0.0, np.zeros((0, len(self.squares)))
        squares, sums = self.squares, self.sums["session"]
        if "animal" in self.indicators:
            shrunk = self.sums["animal"] / (self.counts["animal"] + np.exp(animal))[:, None]
            squares = squares - self.sums["animal"].T @ shrunk
            sums = sums - self.cross @ shrunk
        factor, log_det = self._factor(session, animal)
        effects = linalg.cho_solve_banded((factor, True), sums, check_finite=False)
        return squares - sums.T @ effects, log_det, effects

    def slopes(self, logs: Array, effects: Array, weights: Array) -> Array:
        """Return the gradient, in the log precisions, of the log determinant plus the sums of
        squares, each of those with its weight. `effects` is from `eliminate`.
        """
        if not self.indicators:
            return logs
        intercepts = [effects]
        if "animal" in self.indicators:
            left = self.sums["animal"] - self.cross.T @ effects
            intercepts.append(left / (self.counts["animal"] + np.exp(logs[1]))[:, None])
        of_squares = np.exp(logs) * [np.vdot(each.T @ each, weights) for each in intercepts]
        return of_squares + central_differences(lambda at: self._factor(*at)[1], logs, _STEP)


def _band_of_products(cross: sparse.csr_array) -> sparse.csr_array:
    """Return the linear map from d to the lower band of cross @ diag(d) @ cross.T, row
    after row.
    """
    entries = cross.tocoo()
    table = pd.DataFrame({"session": entries.row, "animal": entries.col, "weight": entries.data})
    pairs = table.merge(table, on="animal")
    pairs = pairs[pairs["session_x"] >= pairs["session_y"]]
    offset = (pairs["session_x"] - pairs["session_y"]).to_numpy(np.int64)
    position = offset * cross.shape[0] + pairs["session_y"].to_numpy()
    return sparse.csr_array(
        (pairs["weight_x"] * pairs["weight_y"], (position, pairs["animal"])),
        shape=((offset.max() + 1) * cross.shape[0], cross.shape[1]),
    )


def _ridge(smooth: IntArray, log_precisions: Array) -> Array:
    return np.append(np.exp(log_precisions), 0.0)[smooth]


def _log_det(system: Array, ridge: Array, restricted: bool) -> float:
    """REML integrates over every coefficient, ML over the penalised ones only."""
    penalised = ridge > 0
    block = system if restricted else system[np.ix_(penalised, penalised)]
    return float(np.linalg.slogdet(block)[1] - np.log(ridge[penalised]).sum())


def _minimise(
    criterion: Callable[[Array], float], point: Array, gradient: Callable[[Array], Array]
) -> tuple[Array, bool]:
    """Return the best log precisions, and whether no move along an axis, short or long, improves on
    them.

    As a variance nears zero the criterion becomes flat in its log, whether or not zero is best. So
    a search by slopes can stop there, and is started again from any better point along an axis.
    """
    count = len(point)
    if count == 0:
        return point, True
    for _ in range(3 + 2 * count):
        result = optimize.minimize(
            criterion,
            point,
            jac=gradient,
            method="L-BFGS-B",
            bounds=[_LOG_PRECISION_BOUNDS] * count,
            options={"gtol": 1e-3, "ftol": 1e-11},
        )
        steps = 0.05 * np.vstack([np.eye(count), -np.eye(count)])
        neighbours = np.clip(result.x + steps, *_LOG_PRECISION_BOUNDS)
        value, point = min(((criterion(at), at) for at in neighbours), key=itemgetter(0))
        if value > result.fun - _CLEARLY_BETTER:
            value, point = min(_along_axes(criterion, result.x, result.fun), key=itemgetter(0))
        if value > result.fun - _CLEARLY_BETTER:
            return result.x, True
    return point, False


def _along_axes(
    criterion: Callable[[Array], float], centre: Array, least: float
) -> Iterator[tuple[float, Array]]:
    """Return values and points in strides from `centre`, each way to the bound or a
    hopeless value.
    """
    low, high = _LOG_PRECISION_BOUNDS
    for axis, stride in product(range(len(centre)), (-_STRIDE, _STRIDE)):
        point, value = centre, least
        while value < least + _HOPELESS and low <= point[axis] + stride <= high:
            point = point + stride * np.eye(len(centre))[axis]
            value = criterion(point)
            yield value, point


def _covariance_of_logs(criterion: Callable[[Array], float], point: Array, free: Array) -> Array:
    """Return the inverse information of the free entries of `point`, for a criterion of -2
    log L.
    """
    pick = np.eye(len(point))[:, free.astype(bool)]

    def slope(shift: Array) -> Array:
        return central_differences(lambda s: criterion(point + pick @ s), shift, 0.02)

    if not pick.size:
        return np.zeros((len(point), len(point)))
    values, vectors = np.linalg.eigh(central_differences(slope, np.zeros(pick.shape[1]), 0.02) / 2)
    vectors = pick @ vectors[:, values > 1e-4]
    return (vectors / values[values > 1e-4]) @ vectors.T


def fit_gaussian(
    matrix: Array,
    response: Array,
    smooth: IntArray,
    groups: dict[str, IntArray],
    *,
    restricted: bool,
    weights: Array | None = None,
    log_smoothing: Array | None = None,
    near: Regression | None = None,
) -> Regression:
    """Fit a regression with Normal errors.

    `groups` may hold "session", or "session" and "animal". `smooth` numbers each column's spline,
    -1 for none. `log_smoothing` fixes the splines' penalties instead of estimating them. The search
    starts from `near`, a fit of the same model, if there is one.
    """
    rows, size = matrix.shape
    weights = np.ones(rows) if weights is None else weights
    intercepts = _Intercepts(groups, rows)
    # The first column is the intercept; taking the mean out keeps the sums of squares accurate.
    intercepts.load(np.column_stack([matrix, response - response.mean()]), weights)
    eliminate = lru_cache(maxsize=8)(intercepts.eliminate)
    freedom = rows - restricted * int((smooth < 0).sum())
    constant = freedom * np.log(2 * np.pi) - np.log(weights).sum()
    count, integrated = len(groups), np.ix_(*[np.flatnonzero((smooth >= 0) | restricted)] * 2)

    def solve(logs: Array) -> tuple[Array, Array, float, float]:
        squares, log_det, _ = eliminate(*logs[:count])
        ridge = _ridge(smooth, logs[count:] if log_smoothing is None else log_smoothing)
        system = squares[:size, :size] + np.diag(ridge)
        coefficients = np.linalg.solve(system, squares[:size, size])
        residual = max(float(squares[size, size] - coefficients @ squares[:size, size]), 1e-12)
        return coefficients, system, residual, log_det + _log_det(system, ridge, restricted)

    def criterion(logs: Array, variance: float | None = None) -> float:
        _, _, residual, log_det = solve(logs)
        variance = residual / freedom if variance is None else variance
        return float(constant + freedom * np.log(variance) + residual / variance + log_det)

    def gradient(logs: Array) -> Array:
        coefficients, system, residual, _ = solve(logs)
        contrast = np.append(-coefficients, 1.0)
        # The criterion's derivative in each of the sums of squares.
        by_square = freedom / residual * np.outer(contrast, contrast)
        by_square[integrated] += np.linalg.inv(system[integrated])
        of_groups = intercepts.slopes(logs[:count], eliminate(*logs[:count])[2], by_square)
        if log_smoothing is not None:
            return of_groups
        of_columns = np.diag(by_square)[:size] * _ridge(smooth, logs[count:]) - 1
        return np.append(of_groups, np.bincount(smooth + 1, of_columns)[1:])

    start = np.ones(count + (smooth.max() + 1) * (log_smoothing is None))
    logs, converged = _minimise(criterion, near.log_precisions if near else start, gradient)
    coefficients, system, residual, _ = solve(logs)
    coefficients[0] += response.mean()
    variances = residual / freedom * np.exp(np.append(0.0, -logs[:count]))

    def of_log_variances(point: Array) -> float:
        return criterion(np.append(point[0] - point[1:], logs[count:]), np.exp(point[0]))

    free = np.append(True, logs[:count] < _NEGLIGIBLE) & restricted
    spread = _covariance_of_logs(of_log_variances, np.log(variances), free)
    return Regression(
        coefficients=coefficients,
        covariance=variances[0] * np.linalg.inv(system),
        variances=dict(zip(["residual", *groups], map(float, variances), strict=True)),
        variance_covariance=spread * np.outer(variances, variances),
        neg2_log_lik=criterion(logs),
        converged=converged,
        log_precisions=logs,
    )


def fit_binomial(
    matrix: Array,
    response: Array,
    smooth: IntArray,
    sessions: IntArray,
    prior_precision: Array,
    *,
    restricted: bool,
) -> Regression:
    """Fit a logistic regression with an intercept per session, by Laplace's approximation."""
    rows, size = matrix.shape
    intercepts = _Intercepts({"session": sessions}, rows)
    session = np.unique(sessions, return_inverse=True)[1]
    columns = np.column_stack([matrix, response])
    # Each solve starts from the last one's answer.
    state = np.zeros(size + session.max() + 1)

    def solve(logs: Array) -> tuple[float, Array, bool]:
        ridge = _ridge(smooth, logs[1:])
        penalty = prior_precision + np.diag(ridge)

        def deviance(point: Array) -> tuple[float, Array]:
            fixed, random = point[:size], point[size:]
            logit = matrix @ fixed + random.take(session)
            value = -2 * (log_logistic(-logit).sum() + response @ logit)
            return value + fixed @ penalty @ fixed + np.exp(logs[0]) * random @ random, logit

        value, logit = deviance(state)
        for _ in range(100):
            chance = logistic(logit)
            weights = np.maximum(chance * (1 - chance), 1e-12)
            columns[:, size] = logit + (response - chance) / weights
            intercepts.load(columns, weights)
            squares, log_det, effects = intercepts.eliminate(logs[0])
            system = squares[:size, :size] + penalty
            fixed = np.linalg.solve(system, squares[:size, size])
            step = np.append(fixed, effects[:, size] - effects[:, :size] @ fixed) - state
            if settled := bool(np.abs(step).max() < 1e-7):
                break
            while (trial := deviance(state + step))[0] > value + 1e-8:
                step /= 2
            state[:] += step
            value, logit = trial
        value -= float(state[:size] @ prior_precision @ state[:size])
        return value + log_det + _log_det(system, ridge, restricted), system, settled

    def criterion(logs: Array) -> float:
        return solve(logs)[0]

    gradient = partial(central_differences, criterion, step=_STEP)
    logs, converged = _minimise(criterion, np.ones(smooth.max() + 2), gradient)
    free = (np.arange(len(logs)) == 0) & (logs < _NEGLIGIBLE) & restricted
    spread = _covariance_of_logs(criterion, logs, free)
    value, system, settled = solve(logs)
    variance = float(np.exp(-logs[0]))
    return Regression(
        coefficients=state[:size].copy(),
        covariance=np.linalg.inv(system),
        variances={"session": variance},
        variance_covariance=spread[:1, :1] * variance**2,
        neg2_log_lik=float(value),
        converged=converged and settled,
        log_precisions=logs,
    )
