"""From coefficients and session effects to the likelihood's tables of rates, and back again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.curves import limits_under
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood.mixture import Likelihood
from ipmvole.fitting.multistate.likelihood.points import Gather, Rates
from ipmvole.fitting.multistate.likelihood.unseen_mass import SummedMass, UnseenMass
from ipmvole.fitting.multistate.parts import Classes, NewAnimals, Part, priors_of
from ipmvole.fitting.multistate.step_kinds import StepKinds
from ipmvole.fitting.parameters import Key
from ipmvole.fitting.terms.design import Coding, Design, stage_columns
from ipmvole.fitting.terms.formula import Formula
from ipmvole.fitting.terms.responses import MULTISTATE


class Layout:
    """A study's likelihood, and the rows of the model matrices that it needs.

    Points of one kind of step and one mass share a *cell*, which is a row of those matrices.
    """

    def __init__(
        self,
        histories: Histories,
        sessions: pd.DataFrame,
        coding: Coding,
        variables: Mapping[str, Collection[str]],
        unseen: UnseenMass,
    ) -> None:
        self.histories, self.coding, self.unseen = histories, coding, unseen
        self.likelihood, self.new = Likelihood(histories, unseen), NewAnimals(histories)
        over_a_step = {*variables["survival"], *variables["maturation"]}
        self.kinds = StepKinds.of(histories, sessions, coding, over_a_step)
        points = self.likelihood.points
        pairs = np.column_stack([self.kinds.of_step[points.step], points.mass])
        self._cells, index = np.unique(pairs, axis=0, return_inverse=True)
        self.cell_of_point = Gather(index.ravel(), len(self._cells))
        self.step_of_point = Gather(points.step, histories.steps)
        self.trapped = np.flatnonzero(histories.trapped)
        self._when_trapped = coding.at_steps(sessions, self.trapped, variables["recapture"])

    def matrix(self, response: str, design: Design) -> Array:
        """By stage, row and column. Recapture has a row for each trapped step, not each cell."""
        kind, mass = self._cells[:, 0].astype(int), self._cells[:, 1]
        at_cells = {name: values[kind] for name, values in self.kinds.conditions.items()}

        def rows(adult: bool) -> Array:
            stage = {"stage": stage_columns(adult)}
            if response == "recapture":
                return design.matrix(np.zeros(len(self.trapped)), self._when_trapped | stage)
            low, high = limits_under(design.formula, self.kinds.limits)[kind, int(adult)].T
            # A carried mass is one that was seen, though perhaps in another phase or stage.
            held = np.clip(mass, low, high) if isinstance(self.unseen, SummedMass) else mass
            return design.matrix(held, at_cells | stage)

        return np.array([rows(False)] if response == "maturation" else [rows(False), rows(True)])


@dataclass(frozen=True, eq=False)
class Prediction:
    """The rates at some values of the parameters.

    Attributes:
        survival, maturation: by stage and point. Maturation has the juvenile stage only.
    """

    survival: Array
    maturation: Array
    classes: Classes
    rates: Rates


class Predictors:
    """One model. Its parameters are `fixed`, in the order of `keys`, and `effects`, which are by
    step and by each of the responses that are `varying` between sessions."""

    def __init__(
        self,
        layout: Layout,
        formulas: Mapping[str, Formula],
        parts: Collection[Part] = (),
        varying: Sequence[str] = (),
    ) -> None:
        self.layout, self.varying = layout, list(varying)
        self.designs = {name: Design(formulas[name], layout.coding) for name in MULTISTATE}
        self._matrices = {name: layout.matrix(name, d) for name, d in self.designs.items()}
        self._edges = np.cumsum([len(design.names) for design in self.designs.values()])
        self.priors = priors_of(parts)
        self.keys: list[Key] = [key for name, d in self.designs.items() for key in d.keys(name)]
        self.keys += self.priors

    def predict(self, fixed: Array, effects: Array) -> Prediction:
        layout, steps = self.layout, self.layout.histories.steps
        *coefficients, others = np.split(fixed, self._edges)
        logits = {}
        for (name, matrix), values in zip(self._matrices.items(), coefficients, strict=True):
            logit = matrix @ values
            logits[name] = logit if name == "recapture" else layout.cell_of_point(logit)
        for name, effect in zip(self.varying, effects.T, strict=True):
            rows = layout.trapped if name == "recapture" else layout.step_of_point.index
            logits[name] += effect[rows]
        by_step = np.full((2, steps + 1), -np.inf)
        by_step[:, layout.trapped] = logits["recapture"]
        classes = Classes(dict(zip(self.priors, others.tolist(), strict=True)), by_step, layout.new)
        survival, maturation = expit(logits["survival"]), expit(logits["maturation"])
        matures = survival[0] * maturation[0]
        moves = np.array([survival[0] * (1 - maturation[0]), matures, survival[1]])
        rates = Rates(moves, expit(classes.logit), classes.log_mixture)
        return Prediction(survival, maturation, classes, rates)

    def objective(self, fixed: Array, effects: Array) -> tuple[float, Array, Array]:
        """Minus the log likelihood, and its gradient in each argument."""
        layout, now = self.layout, self.predict(fixed, effects)
        evaluation = layout.likelihood.evaluate(now.rates)
        d = layout.likelihood.gradient(now.rates, evaluation)
        survival, maturation, caught = now.survival, now.maturation, now.rates.recapture
        d_stay, d_mature, d_adult = d.moves
        d_survival = np.array([d_stay + maturation[0] * (d_mature - d_stay), d_adult])
        d_parts, d_recapture = now.classes.gradient(
            d.recapture * caught * (1 - caught), d.log_mixture
        )
        d_logits = {
            "recapture": d_recapture[:, :-1],
            "maturation": survival[0] * (d_mature - d_stay) * maturation * (1 - maturation),
            "survival": d_survival * survival * (1 - survival),
        }
        slopes, by_step = [], np.empty_like(effects)
        for name, matrix in self._matrices.items():
            d_logit, recapture = d_logits[name], name == "recapture"
            rows = (
                d_logit[:, layout.trapped] if recapture else layout.cell_of_point.adjoint(d_logit)
            )
            slopes.append(np.tensordot(rows, matrix))
            if name in self.varying:
                both = d_logit.sum(axis=0)
                summed = both if recapture else layout.step_of_point.adjoint(both)
                by_step[:, self.varying.index(name)] = summed
        return -evaluation.log_lik, -np.concatenate([*slopes, d_parts]), -by_step
