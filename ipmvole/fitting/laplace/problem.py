"""This module fits the responses of the capture-recapture likelihood together."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import linalg

from ipmvole._types import Array
from ipmvole.fitting.laplace.approximation import averaged
from ipmvole.fitting.laplace.descent import MOST_STEPS, Descent, Iterate, Preconditioner, Start
from ipmvole.fitting.laplace.hessian import Hessian, Objective, Posterior
from ipmvole.fitting.likelihood.numbers import Numbers, first_exposure, next_exposure
from ipmvole.fitting.likelihood.parts import Part
from ipmvole.fitting.likelihood.predictors import Likelihood, Prediction, Predictors
from ipmvole.fitting.likelihood.soundness import require_young_juveniles, unsupported
from ipmvole.fitting.parameters import Coefficient
from ipmvole.fitting.regression.gams import capture_evidence
from ipmvole.fitting.terms.estimates import Fit, aicc
from ipmvole.fitting.terms.formula import Formula

_INFORMATION_PER_ROW = 0.08
"""This is a guess that only scales the optimiser's first steps."""
SADDLE = -1e-4
"""A Hessian with an eigenvalue below this is not that of a mode."""
_CLEARLY_WORSE, _PRECISION = 6.0, 1e-3
"""A model that loses by more AICc than the first is fitted only until what it could still gain
seems less than the second, as a share of that loss."""


