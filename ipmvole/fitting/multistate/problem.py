"""Fitting survival, maturation and recapture together, by maximum likelihood."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.curves import limits_under
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood import Likelihood
from ipmvole.fitting.multistate.step_kinds import StepKinds
from ipmvole.fitting.multistate.unseen_mass import CarriedMass, SummedMass
from ipmvole.fitting.regression.gams import capture_evidence
from ipmvole.fitting.terms.design import Coding, Design, stage_columns
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.formula import Formula
from ipmvole.fitting.terms.responses import MULTISTATE

Objective = Callable[[Array], tuple[float, Array]]

_INFORMATION_PER_ROW = 0.08
"""A guess that only scales the optimiser's first steps."""


class Multistate:
    """One study's likelihood, ready for any formulas over the variables it was prepared for."""

    def __init__(
        self,
        histories: Histories,
        sessions: pd.DataFrame,
        coding: Coding,
        variables: Mapping[str, Collection[str]],
        kinds: StepKinds,
        unseen: CarriedMass | SummedMass,
    ) -> None:
        self.histories, self.coding, self.kinds, self.unseen = histories, coding, kinds, unseen
        self.likelihood = Likelihood(histories, kinds.of_step, unseen)
        rows = {
            "recapture": histories.step > histories.step.min(),
            "maturation": histories.released & ~histories.adult,
            "survival": histories.released,
        }
        self.evidence = {
            name: capture_evidence(
                name, histories, np.flatnonzero(rows[name]), sessions, coding, variables[name]
            )
            for name in MULTISTATE
        }
        self._trapped = np.flatnonzero(histories.trapped)
        self._when_trapped = coding.at_steps(sessions, self._trapped, variables["recapture"])

    def _matrices(self, formulas: Mapping[str, Formula], likelihood: Likelihood) -> list[Array]:
        """The model matrices of recapture, maturation and survival; juveniles' rows first."""
        kind, mass = likelihood.point_kind, likelihood.point_mass
        at_points = {name: values[kind] for name, values in self.kinds.conditions.items()}

        def rows(response: str, adult: bool) -> Array:
            design, stage = Design(formulas[response], self.coding), {"stage": stage_columns(adult)}
            if response == "recapture":
                return design.matrix(np.zeros(len(self._trapped)), self._when_trapped | stage)
            limits = limits_under(design.formula, self.kinds.limits)[kind, int(adult)]
            # A carried mass is one that was seen, though perhaps in another phase or stage.
            held = np.clip(mass, *limits.T) if isinstance(self.unseen, SummedMass) else mass
            return design.matrix(held, at_points | stage)

        return [
            np.vstack([rows("recapture", False), rows("recapture", True)]),
            rows("maturation", False),
            np.vstack([rows("survival", False), rows("survival", True)]),
        ]

    def _rates(self, matrices: list[Array], coefficients: Array) -> tuple[Array, Array, Array]:
        parts = np.split(coefficients, np.cumsum([matrix.shape[1] for matrix in matrices[:2]]))
        caught, maturation, survival = (expit(x @ b) for x, b in zip(matrices, parts, strict=True))
        recapture = np.zeros((self.histories.steps, 2))
        recapture[self._trapped] = caught.reshape(2, -1).T
        return recapture, maturation, survival.reshape(2, -1)

    def objective(self, formulas: Mapping[str, Formula]) -> Objective:
        """The function from coefficients to minus the log likelihood and its gradient."""
        matrices = self._matrices(formulas, self.likelihood)

        def evaluate(coefficients: Array) -> tuple[float, Array]:
            recapture, maturation, survival = self._rates(matrices, coefficients)
            result = self.likelihood.evaluate(_moves(maturation, survival), recapture)
            d_stay, d_mature, d_adult = result.d_moves
            d_survival = np.array([d_stay + maturation * (d_mature - d_stay), d_adult])
            by_logit = (
                (result.d_recapture * recapture * (1 - recapture))[self._trapped].T.ravel(),
                survival[0] * (d_mature - d_stay) * maturation * (1 - maturation),
                (d_survival * survival * (1 - survival)).ravel(),
            )
            slopes = [d @ matrix for d, matrix in zip(by_logit, matrices, strict=True)]
            return -result.log_lik, -np.concatenate(slopes)

        return evaluate

    def chance_seen_again(self, fit: Fit) -> Array:
        """For each capture of known mass, the chance of a later one; else NaN."""
        alone = replace(self.histories, animal=np.arange(len(self.histories.step)))
        likelihood = Likelihood(alone, self.kinds.of_step, self.unseen)
        matrices = self._matrices(fit.formulas, likelihood)
        recapture, maturation, survival = self._rates(matrices, fit.vector)
        never = likelihood.evaluate(_moves(maturation, survival), recapture).chances
        chance = np.full(len(alone.step), np.nan)
        chance[likelihood.cut.begin[likelihood.known]] = 1 - never[likelihood.known]
        return chance

    def _penalised(
        self, formulas: Mapping[str, Formula], boundary: pd.DataFrame | None = None
    ) -> tuple[Objective, Array]:
        objective = self.objective(formulas)
        prior = linalg.block_diag(
            *(self.evidence[name].prior_precision(formulas[name], boundary) for name in MULTISTATE)
        )

        def penalised(coefficients: Array) -> tuple[float, Array]:
            value, slope = objective(coefficients)
            return value + coefficients @ prior @ coefficients / 2, slope + prior @ coefficients

        return penalised, prior

    def _first_guess(
        self, formulas: Mapping[str, Formula], near: Fit | None
    ) -> tuple[Array, Array]:
        """Coefficients and a Hessian to start from, borrowed from a similar model if any."""
        new = [self.evidence[name].matrix(formulas[name]) for name in MULTISTATE]
        rough = _INFORMATION_PER_ROW * linalg.block_diag(*(x.T @ x for x in new))
        if near is None or near.covariance is None or not near.converged:
            return np.zeros(len(rough)), rough
        old = [self.evidence[name].matrix(near.formulas[name]) for name in MULTISTATE]
        maps = [np.linalg.solve(o.T @ o, o.T @ x) for o, x in zip(old, new, strict=True)]
        beyond = [x - o @ a for o, x, a in zip(old, new, maps, strict=True)]
        as_old, information = linalg.block_diag(*maps), np.linalg.inv(near.covariance)
        hessian = as_old.T @ information @ as_old + 1e-3 * rough
        hessian += _INFORMATION_PER_ROW * linalg.block_diag(*(x.T @ x for x in beyond))
        return np.linalg.solve(hessian, as_old.T @ information @ near.vector), hessian

    def fit(
        self,
        formulas: Mapping[str, Formula],
        near: Fit | None = None,
        boundary: pd.DataFrame | None = None,
    ) -> Fit:
        penalised, prior = self._penalised(formulas, boundary)
        start, hessian = self._first_guess(formulas, near)
        axes = np.linalg.inv(np.linalg.cholesky(hessian + prior)).T

        def whitened(point: Array) -> tuple[float, Array]:
            value, slope = penalised(start + axes @ point)
            return value, slope @ axes

        # The tolerance is in standard errors, roughly.
        result = optimize.minimize(
            whitened, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 1e-3}
        )
        estimate = start + axes @ result.x
        designs = {name: Design(formulas[name], self.coding) for name in MULTISTATE}
        keys = [key for name, design in designs.items() for key in design.keys(name)]
        return Fit(
            designs=designs,
            estimate=dict(zip(keys, estimate.tolist(), strict=True)),
            neg2_log_lik=float(2 * result.fun - estimate @ prior @ estimate),
            rows=int(self.histories.released.sum()),
            parameters=len(estimate),
            converged=bool(np.isfinite(result.fun) and np.abs(result.jac).max() < 1e-2),
        )

    def examine(self, fit: Fit, boundary: pd.DataFrame | None = None) -> Fit:
        """Add the covariance matrix, from differences of the gradient, and each group's errors."""
        penalised, _ = self._penalised(fit.formulas, boundary)
        estimate = fit.vector
        axes = np.linalg.inv(np.linalg.cholesky(self._first_guess(fit.formulas, None)[1])).T
        slope = penalised(estimate)[1]
        hessian = np.array([penalised(estimate + 1e-4 * axis)[1] - slope for axis in axes.T]) @ axes
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2e-4)
        # A direction without curvature gets a huge variance, and so shows up in the groups' errors.
        vectors = axes @ vectors
        covariance = (vectors / np.maximum(np.abs(values), 1e-9)) @ vectors.T
        edges = np.cumsum([0, *(len(design.names) for design in fit.designs.values())])
        cells = [
            self.evidence[name].cell_errors(fit.formulas[name], covariance[low:high, low:high])
            for name, low, high in zip(MULTISTATE, edges, edges[1:], strict=False)
        ]
        at_maximum = values[0] > -1e-4 and slope @ covariance @ slope < 0.1
        return replace(
            fit,
            converged=fit.converged and bool(at_maximum),
            covariance=covariance,
            cells=pd.concat(cells, ignore_index=True),
        )

    def finish(self, fit: Fit) -> Fit:
        if fit.at_boundary.empty:
            return fit
        final = self.examine(self.fit(fit.formulas, None, fit.at_boundary), fit.at_boundary)
        return replace(final, neg2_log_lik=fit.neg2_log_lik, cells=fit.cells)


def _moves(maturation: Array, survival: Array) -> Array:
    return np.array([survival[0] * (1 - maturation), survival[0] * maturation, survival[1]])
