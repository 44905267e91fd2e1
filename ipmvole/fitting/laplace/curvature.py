"""The curvature of the likelihood in its fixed parameters and session effects, and the Normal
approximation to their posterior that follows from it.

Sessions further apart than most animals live have next to nothing to do with each other. So the
effects' block is a band, a few differences of the gradient measure all of it, and the work grows
linearly with the number of steps. Effects are flattened step by step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ipmvole._types import Array
from ipmvole.fitting.sharing import in_shares

Objective = Callable[[Array, Array], tuple[float, Array, Array]]
"""From fixed parameters and effects to minus a log likelihood, and its gradient in each."""
Move = tuple[Array | float, Array | float]
"""A direction in the fixed parameters and in the effects."""

_LABEL = "Finding standard errors"
_STEP = 1e-4
_LEAST_SHARE = 20
"""The evaluations that make it worth sending the likelihood to a worker."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """Second derivatives of an `Objective`, with the fixed parameters along the columns of `axes`.

    Attributes:
        fixed_slope, effects_slope: the first derivatives.
        fixed, cross, band: axes by axes; effects by axes; and the lower band of effects by effects.
        lift: what the band's diagonal lacks for the likelihood to be concave in the effects.
    """

    axes: Array
    fixed_slope: Array
    effects_slope: Array
    fixed: Array
    cross: Array
    band: Array
    lift: Array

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
    ) -> "Curvature":
        """Effects more than `reach` steps apart are taken to be unrelated."""
        combs = _combs(effects.shape, reach)
        moves = [(axis, 0.0) for axis in axes.T]
        moves += [(0.0, comb.reshape(effects.shape)) for comb in combs]
        slopes, of_fixed, of_effects = _differences(objective, fixed, effects, moves, jobs)
        second, cross = of_fixed[: len(axes)] @ axes, of_effects[: len(axes)].T
        band = _band(of_effects[len(axes) :], effects.shape, reach)
        lift = _lift(band, np.tile(sd, len(effects)))
        return cls(axes, *slopes, (second + second.T) / 2, cross, band, lift)

    def extended(
        self, objective: Objective, fixed: Array, effects: Array, embedding: Array, more: Array
    ) -> "Curvature":
        """That of a larger model at the same point, which only has to be measured along the `more`
        axes. `embedding` takes the present fixed parameters to those of that model."""
        moves = [(axis, 0.0) for axis in more.T]
        slopes, of_fixed, of_effects = _differences(objective, fixed, effects, moves)
        axes = np.hstack([embedding @ self.axes, more])
        mixed, own = np.hsplit(of_fixed @ axes, [len(self.axes)])
        second = np.block([[self.fixed, mixed.T], [mixed, (own + own.T) / 2]])
        cross = np.hstack([self.cross, of_effects.T])
        return Curvature(axes, *slopes, second, cross, self.band, self.lift)

    def keeping(self, responses: Sequence[int], sd: Array) -> "Curvature":
        """With only these columns of the effects, in rising order."""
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
            lift=_lift(band, np.tile(sd, steps)),
        )

    def pull_of(self, step: Array) -> Array:
        """What a step in the fixed parameters adds to the gradient in the effects."""
        return (self.cross @ np.linalg.solve(self.axes, step)).reshape(self.effects_slope.shape)


def _differences(
    objective: Objective, fixed: Array, effects: Array, moves: Sequence[Move], jobs: int = 1
) -> tuple[tuple[Array, Array], Array, Array]:
    """The gradients in the fixed parameters and in the effects; then, with a row for each move,
    how fast the one changes along it, and the other."""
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


def _combs(shape: tuple[int, ...], reach: int) -> Array:
    """By comb and effect. The teeth are so far apart that each effect answers to the nearest."""
    steps, width = shape
    period = min(2 * reach + 1, steps) * width
    return (np.arange(steps * width) % max(period, 1) == np.arange(period)[:, None]) * 1.0


def _band(products: Array, shape: tuple[int, ...], reach: int) -> Array:
    """The lower band of a symmetric matrix over effects, from its products with the `_combs`."""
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


def _lift(band: Array, scale: Array) -> Array:
    """A diagonal that outweighs the negative eigenvalues in each of some overlapping windows."""
    size, lift = band.shape[1], np.zeros(band.shape[1])
    span = min(2 * len(band), size)
    apart = np.abs(np.subtract.outer(np.arange(span), np.arange(span)))
    earlier = np.minimum.outer(np.arange(span), np.arange(span))
    padded = np.vstack([band, np.zeros((span, size))])
    for start in (*range(0, size - span, len(band)), size - span):
        rows = slice(start, start + span)
        window = padded[apart, start + earlier] * np.outer(scale[rows], scale[rows])
        values, vectors = np.linalg.eigh(window)
        needed = np.abs(vectors) @ (np.maximum(-values, 0) * np.abs(vectors).sum(axis=0))
        lift[rows] = np.maximum(lift[rows], needed / scale[rows] ** 2)
    return lift


class Effects:
    """The Normal distribution of the effects given the fixed parameters, under a prior of SD `sd`.

    Attributes:
        log_det: of their precision relative to their prior, as Laplace's method needs it.
    """

    def __init__(self, curvature: Curvature, sd: Array) -> None:
        self.shape = curvature.effects_slope.shape
        precision = np.tile(sd**-2.0, self.shape[0])
        self._factor = _cholesky(curvature, precision)
        self.log_det = float((2 * np.log(self._factor[0]) - np.log(precision)).sum())

    def _divide(self, values: Array, transposed: bool) -> Array:
        if not values.size:
            return values
        columns = np.asarray(values, float).reshape(len(values), -1)
        solved, _ = lapack.dtbtrs(self._factor, columns, uplo="L", trans="T" if transposed else "N")
        return solved.reshape(values.shape)

    def spread(self, noise: Array) -> Array:
        """From standard Normal noise to the effects' deviations, given the fixed parameters."""
        return self._divide(noise, transposed=True)

    def spread_adjoint(self, slope: Array) -> Array:
        return self._divide(slope, transposed=False)

    def solve(self, slope: Array) -> Array:
        return self.spread(self.spread_adjoint(slope))

    def variances(self, reach: int) -> Array:
        products = self.solve(_combs(self.shape, 3 * reach).T).T
        return _band(products, self.shape, 3 * reach)[0].reshape(self.shape)