@dataclass(frozen=True, eq=False)
class SessionEffects:
    """These are Normal effects of the step on the responses that are `varying`.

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
    """This is one fit. Its `estimate` has the coefficients, and then the parameters of its `parts`.

    Attributes:
        penalty: what the priors of the fixed parameters add to -2 log L.
        exposure: that of the entries, in a joint likelihood. Models that are compared share it.
        stabilised: the groups whose logits have the prior for rates at their boundary.
        rough: its search was cut short, mostly because it lost so clearly. Examining it
            completes the search.
        hessian, posterior: once examined, though the Hessian may be known before.
    """

    parts: frozenset[Part]
    effects: SessionEffects
    penalty: float
    exposure: Array | None = field(default=None, repr=False)
    stabilised: pd.DataFrame | None = None
    rough: bool = False
    hessian: Hessian | None = field(default=None, repr=False)
    posterior: Posterior | None = field(default=None, repr=False)
    preconditioner: Preconditioner | None = field(default=None, repr=False)

    def following(self, mode: "MultistateFit", fixed: Array, effects: Array) -> "MultistateFit":
        """Move this final fit as far as its joint `mode` must move to reach these values."""
        move = np.pad(fixed - mode.vector, (0, len(self.estimate) - len(fixed)))
        shift = effects - mode.effects.values
        return replace(
            self,
            estimate=dict(zip(self.estimate, (self.vector + move).tolist(), strict=True)),
            effects=replace(self.effects, values=self.effects.values + shift),
        )


class Multistate:
    """This is one study's likelihood, ready for any formulas over the given variables.

    Attributes:
        reach: the steps over which the effects of sessions bear on each other.
        first_parts: those of the starting model.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        sessions: pd.DataFrame,
        variables: Mapping[str, Collection[str]],
        borrow: bool = False,
        jobs: int = 1,
        first_parts: frozenset[Part] = frozenset(),
    ) -> None:
        self.likelihood, self.jobs, self.first_parts = likelihood, jobs, first_parts
        self.variables = variables
        self.layout = layout = likelihood.layout
        h = layout.histories
        rows = {
            "recapture": (h.step > h.step.min()) & h.open[h.home, h.step],
            "maturation": h.released & ~h.adult,
            "survival": h.released,
            "reproduction": h.adult,
            "fecundity": h.released & h.adult,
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
        # In a joint fit an animal links the steps from its entry on, not from its first capture.
        least = 8 if layout.scheme.joint else 4
        self.reach = int(np.clip(np.quantile(spans[spans > 0], 0.9), least, 12))

    def predictors(self, fit: MultistateFit) -> Predictors:
        return Predictors(
            self.likelihood, fit.formulas, fit.parts, fit.effects.varying, fit.exposure
        )

    def predict(self, fit: MultistateFit) -> tuple[Predictors, Prediction]:
        model = self.predictors(fit)
        return model, model.predict(fit.vector[: len(model.keys)], fit.effects.values)

    def residents(self, fit: MultistateFit) -> float:
        """Return the residents of a joint fit, summed over the steps."""
        return float(Numbers.of(*self.predict(fit)).by_slot.sum())

    def unsupported(self, fit: MultistateFit) -> str:
        """Say why the captures cannot support the numbers of a joint fit, if they cannot."""
        if fit.exposure is None:
            return ""
        return unsupported(Numbers.of(*self.predict(fit)), self.layout)

    def require_stages(self, fit: MultistateFit) -> None:
        """Raise a `MisreadStageError` if the hidden stage of this fit does not mean maturity."""
        if self.layout.scheme.hidden_stage:
            require_young_juveniles(Numbers.of(*self.predict(fit)), self.layout)

    def next_round(self, fit: MultistateFit, steps: int = MOST_STEPS) -> MultistateFit:
        """Fit the model again, with entries in proportion to the animals that this fit finds."""
        if fit.exposure is None:
            return fit
        exposure = next_exposure(*self.predict(fit))
        near = replace(fit, exposure=exposure, neg2_log_lik=np.inf, rough=True)
        new = self.fit(fit.formulas, near, steps=steps)
        return fit if fit.converged and not (new.converged or new.rough) else new

    def with_priors(
        self, model: Predictors, stabilised: pd.DataFrame | None
    ) -> tuple[Objective, Array, Array]:
        """Return the objective with the priors added, and the priors' mean and precision."""
        blocks = [
            self.evidence[name].prior_precision(design.formula, stabilised)
            for name, design in model.designs.items()
        ]
        means, sds = np.reshape(list(model.priors.values()), (-1, 3)).T[:2]
        precision = linalg.block_diag(*blocks, np.diag(sds**-2.0))
        mean = np.append(np.zeros(len(precision) - len(means)), means)

        def objective(fixed: Array, effects: Array) -> tuple[float, Array, Array]:
            value, fixed_slope, effects_slope = model.objective(fixed, effects)
            pull = precision @ (fixed - mean)
            return value + float((fixed - mean) @ pull) / 2, fixed_slope + pull, effects_slope

        return objective, mean, precision

    def _rough_information(self, model: Predictors) -> Array:
        """Guess the information in the fixed parameters from the numbers of rows alone."""
        grams = [self.evidence[name].gram(d.formula) for name, d in model.designs.items()]
        units = np.array([prior.unit for prior in model.priors.values()])
        others = np.diag(units**-2.0) * (~self.layout.histories.first).sum() / 4
        return _INFORMATION_PER_ROW * linalg.block_diag(*grams, others)

    def units(self, model: Predictors) -> Array:
        """Return by fixed parameter a change that matters about as much as 1 does in a logit."""
        largest = [np.abs(matrix).max(axis=(0, 1)) for matrix in model.matrices.values()]
        others = [prior.unit for prior in model.priors.values()]
        return np.append(1 / np.concatenate(largest).clip(1e-12), others)

    def _first_guess(self, model: Predictors, near: MultistateFit, prior: Array) -> Start:
        """Borrow a starting point and a Hessian from a similar model.

        The new columns are regressed on the old ones, which carries the old estimates and their
        information over. `prior` is the precision of the new model's priors.
        """
        assert near.preconditioner is not None
        maps, beyond = [], []
        for name, design in model.designs.items():
            evidence, old, new = self.evidence[name], near.formulas[name], design.formula
            maps.append(np.linalg.solve(evidence.gram(old), evidence.gram(old, new)))
            beyond.append(evidence.gram(new) - evidence.gram(new, old) @ maps[-1])
        old_keys = [key for key in near.estimate if not isinstance(key, Coefficient)]
        same = np.array([[old == new for new in model.priors] for old in old_keys], float)
        as_old = linalg.block_diag(*maps, same.reshape(len(old_keys), len(model.priors)))
        kept = np.array([key in model.priors or key not in old_keys for key in near.estimate])
        information = as_old[kept].T @ np.linalg.inv(
            near.preconditioner.covariance[np.ix_(kept, kept)]
        )

        rough = self._rough_information(model)
        added = np.array([key in model.priors and key not in old_keys for key in model.keys])
        guessed = information @ as_old[kept] + rough * np.where(added, 1, 1e-3)
        guessed += _INFORMATION_PER_ROW * linalg.block_diag(*beyond, 0 * np.eye(len(model.priors)))
        start = np.linalg.solve(guessed, information @ near.vector[kept])
        if all(near.formulas[name].terms <= d.formula.terms for name, d in model.designs.items()):
            start = np.array([near.estimate.get(key, 0.0) for key in model.keys])
        others = [near.estimate.get(key, each.mean) for key, each in model.priors.items()]
        start[len(start) - len(others) :] = others
        coupling, values = near.preconditioner.coupling, near.effects.values
        moved = coupling @ (as_old @ start - near.vector * as_old.any(1))
        values, smaller = values - moved.reshape(values.shape), len(start) < len(near.estimate)
        measured = smaller and near.converged
        return Start(
            start,
            values,
            guessed + prior,
            coupling @ as_old,
            near.preconditioner.effects,
            self.units(model),
            measured,
        )

    def _extension(
        self, model: Predictors, objective: Objective, near: MultistateFit
    ) -> tuple[Start, Hessian] | None:
        """If the model only adds columns to `near`, start there and measure the new columns.

        Columns such as season's compete with the session effects, which no guess would allow for.
        """
        added = [index for index, key in enumerate(model.keys) if key not in near.estimate]
        nested = len(model.keys) == len(near.estimate) + len(added)
        if near.hessian is None or near.posterior is None or not (added and nested):
            return None
        if not (near.converged and near.effects.varying) or model.keys[added[-1]] in model.priors:
            return None
        embedding = np.array([[old == new for old in near.estimate] for new in model.keys], float)
        rough, values = self._rough_information(model), near.effects.values
        point, more = embedding @ near.vector, np.diag(np.diag(rough) ** -0.5)[:, added]
        hessian = near.hessian.extended(objective, point, values, embedding, more)
        posterior = Posterior(hessian, near.effects.sd)
        precision = np.linalg.inv(posterior.covariance) + 1e-5 * rough
        return Start(
            point, values, precision, posterior.coupling, posterior, self.units(model), True
        ), hessian

    def fit(
        self,
        formulas: Mapping[str, Formula],
        near: MultistateFit | None = None,
        known: Callable[[Array], bool] | None = None,
        steps: int = MOST_STEPS,
        spread: Array | None = None,
    ) -> MultistateFit:
        """Find the mode of the model with these formulas, and the parts and variances of `near`.

        The search is given up, unconverged, where the fixed parameters are `known` already.
        It is cut short, and the fit is `rough`, after so many `steps`. With a `spread` of the
        effects, `[point, step, response]`, the log likelihood is averaged over it.
        """
        parts = near.parts if near else self.first_parts
        none = SessionEffects((), np.zeros(0), np.zeros((self.layout.histories.steps, 0)))
        effects = near.effects if near else none
        exposure = near.exposure if near else None
        if exposure is None and self.layout.scheme.joint:
            exposure = first_exposure(self.layout)
        model = Predictors(self.likelihood, formulas, parts, effects.varying, exposure)
        objective, mean, precision = self.with_priors(model, near.stabilised if near else None)
        objective = objective if spread is None else averaged(objective, spread)
        extension = self._extension(model, objective, near) if near else None
        if extension:
            start = extension[0]
        elif near and near.preconditioner and (near.converged or effects.varying):
            start = self._first_guess(model, near, precision)
        else:
            guess = self._rough_information(model) + precision
            of_effects = near.posterior if near else None
            point = near.vector if near and near.rough else mean
            start = Start(
                point,
                effects.values,
                guess,
                np.zeros((0, len(mean))),
                of_effects,
                self.units(model),
            )
        rows, count = int(self.layout.histories.released.sum()), len(mean) + len(effects.varying)

        def penalty(iterate: Iterate) -> float:
            return float((iterate.fixed - mean) @ precision @ (iterate.fixed - mean))

        def neg2_log_lik(iterate: Iterate) -> float:
            return 2 * iterate.value - penalty(iterate) + effects.log_det

        def loss(iterate: Iterate) -> float:
            return aicc(neg2_log_lik(iterate), count, rows) - (near.aicc if near else np.inf)

        def clearly_worse(iterate: Iterate) -> bool:
            least = max(_CLEARLY_WORSE, float(iterate.slope @ iterate.slope) / _PRECISION)
            return bool(effects.varying and start.measured and loss(iterate) > least)

        def enough(iterate: Iterate) -> bool:
            return clearly_worse(iterate) or bool(known and known(iterate.fixed))

        descent = Descent(objective, start, effects.sd, enough, steps)
        end, hessian = descent.end, None
        # Columns that do not pay for themselves seldom move the estimates far enough to matter.
        if extension and descent.quadratic and loss(end) > 0:
            level = -end.effects / effects.sd**2
            hessian = replace(extension[1], fixed_slope=0 * mean, effects_slope=level)
        return MultistateFit(
            designs=model.designs,
            estimate=dict(zip(model.keys, end.fixed.tolist(), strict=True)),
            neg2_log_lik=neg2_log_lik(end),
            rows=rows,
            parameters=count,
            converged=descent.converged or clearly_worse(end),
            parts=parts,
            penalty=penalty(end),
            exposure=exposure,
            effects=replace(effects, values=end.effects),
            stabilised=near.stabilised if near else None,
            rough=clearly_worse(end) or (steps < MOST_STEPS and not descent.converged),
            hessian=hessian,
            preconditioner=descent.preconditioner,
        )

    def complete(self, fit: MultistateFit) -> MultistateFit:
        """Finish a search that was cut short."""
        return self.fit(fit.formulas, fit) if fit.rough else fit

    def examine(self, fit: MultistateFit) -> MultistateFit:
        """Add the covariance matrix, from differences of the gradient, and each group's errors."""
        if fit.posterior is not None:
            return fit
        fit = self.complete(fit)
        hessian, effects = fit.hessian or self.hessian_at(fit, self.reach), fit.effects
        posterior = Posterior(hessian, effects.sd)
        if fit.converged and effects.varying and posterior.eigenvalues[0] <= SADDLE:
            # A band that is too narrow can make a mode look like a saddle.
            hessian = self.hessian_at(fit, 3 * self.reach)
            posterior = Posterior(hessian, effects.sd)
        covariance = posterior.covariance
        edges = np.cumsum([0, *(len(design.names) for design in fit.designs.values())])
        cells = [
            self.evidence[name].cell_errors(fit.formulas[name], covariance[low:high, low:high])
            for name, low, high in zip(fit.designs, edges, edges[1:], strict=False)
        ]
        slope = hessian.effects_slope + effects.values / effects.sd**2
        fixed_slope = posterior.fixed_slope(hessian.fixed_slope, slope)
        at_maximum = (
            posterior.eigenvalues[0] > SADDLE and fixed_slope @ covariance @ fixed_slope < 0.1
        )
        return replace(
            fit,
            converged=fit.converged and bool(at_maximum),
            covariance=covariance,
            cells=pd.concat(cells, ignore_index=True),
            hessian=hessian,
            posterior=posterior,
            preconditioner=Preconditioner.of(posterior),
        )

    def hessian_at(self, fit: MultistateFit, reach: int) -> Hessian:
        """Measure the Hessian. Effects over `reach` steps apart are taken to be unrelated."""
        model, effects = self.predictors(fit), fit.effects
        objective = self.with_priors(model, fit.stabilised)[0]
        axes = np.linalg.inv(np.linalg.cholesky(self._rough_information(model))).T
        return Hessian.at(objective, fit.vector, effects.values, effects.sd, axes, reach, self.jobs)

    def finish(self, fit: MultistateFit) -> MultistateFit:
        """Fit again with a weak prior on each rate that is at its boundary, if any is."""
        if fit.at_boundary.empty:
            return fit
        near = replace(fit, stabilised=fit.at_boundary, converged=False)
        final = self.examine(self.fit(fit.formulas, near))
        return replace(final, neg2_log_lik=fit.neg2_log_lik, cells=fit.cells)
