"""Fitting survival, maturation and recapture together, by maximum likelihood."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from ipmvole._types import Array
from ipmvole.fitting.multistate.curvature import Curvature, Objective, Posterior
from ipmvole.fitting.multistate.parts import Part
from ipmvole.fitting.multistate.predictors import Layout, Predictors
from ipmvole.fitting.parameters import Scalar
from ipmvole.fitting.regression.gams import capture_evidence
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.formula import Formula

_INFORMATION_PER_ROW = 0.08
"""A guess that only scales the optimiser's first steps."""


@dataclass(frozen=True, eq=False)
class SessionEffects:
    """Normal effects of the step on the logits of the responses that are `varying`.

    Attributes:
        sd: by response.
        values: by step and response.
        log_det: Laplace's term in -2 log L. Models that are compared share it, as they share `sd`.
    """

    varying: tuple[str, ...]
    sd: Array
    values: Array
    log_det: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class MultistateFit(Fit):
    """`estimate` has the coefficients and then the parameters of the `parts`.

    Attributes:
        penalty: what the priors of the fixed parameters add to -2 log L.
        stabilised: the groups whose logits have the prior for rates at their boundary.
        curvature, posterior: once examined.
    """

    parts: frozenset[Part]
    effects: SessionEffects
    penalty: float
    stabilised: pd.DataFrame | None = None
    curvature: Curvature | None = field(default=None, repr=False)
    posterior: Posterior | None = field(default=None, repr=False)


