"""This module turns parameters into tables of chances, and expected counts into gradients."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.curves import limits_under
from ipmvole.fitting.likelihood.classes import Classes
from ipmvole.fitting.likelihood.compiled.arrays import Chances, Counts
from ipmvole.fitting.likelihood.entry.first_capture import FirstCapture, NewAnimals
from ipmvole.fitting.likelihood.entry.sources import IMMIGRATION, Entry, Sources
from ipmvole.fitting.likelihood.observation import Observation, Rows
from ipmvole.fitting.likelihood.parts import OF_CLASSES, VISITORS, Part, Prior, priors_of
from ipmvole.fitting.likelihood.states import States
from ipmvole.fitting.likelihood.study.indexing import Gather
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.likelihood.study.step_kinds import StepKinds
from ipmvole.fitting.likelihood.study.unseen_mass import SummedMass
from ipmvole.fitting.likelihood.transition import Transition, moves_of
from ipmvole.fitting.parameters import Key, Scalar
from ipmvole.fitting.terms.design import Design, distinct_rows, stage_columns
from ipmvole.fitting.terms.formula import MASS_VARIABLES, Formula

_STAGES_OF = {"maturation": (False,), "reproduction": (True,), "fecundity": (True,)}
"""For the responses that are not of both stages, this says whether they are of adults."""


class Cells:
    """These are the distinct rows of one response's model matrices.

    Each is a kind of step together with a mass.

    Attributes:
        at_cells, at_steps: take a table by cell, or by step, to one by point; for fecundity, to one
            by slot.
    """

    def __init__(self, layout: Layout, response: str, kinds: StepKinds) -> None:
        self._layout, self._response, self._kinds = layout, response, kinds
        slot, mass = layout.slot, layout.mass
        if response == "fecundity":
            slot, mass = np.arange(len(kinds.of_slot)), np.zeros(len(kinds.of_slot))
        first, index = distinct_rows(kinds.of_slot[slot], mass)
        self._kind, self._mass = kinds.of_slot[slot][first], mass[first]
        steps = layout.histories.steps
        self.at_cells, self.at_steps = Gather(index, len(first)), Gather(slot % steps, steps)

    def matrix(self, design: Design) -> Array:
        """Return the model matrix, `[stage, cell, column]`.

        Beyond the masses that were seen in a stage, its curve is level.
        """
        kinds, matrices = self._kinds, []
        conditions = {name: values[self._kind] for name, values in kinds.conditions.items()}
        for adult in _STAGES_OF.get(self._response, (False, True)):
            mass = self._mass
            # A carried mass is one that was seen, though perhaps in another phase or stage.
            if isinstance(self._layout.unseen, SummedMass):
                limits = limits_under(design.formula, kinds.limits)[self._kind, int(adult)]
                mass = np.clip(mass, *limits.T)
            matrices.append(design.matrix(mass, conditions | {"stage": stage_columns(adult)}))
        return np.array(matrices)


class Likelihood:
    """This holds what all the models of one study share.

    Attributes:
        first_state: `[animal, state]`. Where it is not None, the shares of the states at first
            capture are taken to be these.
    """

    def __init__(self, layout: Layout, first_state: Array | None = None) -> None:
        self.layout, self.first_state = layout, first_state
        self.rows, self.new = Rows(layout), NewAnimals(layout)
        self.cells = {name: Cells(layout, name, kinds) for name, kinds in layout.kinds.items()}

    def may_vary(self, parts: Collection[Part]) -> tuple[str, ...]:
        """Return the responses that can have session effects."""
        return (*self.layout.responses, *[IMMIGRATION] * (Part.IMMIGRANTS in parts))


class Predictors:
    """This is one model, with its formulas and parts.

    Its parameters are `fixed`, in the order of `keys`, and `effects`, `[step, response]`, for the
    responses that are `varying` between sessions.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        formulas: Mapping[str, Formula],
        parts: Collection[Part] = (),
        varying: Sequence[str] = (),
        exposure: Array | None = None,
    ) -> None:
        """`exposure` is that of the entries, which only a joint likelihood has."""
        self.likelihood, self.varying, self.exposure = likelihood, list(varying), exposure
        self.layout = layout = likelihood.layout
        self.designs = {name: Design(formulas[name], layout.coding) for name in layout.responses}
        self.matrices = {name: likelihood.cells[name].matrix(d) for name, d in self.designs.items()}
        self._edges = np.cumsum([len(design.names) for design in self.designs.values()])
        self.states = States(1 + sum(part in parts for part in OF_CLASSES))
        self.moves = moves_of(self.states)
        self.priors = priors_of(parts)
        self.sources = None if exposure is None else Sources(layout, parts, exposure)
        if self.sources is not None:
            self.priors |= self.sources.priors
        elif self.states.classes > 1 and likelihood.first_state is None:
            self.priors[Scalar.SESSIONS_EVADED] = Prior(1.0, 0.75)
        self.keys: list[Key] = [key for name, d in self.designs.items() for key in d.keys(name)]
        self.keys += self.priors

    def predict(self, fixed: Array, effects: Array) -> "Prediction":
        *coefficients, others = np.split(fixed, self._edges)
        by_step = dict(zip(self.varying, effects.T, strict=True))
        logits = {IMMIGRATION: by_step.get(IMMIGRATION, np.zeros(len(effects)))[None]}
        for (name, matrix), values in zip(self.matrices.items(), coefficients, strict=True):
            cells = self.likelihood.cells[name]
            logits[name] = cells.at_cells(
                (matrix.reshape(-1, len(values)) @ values).reshape(len(matrix), -1)
            )
            if name in by_step:
                logits[name] += cells.at_steps(by_step[name])
        return Prediction(
            self, logits, by_step, dict(zip(self.priors, others.tolist(), strict=True))
        )

    def objective(self, fixed: Array, effects: Array) -> tuple[float, Array, Array]:
        """Return minus the log likelihood, and its gradient in each argument."""
        now = self.predict(fixed, effects)
        log_lik, counts = self.layout.passes.expected(now.chances, with_visitors=True)
        logits, values = now.score(counts)
        slopes, by_step = [], np.zeros_like(effects)
        for name, matrix in self.matrices.items():
            by_cell = self.likelihood.cells[name].at_cells.adjoint(logits[name])
            slopes.append(by_cell.ravel() @ matrix.reshape(by_cell.size, -1))
        for column, name in enumerate(self.varying):
            slope, cells = logits[name].sum(axis=0), self.likelihood.cells.get(name)
            by_step[:, column] = slope if cells is None else cells.at_steps.adjoint(slope)
        slopes.append(np.array([values[key] for key in self.priors]))
        return -log_lik - self.layout.log_density, -np.concatenate(slopes), -by_step