class Posterior(Effects):
    """The joint Normal distribution of the effects and the fixed parameters.

    Attributes:
        covariance: of the fixed parameters, with the effects integrated out.
        coupling: by effect and fixed parameter, how the effect's mean falls as that rises.
        eigenvalues: of the fixed parameters' precision along the axes; negative at a saddle.
    """

    def __init__(self, curvature: Curvature, sd: Array) -> None:
        super().__init__(curvature, sd)
        half = self.spread_adjoint(curvature.cross)
        self.coupling = self.spread(half) @ np.linalg.inv(curvature.axes)
        self.eigenvalues, vectors = np.linalg.eigh(curvature.fixed - half.T @ half)
        # A direction without curvature gets a huge variance, and so shows up in the groups' errors.
        vectors = curvature.axes @ vectors
        self.covariance = (vectors / np.maximum(np.abs(self.eigenvalues), 1e-9)) @ vectors.T

    def fixed_slope(self, fixed_slope: Array, effects_slope: Array) -> Array:
        """The gradient in the fixed parameters when the effects follow them."""
        return fixed_slope - effects_slope.ravel() @ self.coupling


def _cholesky(curvature: Curvature, precision: Array) -> Array:
    """Of the band plus the prior's precision.

    Where a session has next to no animals the likelihood can curve the wrong way, and Laplace's
    method would give its effect any variance at all. The band is lifted there, so that no variance
    is much more than twice the prior's.
    """
    band = np.array(curvature.band, float, order="F")
    if not precision.size:
        return band
    band[0] += precision + np.maximum(curvature.lift - precision / 2, 0)
    for attempt in range(60):
        factor, failed = lapack.dpbtrf(band, lower=1)
        if not failed:
            break
        band[0] += precision * 2.0 ** (attempt - 2)
    return np.asarray(factor)