class Multistate:
    """One study's likelihood, ready for any formulas over the variables it was prepared for.

    Attributes:
        reach: the steps over which the effects of sessions bear on each other.
    """

    def __init__(
        self,
        layout: Layout,
        sessions: pd.DataFrame,
        variables: Mapping[str, Collection[str]],
        borrow: bool = False,
    ) -> None:
        self.layout, h = layout, layout.histories
        rows = {
            "recapture": (h.step > h.step.min()) & h.open[h.home, h.step],
            "maturation": h.released & ~h.adult,
            "survival": h.released,
        }
        self.evidence = {
            name: capture_evidence(
                name,
                h,
                np.flatnonzero(rows[name]),
                sessions,
                layout.coding,
                variables[name],
                borrow,
            )
            for name in layout.responses
        }
        spans = h.step[h.last] - h.step[h.first]
        self.reach = int(np.clip(np.quantile(spans[spans > 0], 0.9), 4, 12))

    def predictors(self, fit: MultistateFit) -> Predictors:
        return Predictors(self.layout, fit.formulas, fit.parts, fit.effects.varying)

    def with_priors(
        self, model: Predictors, stabilised: pd.DataFrame | None
    ) -> tuple[Objective, Array, Array]:
        """The objective with the fixed parameters' priors, and those priors' mean and precision."""
        blocks = [
            self.evidence[name].prior_precision(design.formula, stabilised)
            for name, design in model.designs.items()
        ]
        means, sds = np.reshape(list(model.priors.values()), (-1, 2)).T
        precision = linalg.block_diag(*blocks, np.diag(sds**-2.0))
        mean = np.append(np.zeros(len(precision) - len(means)), means)

        def objective(fixed: Array, effects: Array) -> tuple[float, Array, Array]:
            value, fixed_slope, effects_slope = model.objective(fixed, effects)
            pull = precision @ (fixed - mean)
            return value + float((fixed - mean) @ pull) / 2, fixed_slope + pull, effects_slope

        return objective, mean, precision

    def _rough_information(self, model: Predictors) -> Array:
        grams = [self.evidence[name].gram(d.formula) for name, d in model.designs.items()]
        others = np.eye(len(model.priors)) * (~self.layout.histories.first).sum() / 4
        return _INFORMATION_PER_ROW * linalg.block_diag(*grams, others)

    def _first_guess(self, model: Predictors, near: MultistateFit) -> tuple[Array, Array, Array]:
        """Parameters and their information, borrowed from a similar model, and the linear map
        from this model's parameters to that one's."""
        assert near.covariance is not None
        maps, beyond = [], []
        for name, design in model.designs.items():
            evidence, old, new = self.evidence[name], near.formulas[name], design.formula
            maps.append(np.linalg.solve(evidence.gram(old), evidence.gram(old, new)))
            beyond.append(evidence.gram(new) - evidence.gram(new, old) @ maps[-1])
        old_keys = [key for key in near.estimate if isinstance(key, Scalar)]
        same = np.array([[old == new for new in model.priors] for old in old_keys], float)
        as_old = linalg.block_diag(*maps, same.reshape(len(old_keys), len(model.priors)))
        kept = np.array([key in model.priors or key not in old_keys for key in near.estimate])
        information = as_old[kept].T @ np.linalg.inv(near.covariance[np.ix_(kept, kept)])

        rough = self._rough_information(model)
        added = np.array([key in model.priors and key not in old_keys for key in model.keys])
        hessian = information @ as_old[kept] + rough * np.where(added, 1, 1e-3)
        hessian += _INFORMATION_PER_ROW * linalg.block_diag(*beyond, 0 * np.eye(len(model.priors)))
        start = np.linalg.solve(hessian, information @ near.vector[kept])
        others = [near.estimate.get(key, prior.mean) for key, prior in model.priors.items()]
        start[len(start) - len(others) :] = others
        return start, hessian, as_old

    def fit(
        self,
        formulas: Mapping[str, Formula],
        near: MultistateFit | None = None,
        known: Callable[[Array], bool] | None = None,
    ) -> MultistateFit:
        """With the parts and the session variances of `near`, which has been examined.

        The search is given up, unconverged, where the fixed parameters are `known` already.
        """
        parts = near.parts if near else frozenset()
        none = SessionEffects((), np.zeros(0), np.zeros((self.layout.histories.steps, 0)))
        effects = near.effects if near else none
        model = Predictors(self.layout, formulas, parts, effects.varying)
        objective, mean, precision = self.with_priors(model, near.stabilised if near else None)
        start, hessian, centre = mean, self._rough_information(model), effects.values.ravel()
        coupling = np.zeros((centre.size, len(start)))
        posterior = near.posterior if near else None
        if near and posterior and (near.converged or effects.varying):
            start, hessian, as_old = self._first_guess(model, near)
            coupling = posterior.coupling @ as_old
            centre = centre - posterior.coupling @ (as_old @ start - near.vector * as_old.any(1))

        # The search is in coordinates in which the curvature is about 1 in every direction.
        axes, size = np.linalg.inv(np.linalg.cholesky(hessian + precision)).T, len(start)

        def unwhiten(point: Array) -> tuple[Array, Array]:
            shift = axes @ point[:size]
            values = (
                centre - coupling @ shift + (posterior.spread(point[size:]) if posterior else 0)
            )
            return start + shift, values.reshape(effects.values.shape)

        def whitened(point: Array) -> tuple[float, Array]:
            fixed, values = unwhiten(point)
            value, fixed_slope, slope = objective(fixed, values)
            value += ((values / effects.sd) ** 2).sum() / 2
            slope = (slope + values / effects.sd**2).ravel()
            fixed_slope = (fixed_slope - slope @ coupling) @ axes
            return value, np.append(
                fixed_slope, posterior.spread_adjoint(slope) if posterior else []
            )

        def give_up(xk: Array) -> None:
            if known is not None and known(start + axes @ xk[:size]):
                raise StopIteration

        # The tolerances are in standard errors, roughly.
        origin = np.zeros(size + centre.size)
        if effects.varying:
            result = optimize.minimize(
                whitened,
                origin,
                jac=True,
                method="L-BFGS-B",
                callback=give_up,
                options={"gtol": 1e-2, "ftol": 0.0, "maxcor": 30, "maxfun": 400},
            )
        else:
            result = optimize.minimize(
                whitened, origin, jac=True, method="BFGS", callback=give_up, options={"gtol": 1e-3}
            )
        fixed, values = unwhiten(result.x)
        penalty = float((fixed - mean) @ precision @ (fixed - mean))
        tolerance = 0.05 if effects.varying else 0.01
        return MultistateFit(
            designs=model.designs,
            estimate=dict(zip(model.keys, fixed.tolist(), strict=True)),
            neg2_log_lik=float(2 * result.fun - penalty + effects.log_det),
            rows=int(self.layout.histories.released.sum()),
            parameters=size + len(effects.varying),
            converged=bool(np.isfinite(result.fun) and np.abs(result.jac).max() < tolerance),
            parts=parts,
            penalty=penalty,
            effects=replace(effects, values=values),
            stabilised=near.stabilised if near else None,
        )

    def examine(self, fit: MultistateFit) -> MultistateFit:
        """Add the covariance matrix, from differences of the gradient, and each group's errors."""
        if fit.posterior is not None:
            return fit
        model, effects = self.predictors(fit), fit.effects
        objective = self.with_priors(model, fit.stabilised)[0]
        axes = np.linalg.inv(np.linalg.cholesky(self._rough_information(model))).T
        curvature = Curvature.at(
            objective, fit.vector, effects.values, effects.sd, axes, self.reach
        )
        posterior = Posterior(curvature, effects.sd)
        covariance = posterior.covariance
        edges = np.cumsum([0, *(len(design.names) for design in fit.designs.values())])
        cells = [
            self.evidence[name].cell_errors(fit.formulas[name], covariance[low:high, low:high])
            for name, low, high in zip(fit.designs, edges, edges[1:], strict=False)
        ]
        slope = curvature.effects_slope + effects.values / effects.sd**2
        fixed_slope = posterior.fixed_slope(curvature.fixed_slope, slope)
        at_maximum = (
            posterior.eigenvalues[0] > -1e-4 and fixed_slope @ covariance @ fixed_slope < 0.1
        )
        return replace(
            fit,
            converged=fit.converged and bool(at_maximum),
            covariance=covariance,
            cells=pd.concat(cells, ignore_index=True),
            curvature=curvature,
            posterior=posterior,
        )

    def finish(self, fit: MultistateFit) -> MultistateFit:
        if fit.at_boundary.empty:
            return fit
        near = replace(fit, stabilised=fit.at_boundary, converged=False)
        final = self.examine(self.fit(fit.formulas, near))
        return replace(final, neg2_log_lik=fit.neg2_log_lik, cells=fit.cells)