class Prediction:
    """These are the components of the likelihood, at some values of the parameters.

    Attributes:
        logits: by response, `[stage, point]`.
        effects: by response, the session effects by step.
        unmarked_classes: `[stage, class]`, their shares among the animals that enter or, where
            entries are not modelled, among the unmarked.
        visitors: by stage, the visitors for each unmarked resident.
        chances: all the components as the compiled passes take them.
    """

    def __init__(
        self,
        model: Predictors,
        logits: dict[str, Array],
        effects: dict[str, Array],
        values: dict[Key, float],
    ) -> None:
        layout, states, shared = model.layout, model.states, model.likelihood
        self.logits, self.effects, self._model = logits, effects, model
        self.transition = Transition(layout, logits["survival"], logits.get("maturation"))
        self.classes = Classes(states.classes, values)
        self.unmarked_classes = self.classes.shares
        self.observation = Observation(
            layout,
            shared.rows,
            self.classes.distances,
            logits["recapture"],
            logits.get("reproduction"),
            values,
        )
        self.visitors = np.exp([values.get(key, -np.inf) for key in VISITORS])
        visitors, slots = self.visitors[states.stage], layout.within.shape

        self.entry, self.first_capture, stages = None, None, shared.new.by_stage
        entries = np.zeros((*slots, 0)), np.zeros((len(layout.coding.levels["phase"]), 0, 1))
        tables: tuple[Array, Array, Array] = (*entries, np.zeros((0, states.size)))
        classes: Array = np.ones((len(stages), 1))
        if model.sources is not None:
            rates = logits["fecundity"].reshape(slots), logits[IMMIGRATION][0]
            self.entry = entry = Entry(model.sources, self.unmarked_classes, *rates, values)
            # An animal that was brought in is as likely to be of either class.
            tables, classes = (entry.entries, entry.mass, entry.state), classes / states.classes
        elif Scalar.SESSIONS_EVADED in values:
            self.first_capture = FirstCapture(shared.new, self.recapture_logit, values)
            classes = self.first_capture.shares
        start = shared.first_state
        if start is None:
            by_class = np.broadcast_to(classes, (len(stages), states.classes))
            start = stages.take(states.stage, axis=1) * np.tile(by_class, 2)
        # The chances of the residents' states and of the visitors' add up to 1.
        self._may_visit = 1.0 * ~layout.followed.added[layout.followed.first]
        visiting = layout.passes.copies.totals(start @ visitors)
        start = start / (1 + self._may_visit * visiting)[:, None]
        variant = (states.stage * (layout.unseen.variants - 1)).astype(np.uint32)
        self.chances = Chances(
            *model.moves,
            self.transition.table,
            variant,
            self.observation.table,
            *tables,
            visitors,
            start,
        )

    @property
    def recapture_logit(self) -> Array:
        """Return `[stage, class, occasion]`, for a recapture that does not depend on mass."""
        layout = self._model.layout
        assert self._model.designs["recapture"].formula.variables.isdisjoint(MASS_VARIABLES)
        usual = self.logits["recapture"][:, None, : layout.grid : len(layout.unseen.nodes)]
        return usual + self.observation.distances[:, None]

    def score(self, counts: Counts) -> tuple[dict[str, Array], Mapping[Key, float]]:
        """Turn the expected events into the gradient in the logits and in the other parameters."""
        layout, states, start = self._model.layout, self._model.states, self.chances.start
        logits, found = self.observation.score(counts.observed)
        logits |= self.transition.score(counts.transition)
        values = defaultdict(float, found)
        residents = (layout.given * self._may_visit) @ start
        residents += counts.newly_caught.sum(axis=1)
        surplus = counts.visitors - self.chances.visitors * residents
        values.update(zip(VISITORS, states.apart(surplus).sum(axis=1), strict=True))
        if self.entry is not None:
            of_entries, found = self.entry.score(counts)
            logits |= of_entries
            values.update(found)
            values.update(self.classes.score(states.apart(counts.entry_state.sum(axis=0))))
        if self.first_capture is not None:
            catchable = states.apart(counts.start)[:, :, 1].sum(axis=1)
            by_class, found = self.first_capture.score(catchable - self.first_capture.shares[:, 1])
            values.update(found)
            values[Scalar.CLASS_DISTANCE] += by_class.sum(axis=(0, 2)) @ self.observation.distances
            logits["recapture"][:, : layout.grid : len(layout.unseen.nodes)] += by_class.sum(axis=1)
        return logits, values
