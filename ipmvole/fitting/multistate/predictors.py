"""From coefficients and session effects to the likelihood's tables of rates, and back again."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.fitting.curves import limits_under
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.multistate.likelihood.calendars import Calendars
from ipmvole.fitting.multistate.likelihood.mixture import Likelihood
from ipmvole.fitting.multistate.likelihood.points import Gather, Rates
from ipmvole.fitting.multistate.likelihood.unseen_mass import SummedMass, UnseenMass
from ipmvole.fitting.multistate.parts import Classes, NewAnimals, Part, priors_of
from ipmvole.fitting.multistate.step_kinds import StepKinds
from ipmvole.fitting.parameters import Key
from ipmvole.fitting.terms.design import Coding, Design, stage_columns
from ipmvole.fitting.terms.formula import Formula
from ipmvole.fitting.terms.logits import logistic
from ipmvole.fitting.terms.responses import MULTISTATE


class Layout:
    """A study's likelihood, and the rows of the model matrices that it needs.

    Points of one kind of step and one mass share a *cell*, which is a row of those matrices.

    Attributes:
        responses: those that are fitted.
        trapped: the occasions with trapping.
        interval: by point; None if all are one step.
        crossing: by point, the chance of maturing where size alone defines stage; else None.
    """

    def __init__(
        self,
        histories: Histories,
        sessions: pd.DataFrame,
        coding: Coding,
        variables: Mapping[str, Collection[str]],
        unseen: UnseenMass,
        crossing: Callable[[Array, IntArray], Array] | None = None,
    ) -> None:
        self.histories, self.coding, self.unseen = histories, coding, unseen
        self.responses = tuple(n for n in MULTISTATE if crossing is None or n != "maturation")
        over_a_step = {*variables["survival"], *variables.get("maturation", ())}
        self.kinds = StepKinds.of(histories, sessions, coding, over_a_step)
        slots, catching = np.flatnonzero(histories.open), np.zeros(histories.open.size, int)
        conditions = coding.at_steps(sessions, slots, {"phase", *variables["recapture"]})
        rows = np.hstack(list(conditions.values()))
        catching[slots] = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        calendars = Calendars(histories, self.kinds.of_slot, unseen.kinds, catching)
        self.likelihood = Likelihood(histories, calendars, unseen)
        self.occasions = occasions = calendars.occasions
        self.new, points = NewAnimals(histories, occasions), self.likelihood.points
        self.interval = None if histories.even else histories.interval.ravel()[points.slot]
        self.crossing = crossing(points.mass, points.slot)[None] if crossing else None
        pairs = np.column_stack([self.kinds.of_slot[points.slot], points.mass])
        self._cells, index = np.unique(pairs, axis=0, return_inverse=True)
        self.cell_of_point = Gather(index.ravel(), len(self._cells))
        self.step_of_point = Gather(points.step, histories.steps)
        self.trapped = np.flatnonzero(calendars.open)
        self.step_of_trapped = Gather(occasions.step[self.trapped], histories.steps)
        slots = (occasions.site * histories.steps + occasions.step)[self.trapped]
        self._when_trapped = coding.at_steps(sessions, slots, variables["recapture"])

    def matrix(self, response: str, design: Design) -> Array:
        """By stage, row and column. Recapture has a row for each of `trapped`, not each cell."""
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
        survival, maturation: per step, by stage and point. Maturation has the juvenile stage only.
        survives, matures: the same over the interval to the next step.
    """

    survival: Array
    maturation: Array
    survives: Array
    matures: Array
    classes: Classes

    @cached_property
    def rates(self) -> Rates:
        (young, old), matures = self.survives, self.matures[0]
        moves = np.array([young * (1 - matures), young * matures, old])
        return Rates(moves, logistic(self.classes.logit), self.classes.log_mixture)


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
        self.designs = {name: Design(formulas[name], layout.coding) for name in layout.responses}
        self._matrices = {name: layout.matrix(name, d) for name, d in self.designs.items()}
        self._edges = np.cumsum([len(design.names) for design in self.designs.values()])
        self.priors = priors_of(parts)
        self.keys: list[Key] = [key for name, d in self.designs.items() for key in d.keys(name)]
        self.keys += self.priors

    def predict(self, fixed: Array, effects: Array) -> Prediction:
        layout = self.layout
        *coefficients, others = np.split(fixed, self._edges)
        logits = {}
        for (name, matrix), values in zip(self._matrices.items(), coefficients, strict=True):
            logit = (matrix.reshape(-1, len(values)) @ values).reshape(len(matrix), -1)
            logits[name] = logit if name == "recapture" else layout.cell_of_point(logit)
        for name, effect in zip(self.varying, effects.T, strict=True):
            steps = layout.step_of_trapped if name == "recapture" else layout.step_of_point
            logits[name] += steps(effect)
        usual = np.full((2, layout.occasions.size), -np.inf)
        usual[:, layout.trapped] = logits["recapture"]
        classes = Classes(dict(zip(self.priors, others.tolist(), strict=True)), usual, layout.new)
        survival = survives = logistic(logits["survival"])
        maturation = logistic(logits["maturation"]) if layout.crossing is None else layout.crossing
        matures = maturation
        if layout.interval is not None:
            survives = survival**layout.interval
            if layout.crossing is None:
                matures = 1 - (1 - maturation) ** layout.interval
        return Prediction(survival, maturation, survives, matures, classes)

    def objective(self, fixed: Array, effects: Array) -> tuple[float, Array, Array]:
        """Minus the log likelihood, and its gradient in each argument."""
        layout, now = self.layout, self.predict(fixed, effects)
        evaluation = layout.likelihood.evaluate(now.rates)
        d = layout.likelihood.gradient(now.rates, evaluation)
        survives, matures, caught = now.survives, now.matures, now.rates.recapture
        interval = 1.0 if layout.interval is None else layout.interval
        d_stay, d_mature, d_adult = d.moves
        d_survival = np.array([d_stay + matures[0] * (d_mature - d_stay), d_adult])
        d_parts, d_recapture = now.classes.gradient(
            d.recapture * caught * (1 - caught), d.log_mixture
        )
        d_logits = {
            "recapture": d_recapture[:, layout.trapped],
            "maturation": interval
            * survives[0]
            * (d_mature - d_stay)
            * now.maturation
            * (1 - matures),
            "survival": interval * d_survival * survives * (1 - now.survival),
        }
        slopes, by_step = [], np.empty_like(effects)
        for name, matrix in self._matrices.items():
            d_logit, recapture = d_logits[name], name == "recapture"
            rows = d_logit if recapture else layout.cell_of_point.adjoint(d_logit)
            slopes.append(rows.ravel() @ matrix.reshape(rows.size, -1))
            if name in self.varying:
                steps = layout.step_of_trapped if recapture else layout.step_of_point
                by_step[:, self.varying.index(name)] = steps.adjoint(d_logit.sum(axis=0))
        return -evaluation.log_lik, -np.concatenate([*slopes, d_parts]), -by_step
