"""This module counts the residents given the captures, either as expected or in one draw.

They are the marked animals at their smoothed states, and the animals that were never caught. The
animals at one step are exactly the survivors of the step before, the entries and the additions.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.likelihood.compiled.arrays import Chances, Counts
from ipmvole.fitting.likelihood.entry.redrawing import redraw_effects
from ipmvole.fitting.likelihood.entry.sources import SOURCES_OF_EFFECT, STAGE_OF_SOURCE, exposure_of
from ipmvole.fitting.likelihood.predictors import Prediction, Predictors
from ipmvole.fitting.likelihood.states import ADULT, States
from ipmvole.fitting.likelihood.study.layout import EITHER, Layout
from ipmvole.fitting.likelihood.transition import MATURES

_PRIOR_ADULTS = 2
"""So many adults with the usual share reproductive are added to those of each session."""


@dataclass(frozen=True, eq=False)
class Numbers:
    """These are numbers of residents. A point is a mass at an occasion, as `Layout` describes.

    Attributes:
        animals, caught: `[stage, point]`, those present and those of them that were caught.
        newly_mature: by point, the adults that were juveniles a step before.
        reproductive, unexamined: by point, the adults seen reproductive, and those whose
            reproductive state was not seen.
        moves: `[move, point]`, with the rows that `transition` names.
        by_slot: `[site, step, stage]`.
        entries: `[site, step, source]`, with the sources that `entry` names.
        entry_masses: `[phase, source, mass]`, by the phase of the step before and at
            `Layout.entry_masses`.
        by_class: `[class, 2]`, the animals that entered, and the captures of that class.
        expected_new: `[stage, node of the grid]`, the first captures that the model expects before
            it has seen them, with visitors.
    """

    animals: Array
    caught: Array
    newly_mature: Array
    reproductive: Array
    unexamined: Array
    moves: Array
    by_slot: Array
    entries: Array
    entry_masses: Array
    by_class: Array
    expected_new: Array

    @classmethod
    def of(cls, model: Predictors, now: Prediction) -> "Numbers":
        """Return the expected numbers."""
        chances = _with_newly_mature(now.chances, model.states)
        return _tally(model, now, model.layout.passes.expected(chances, False)[1])

    @classmethod
    def drawn(
        cls, model: Predictors, now: Prediction, sds: Mapping[str, float], rng: np.random.Generator
    ) -> "Numbers":
        """Return the numbers of one population, drawn at random.

        Args:
            sds: by response, the SDs of the session effects. Those of the entries are drawn afresh.
        """

        def revise(caught: Array, expected: Array) -> Array:
            factors = np.ones(caught.shape)
            for name, sources in SOURCES_OF_EFFECT.items():
                if name in sds:
                    totals = caught[1:, sources].sum(axis=1), expected[1:, sources].sum(axis=1)
                    factor = redraw_effects(*totals, now.effects[name][:-1], sds[name], rng)
                    factors[1:, sources] = factor[:, None]
            return factors

        chances = _with_newly_mature(now.chances, model.states)
        return _tally(model, now, model.layout.passes.drawn(chances, rng, revise))


def _with_newly_mature(chances: Chances, states: States) -> Chances:
    """Return the same model with further states, for the adults that are in their first step."""
    adults = np.flatnonzero(states.stage == ADULT)
    like, moves = np.append(np.arange(states.size), adults), chances.moves.copy()
    onward = moves[np.isin(moves[:, 0], adults)]
    onward[:, 0] += len(adults)
    moves[moves[:, 2] == MATURES, 1] += len(adults)
    none = (0, 0), (0, len(adults))
    return chances._replace(
        moves=np.vstack([moves, onward]),
        death=chances.death[like],
        variant=chances.variant[like],
        observed=chances.observed.take(like, axis=0),
        entry_state=np.pad(chances.entry_state, none),
        visitors=chances.visitors[like],
        start=np.pad(chances.start, none),
    )


def _tally(model: Predictors, now: Prediction, counts: Counts) -> Numbers:
    layout, classes, grid = model.layout, model.states.classes, model.layout.grid
    # `[juveniles, adults or newly mature, class, row]`
    observed = counts.observed.reshape(3, classes, -1)
    rows, to_points = observed.sum(axis=1), model.likelihood.rows.at_sightings.adjoint
    caught, seen = to_points(rows[:, 2 * grid :]), layout.sightings.reproductive
    animals = caught.copy()
    animals[:, :grid] += rows[:, :grid] + rows[:, grid : 2 * grid]
    adults = rows[1, 2 * grid :] + rows[2, 2 * grid :]
    stages = np.array([[1.0, 0, 0], [0, 1, 1]])
    of_state, absent = (
        stages.repeat(classes, axis=1),
        len(STAGE_OF_SOURCE) - len(counts.entry_state),
    )
    entered = counts.entry_state.sum(axis=0).reshape(3, classes).sum(axis=0)
    return Numbers(
        animals=stages @ animals,
        caught=stages @ caught,
        newly_mature=animals[2],
        reproductive=to_points(adults * (seen == 1)),
        unexamined=np.maximum(animals[1] + animals[2] - to_points(adults * (seen != EITHER)), 0),
        moves=counts.transition,
        by_slot=counts.present @ of_state.T,
        entries=np.pad(counts.entries, ((0, 0), (0, 0), (0, absent))),
        entry_masses=np.pad(counts.entry_mass, ((0, 0), (0, absent), (0, 0))),
        by_class=np.column_stack([entered, observed[..., 2 * grid :].sum(axis=(0, 2))]),
        expected_new=of_state @ counts.newly_caught * (1 + now.visitors[:, None]),
    )


def _share_reproductive(layout: Layout) -> Array:
    """Return by step the share of the adults caught that were reproductive.

    It is interpolated at the steps that were not trapped.
    """
    h = layout.histories
    known = h.adult & ~np.isnan(h.reproductive)
    seen, breeding = (sum_by(h.step[known], x, h.steps) for x in (None, h.reproductive[known]))
    shares = (breeding + _PRIOR_ADULTS * breeding.sum() / seen.sum()) / (seen + _PRIOR_ADULTS)
    return np.interp(np.arange(h.steps), np.flatnonzero(h.trapped), shares[h.trapped])


def first_exposure(layout: Layout) -> Array:
    """Guess the exposure of the entries from the catch, before there is any fit."""
    h = layout.histories
    caught = np.zeros((*h.open.shape, 2))
    np.add.at(caught, (h.home, h.step, h.adult.astype(int)), 1)
    for site in np.flatnonzero(h.open.any(axis=1)):
        trapped = np.flatnonzero(h.open[site])
        for stage in caught[site].T:
            stage[:] = np.interp(np.arange(h.steps), trapped, stage[trapped]) * layout.within[site]
    return exposure_of(layout, caught, caught[..., ADULT] * _share_reproductive(layout))


def next_exposure(model: Predictors, now: Prediction) -> Array:
    """Return the next round's exposure of the entries, from the animals that this one finds."""
    layout, numbers = model.layout, Numbers.of(model, now)
    share: Array = _share_reproductive(layout)
    if (chance := now.observation.reproduction) is not None:
        parents = sum_by(layout.occasion, numbers.reproductive + numbers.unexamined * chance)
        adults = sum_by(layout.occasion, numbers.animals[ADULT])
        share = (parents / np.maximum(adults, 1e-300))[layout.occasions.of]
    return exposure_of(layout, numbers.by_slot, numbers.by_slot[..., ADULT] * share)
