"""This module lays a study out for the likelihood: the points at which it needs rates, and the
histories.

An *occasion* is the slots of one step that are alike in everything that the model looks at. With
one site it is simply the step. The *points* are every node at every occasion (the grid), and then
each distinct measured mass at the occasions where it was measured.
"""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.compiled.arrays import Calendar
from ipmvole.fitting.likelihood.compiled.passes import Copies, Passes
from ipmvole.fitting.likelihood.study.growth_rows import GrowthRows
from ipmvole.fitting.likelihood.study.indexing import Alike
from ipmvole.fitting.likelihood.study.records import Captures, Chains
from ipmvole.fitting.likelihood.study.step_kinds import StepKinds
from ipmvole.fitting.likelihood.study.unseen_mass import SummedMass, UnseenMass
from ipmvole.fitting.parameters import Values
from ipmvole.fitting.terms.design import Coding, distinct_rows
from ipmvole.ipm import Mesh

EITHER = -1
"""This stands for a stage, a reproductive state or a number of nights that a capture does not
show."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """A scheme says which kind of likelihood a study gets.

    Attributes:
        joint: it is of the whole population. Otherwise it is conditioned on first capture.
        nights: it takes the nights of a session one by one.
        hidden_stage: an animal that has not been seen reproductive may be in either stage.
        adult_from: the size that alone defines an adult, if one does.
        tagged_from: the size below which animals are not followed, if there is one.
        in_break: by step, whether it lies in a part of the year that is never trapped.
        driven: the responses that depend on a covariate. Their session effects stay in, because
            the steps are the replicates of a covariate.
        immigration: by name, the columns of its formula as `[site, step]`.
        family: by stratum, a number shared by those whose parents bear each other's young. It is
            None without groups.
        lineage: by stratum, a number shared by those among which the young can disperse. It is None
            if that is all of them.
        shares_fecundity: the phases are groups whose young may join any of them.
    """

    joint: bool
    nights: bool
    hidden_stage: bool
    adult_from: float | None
    tagged_from: float | None
    in_break: BoolArray
    driven: frozenset[str] = frozenset()
    immigration: Mapping[str, Array] = field(default_factory=dict)
    family: IntArray | None = None
    lineage: IntArray | None = None
    shares_fecundity: bool = False


class Sightings(NamedTuple):
    """This holds the distinct things that captures showed. An unweighed one has a row for each
    node.

    Attributes:
        after_capture: 1 if the animal was caught a step before too.
        trapped: the chance of the capture counts. Otherwise it shows only that the animal lived.
        nights: `[row, 4]`, as in `Histories.night_counts`.
        stage, reproductive: 0, 1 or `EITHER`.
    """

    point: IntArray
    after_capture: IntArray
    trapped: BoolArray
    nights: IntArray
    stage: IntArray
    reproductive: IntArray


class Layout:
    """This holds all that the likelihood needs of a study, whatever the formulas and parameters.

    Attributes:
        followed: the `histories`, and after them a copy of each animal of unknown group in every
            other stratum that it may belong to. The passes follow these.
        responses: those that have formulas.
        kinds: by response, the slots grouped by their conditions.
        within: `[site, step]`, whether the step is within the site's span.
        phase: `[site, step]`, the number of the phase.
        nights: by occasion, the number of nights; 1 if they are not taken one by one, 0 if shut.
        grid: how many points are nodes.
        occasion, step, slot, mass: by point. The slot is one of those in the occasion.
        entry_masses: the nodes, and then the distinct masses at first capture.
        point_of_capture: by capture, its point, or the first node's if it was not weighed.
        record_of_capture: by capture, its place among `passes.records`.
        leaving: by weighed capture, the row of `Calendar.growth` that leads from its mass.
        given: by animal, whether its history is conditioned on its first capture.
        crossing: by point, the chance of maturing where size alone defines stage; else None.
        log_density: the part of the log likelihood that no parameter moves.
    """

    def __init__(
        self,
        histories: Histories,
        sessions: pd.DataFrame,
        coding: Coding,
        variables: Mapping[str, Collection[str]],
        scheme: Scheme,
        unseen: UnseenMass,
    ) -> None:
        h = self.histories = histories
        self.coding, self.scheme, self.unseen = coding, scheme, unseen
        wanted = {
            "recapture": True,
            "maturation": scheme.adult_from is None,
            "survival": True,
            "reproduction": scheme.hidden_stage,
            "fecundity": scheme.joint,
        }
        self.responses = tuple(name for name, fitted in wanted.items() if fitted)
        self.kinds = {
            name: StepKinds.of(h, sessions, coding, variables[name], name)
            for name in wanted
            if name in self.responses or (name == "reproduction" and scheme.joint)
        }
        self.within, shape = h.within_span, h.open.shape
        phases = pd.Index(coding.levels["phase"]).get_indexer(pd.Index(sessions["phase"]))
        self.phase = phases.reshape(shape)
        nights = h.nights * h.open if scheme.nights else h.open.astype(int)
        self.occasions = occasions = Alike.in_(
            *(kinds.of_slot.reshape(shape) for kinds in self.kinds.values()),
            unseen.kinds.reshape(shape),
            h.interval,
            nights,
            self.phase,
            np.roll(self.phase, 1, axis=1),
            *(np.roll(self.within, lag, axis=1) for lag in (-1, 0, 1)),
        )
        self.nights = nights[occasions.site, occasions.step]

        self.followed, source = histories.with_copies()
        h, mass = self.followed, unseen.mass[source]
        nodes, weighed = unseen.nodes, ~np.isnan(mass)
        self.grid = occasions.size * len(nodes)
        at_capture = occasions.of[h.home, h.step]
        first, index = distinct_rows(at_capture[weighed], mass[weighed])
        point_of_capture = self.point_of_capture = at_capture * len(nodes)
        point_of_capture[weighed] = self.grid + index
        self.occasion = np.append(np.arange(self.grid) // len(nodes), at_capture[weighed][first])
        self.mass = np.append(np.tile(nodes, occasions.size), mass[weighed][first])
        self.slot = (occasions.site * h.steps + occasions.step)[self.occasion]
        self.step = occasions.step[self.occasion]
        self.crossing = self._crossing()

        self.given = given = h.added[h.first] | (not scheme.joint)
        self.sightings, row_of_capture = self._sightings(point_of_capture, weighed, given)
        pairs = np.flatnonzero(h.follows & weighed & np.roll(weighed, 1))
        of_growth = unseen.log_density(mass[pairs - 1], mass[pairs], h.slot[pairs - 1])
        of_growth = sum_by(h.animal[pairs], of_growth, len(given))
        placed = histories.placed[source][h.first]
        self.log_density = float(of_growth[placed].sum())
        copies = Copies(histories.animal[source][h.first], ~placed, of_growth, h.place)
        rows = 2 * self.grid + row_of_capture
        self._growth = growth = GrowthRows(unseen, h, mass)
        calendar = self._calendar(growth)
        masses, place = np.unique(mass[h.first & weighed], return_inverse=True)
        self.entry_masses, entry_mass = np.append(nodes, masses), np.zeros(len(mass), int)
        entry_mass[h.first & weighed] = len(nodes) + place
        captures = Captures(mass, point_of_capture, rows, entry_mass)
        chains = Chains(h, captures, given, calendar, growth, unseen)
        self.record_of_capture, self.leaving = chains.record_of_capture, growth.leaving
        self.passes = Passes(calendar, chains.records(), chains.last_captures(), copies)

    def with_growth(self, values: Values) -> "Layout":
        """Return the same layout for drawing a population, with the growth that is in `values`."""
        assert isinstance(self.unseen, SummedMass)
        other = copy(self)
        other.unseen = self.unseen.at(values)
        calendar = self.passes.calendar._replace(growth=self._growth.table_of(other.unseen))
        other.crossing, other.passes = other._crossing(), self.passes._replace(calendar=calendar)
        return other

    def _crossing(self) -> Array | None:
        size = self.scheme.adult_from
        return None if size is None else self.unseen.growth.crossing(size, self.mass, self.slot)

    @property
    def node_mesh(self) -> Mesh:
        """Return the mesh whose midpoints are the nodes. A mass that is carried forward has
        none.
        """
        assert isinstance(self.unseen, SummedMass)
        return self.unseen.mesh

    def _sightings(
        self, point: IntArray, weighed: BoolArray, given: BoolArray
    ) -> tuple[Sightings, IntArray]:
        """Return the distinct sightings, and for each capture its first row among them."""
        h, scheme = self.followed, self.scheme
        # A capture elsewhere, while the animal's own site was shut, shows only that it was alive.
        trapped = h.open[h.home, h.step] & ~(h.first & given[h.animal])
        nights = h.night_counts if scheme.nights else np.full((len(point), 4), EITHER)
        stage = np.where(h.adult | (not scheme.hidden_stage), h.adult, EITHER)
        reproductive = np.nan_to_num(h.reproductive, nan=EITHER).astype(int)
        columns = point, h.follows.astype(int), trapped, nights, stage, reproductive
        first, index = distinct_rows(*columns)
        widths = np.where(weighed[first], 1, len(self.unseen.nodes))
        starts = widths.cumsum() - widths
        rows = Sightings._make(column[first].repeat(widths, axis=0) for column in columns)
        node = np.arange(widths.sum()) - starts.repeat(widths)
        return rows._replace(point=rows.point + node), starts[index]

    def _calendar(self, growth: GrowthRows) -> Calendar:
        within, steps = self.within, np.arange(self.histories.steps)
        ends = [np.where(within, steps, len(steps)).min(axis=1), (within * steps).max(axis=1)]
        return Calendar(
            span=np.column_stack(ends),
            point=self.occasions.of * len(self.unseen.nodes),
            kernel=growth.kernel.reshape(within.shape),
            entry_kind=np.roll(self.phase, 1, axis=1).clip(0),
            growth=growth.table,
            after_capture=self.grid,
        )
