"""This module finds the Hessian of the likelihood, and the Normal posterior that follows from it.

Sessions that lie further apart than most animals live have next to nothing to do with each other.
So the block of the session effects is a band matrix. Effects that lie far enough apart can then be
moved together, and a few differences of the gradient give the whole band (Curtis, Powell and Reid's
method). The work grows linearly with the number of steps. A vector over the effects is the table
`[step, response]`, flattened.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ipmvole._types import Array
from ipmvole.fitting.sharing import in_shares

Objective = Callable[[Array, Array], tuple[float, Array, Array]]
"""It takes the fixed parameters and the effects, and returns −log L and its gradient in each."""
Move = tuple[Array | float, Array | float]
"""This is a direction in the fixed parameters and in the effects."""

_LABEL = "Finding standard errors"
_STEP = 1e-4
_LEAST_SHARE = 20
"""So many evaluations make it worth sending the likelihood to a worker."""


@dataclass(frozen=True, eq=False)
class Hessian:
    """These are the second derivatives of an `Objective`. Those in the fixed parameters are taken
    along the columns of `axes`, which makes them of similar size.

    Attributes:
        fixed_slope, effects_slope: the first derivatives.
        fixed: `[axis, axis]`.
        cross: `[effect, axis]`.
        band: `[distance below the diagonal, effect]`, the lower band of the block of the effects.
        ridge: by effect, what the band's diagonal lacks for the likelihood to be concave.
    """

    axes: Array
    fixed_slope: Array
    effects_slope: Array
    fixed: Array
    cross: Array
    band: Array
    ridge: Array

    @classmethod
    def at(
        cls,
        objective: Objective,
        fixed: Array,
        effects: Array,
        sd: Array,
        axes: Array,
        reach: int,
        jobs: int = 1,
    ) -> "Hessian":
        """Find the Hessian from differences of the gradient.

        Effects that are more than `reach` steps apart are taken to be unrelated.
        """
        groups = _column_groups(effects.shape, reach)
        moves = [(axis, 0.0) for axis in axes.T]
        moves += [(0.0, group.reshape(effects.shape)) for group in groups]
        slopes, of_fixed, of_effects = _differences(objective, fixed, effects, moves, jobs)
        second, cross = of_fixed[: len(axes)] @ axes, of_effects[: len(axes)].T
        band = _band(of_effects[len(axes) :], effects.shape, reach)
        ridge = _ridge(band, np.tile(sd, len(effects)))
        return cls(axes, *slopes, (second + second.T) / 2, cross, band, ridge)

    def extended(
        self, objective: Objective, fixed: Array, effects: Array, embedding: Array, more: Array
    ) -> "Hessian":
        """Return the Hessian of a larger model at the same point.

        Only the `more` axes have to be measured. `embedding`, `[new parameter, old parameter]`,
        takes the present fixed parameters to those of the larger model.
        """
        moves = [(axis, 0.0) for axis in more.T]
        slopes, of_fixed, of_effects = _differences(objective, fixed, effects, moves)
        axes = np.hstack([embedding @ self.axes, more])
        mixed, own = np.hsplit(of_fixed @ axes, [len(self.axes)])
        second = np.block([[self.fixed, mixed.T], [mixed, (own + own.T) / 2]])
        cross = np.hstack([self.cross, of_effects.T])
        return Hessian(axes, *slopes, second, cross, self.band, self.ridge)

    def keeping(self, responses: Sequence[int], sd: Array) -> "Hessian":
        """Return the Hessian with effects on these responses only, given in rising order."""
        steps, width = self.effects_slope.shape
        kept = np.add.outer(width * np.arange(steps), np.array(responses, int)).ravel()
        band = np.zeros((max(len(self.band) // max(width, 1) * len(responses), 1), len(kept)))
        for offset in range(len(band) if len(kept) else 0):
            upper, lower = kept[: len(kept) - offset], kept[offset:]
            apart = lower - upper
            band[offset, : len(upper)] = self.band[apart % len(self.band), upper]
            band[offset, : len(upper)] *= apart < len(self.band)
        return replace(
            self,
            effects_slope=self.effects_slope[:, list(responses)],
            cross=self.cross[kept],
            band=band,
            ridge=_ridge(band, np.tile(sd, steps)),
        )

    def pull_of(self, step: Array) -> Array:
        """Return what a step in the fixed parameters adds to the gradient in the effects."""
        return (self.cross @ np.linalg.solve(self.axes, step)).reshape(self.effects_slope.shape)


def _differences(
    objective: Objective, fixed: Array, effects: Array, moves: Sequence[Move], jobs: int = 1
) -> tuple[tuple[Array, Array], Array, Array]:
    """Differentiate the gradient along each of the moves.

    The first result is the gradient itself, in the fixed parameters and in the effects. The second
    and third are its rates of change, `[move, fixed parameter]` and `[move, effect]`.
    """
    points = [(fixed + _STEP * a, effects + _STEP * b) for a, b in [(0.0, 0.0), *moves]]
    results = in_shares(
        lambda point: objective(*point), points, jobs=jobs, least=_LEAST_SHARE, label=_LABEL
    )
    _, *found = zip(*results, strict=True)
    of_fixed, of_effects = (np.reshape(each, (len(points), -1)) for each in found)
    return (
        (of_fixed[0], of_effects[0].reshape(effects.shape)),
        (of_fixed[1:] - of_fixed[0]) / _STEP,
        (of_effects[1:] - of_effects[0]) / _STEP,
    )


def _column_groups(shape: tuple[int, ...], reach: int) -> Array:
    """Return `[group, effect]`, which is 1 for the effects that are moved together.

    Those of a group lie over twice `reach` steps apart, so that no effect is within reach of two of
    them.
    """
    steps, width = shape
    period = min(2 * reach + 1, steps) * width
    return (np.arange(steps * width) % max(period, 1) == np.arange(period)[:, None]) * 1.0


def _band(products: Array, shape: tuple[int, ...], reach: int) -> Array:
    """Recover the lower band of a symmetric matrix from its products with the `_column_groups`."""
    steps, width = shape
    size, period = steps * width, len(products)
    rows = np.arange(size)
    reach = steps if period == size else reach
    band = np.zeros((max(min((reach + 1) * width, size), 1), size))
    for offset in range(len(band) if size else 0):
        upper, lower = rows[: size - offset], rows[offset:]
        both = products[upper % period, lower] + products[lower % period, upper]
        band[offset, : size - offset] = both / 2 * (lower // width - upper // width <= reach)
    return band


def _ridge(band: Array, scale: Array) -> Array:
    """Return by effect an addition to the diagonal that outweighs any negative eigenvalues.

    Those are looked for in overlapping windows along the band, which keeps the work linear.
    """
    size, ridge = band.shape[1], np.zeros(band.shape[1])
    span = min(2 * len(band), size)
    apart = np.abs(np.subtract.outer(np.arange(span), np.arange(span)))
    earlier = np.minimum.outer(np.arange(span), np.arange(span))
    padded = np.vstack([band, np.zeros((span, size))])
    for start in (*range(0, size - span, len(band)), size - span):
        rows = slice(start, start + span)
        window = padded[apart, start + earlier] * np.outer(scale[rows], scale[rows])
        values, vectors = np.linalg.eigh(window)
        needed = np.abs(vectors) @ (np.maximum(-values, 0) * np.abs(vectors).sum(axis=0))
        ridge[rows] = np.maximum(ridge[rows], needed / scale[rows] ** 2)
    return ridge


class Effects:
    """This is the Normal distribution of the effects, given the fixed parameters.

    Attributes:
        log_det: of their precision relative to their prior, as Laplace's method needs it.
    """

    def __init__(self, hessian: Hessian, sd: Array) -> None:
        self.shape = hessian.effects_slope.shape
        precision = np.tile(sd**-2.0, self.shape[0])
        self._factor = _cholesky(hessian, precision)
        self.log_det = float((2 * np.log(self._factor[0]) - np.log(precision)).sum())

    def _divide(self, values: Array, transposed: bool) -> Array:
        if not values.size:
            return values
        columns = np.asarray(values, float).reshape(len(values), -1)
        solved, _ = lapack.dtbtrs(self._factor, columns, uplo="L", trans="T" if transposed else "N")
        return solved.reshape(values.shape)

    def from_standard(self, noise: Array) -> Array:
        """Turn standard Normal noise into deviations of the effects from their mean."""
        return self._divide(noise, transposed=True)

    def standardise(self, slope: Array) -> Array:
        """Turn a gradient in the effects into the gradient in that noise."""
        return self._divide(slope, transposed=False)

    def solve(self, slope: Array) -> Array:
        """Multiply a vector by the covariance matrix of the effects."""
        return self.from_standard(self.standardise(slope))

    def variances(self, reach: int) -> Array:
        """Return the variance of each effect, `[step, response]`."""
        products = self.solve(_column_groups(self.shape, 3 * reach).T).T
        return _band(products, self.shape, 3 * reach)[0].reshape(self.shape)


class Posterior(Effects):
    """This is the joint Normal distribution of the effects and the fixed parameters.

    Attributes:
        covariance: of the fixed parameters, with the effects integrated out.
        coupling: by effect and fixed parameter, how the effect's mean falls as that rises.
        eigenvalues: of the fixed parameters' precision along the axes; negative at a saddle.
    """

    def __init__(self, hessian: Hessian, sd: Array) -> None:
        super().__init__(hessian, sd)
        half = self.standardise(hessian.cross)
        self.coupling = self.from_standard(half) @ np.linalg.inv(hessian.axes)
        self.eigenvalues, vectors = np.linalg.eigh(hessian.fixed - half.T @ half)
        # A direction in which the likelihood is flat gets a huge variance, and so is noticed.
        vectors = hessian.axes @ vectors
        self.covariance = (vectors / np.maximum(np.abs(self.eigenvalues), 1e-9)) @ vectors.T

    def fixed_slope(self, fixed_slope: Array, effects_slope: Array) -> Array:
        """Return the gradient in the fixed parameters, where the effects move along with them."""
        return fixed_slope - effects_slope.ravel() @ self.coupling


def _cholesky(hessian: Hessian, precision: Array) -> Array:
    """Return the Cholesky factor of the band plus the precision of the prior.

    Where a session has next to no animals the likelihood can curve the wrong way, and Laplace's
    method would give its effect any variance at all. The diagonal is raised there, so that no
    variance is much more than twice the prior's.
    """
    band = np.array(hessian.band, float, order="F")
    if not precision.size:
        return band
    band[0] += precision + np.maximum(hessian.ridge - precision / 2, 0)
    for attempt in range(60):
        factor, failed = lapack.dpbtrf(band, lower=1)
        if not failed:
            break
        band[0] += precision * 2.0 ** (attempt - 2)
    return np.asarray(factor)
