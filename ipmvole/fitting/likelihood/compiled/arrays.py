"""The compiled passes take and return these arrays.

An animal's mass is either a measured one or, while it is not weighed, one of the *nodes* of a mesh.
A *point* is a mass at one step, and a point's index is that of the rates which apply there. The
nodes of a step are successive points, so the masses that an animal may have are given by a first
point and a *width*, which is 1 or the number of nodes.
"""

from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray

UNCHANGED = -1
"""In place of a row of `Calendar.growth`: there is nothing to sum over."""


class Calendar(NamedTuple):
    """This holds the sites and their steps.

    Attributes:
        span: `[site, 2]`, the first and the last step at which the site is a population.
        point: `[site, step]`, the point of the first node.
        kernel: `[site, step]`, the row of `growth` for the first node, with the others below it.
        entry_kind: `[site, step]`, which of the mass distributions `Chances.entry_mass` applies.
        growth: `[variant, row, node]`. A row is the shares of the nodes a step after some mass, or
            the density of a measured mass a step after each node.
        after_capture: the missed animals of a point are counted in the row of `Chances.observed`
            with its index, or so many rows further on if they were caught a step before.
    """

    span: IntArray
    point: IntArray
    kernel: IntArray
    entry_kind: IntArray
    growth: Array
    after_capture: int


class Animals(NamedTuple):
    """This holds the marked animals, each with a *record* for every step from its first capture to
    its last.

    Attributes:
        order, of_site: the animals of site s are `order[of_site[s] : of_site[s + 1]]`.
        records: those of animal a are `records[a]` to `records[a + 1]`.
        step: by animal, that of its first capture.
        given: by animal, whether its history is conditioned on its first capture.
        may_visit: by animal, whether it may have been a visitor.
        released: by animal, whether it could have been caught again after its last capture.
        mass: by animal, the place of its first mass in the last axis of `Chances.entry_mass`.
        inward: by animal, the row of `Calendar.growth` that leads to its first mass.
        point, width: by record, the masses that the animal may have.
        row: by record, the row of `Chances.observed` for the first of those masses.
        onward: by record, the row of `Calendar.growth` that leads to the next record.
        outward: by record, the row of `Calendar.growth` that leads to the nodes of the next step.
        longest: the most records that any animal has.
    """

    order: IntArray
    of_site: IntArray
    records: IntArray
    step: IntArray
    given: BoolArray
    may_visit: BoolArray
    released: BoolArray
    mass: IntArray
    inward: IntArray
    point: IntArray
    width: IntArray
    row: IntArray
    onward: IntArray
    outward: IntArray
    longest: int


class Chances(NamedTuple):
    """This is one model at one value of its parameters.

    Attributes:
        moves: `[move, 3]`, the state now, the state at the next step, and the row of `transition`.
        death: by state, the row of `transition` for dying.
        transition: `[row, point]`, the chance of a move.
        variant: by state, the variant of `Calendar.growth` for the animals that move into it.
        observed: `[state, row]`, the chance of what was recorded, which is mostly a miss.
        entries: `[site, step, source]`, the expected number that enter. A fit that is conditioned
            on first capture has no sources.
        entry_mass: `[kind, source, mass]`, the shares of the nodes, and then the density at each
            measured mass.
        entry_state: `[source, state]`, the shares of the states.
        visitors: by state, the visitors for each unmarked resident.
        start: `[animal, state]`, the chances at first capture of the animals that are `given`.
    """

    moves: IntArray
    death: IntArray
    transition: Array
    variant: IntArray
    observed: Array
    entries: Array
    entry_mass: Array
    entry_state: Array
    visitors: Array
    start: Array


class Counts(NamedTuple):
    """This says how often each event happened, given the captures: as expected, or in one draw.

    The first six have the axes of the `Chances` of the same name.

    Attributes:
        visitors: by state, the animals caught that were visitors.
        present: `[site, step, state]`, the animals present.
        newly_caught: `[state, point]`. At the nodes, the first captures that the model expects
            before it has seen them, visitors left aside.
        filtered: `[record, state]`, in proportion to the chances given the history so far. It has
            no rows unless they were asked for.
    """

    transition: Array
    observed: Array
    entries: Array
    entry_mass: Array
    entry_state: Array
    start: Array
    visitors: Array
    present: Array
    newly_caught: Array
    filtered: Array

    @classmethod
    def none(cls, chances: Chances, calendar: Calendar, records: int = 0) -> "Counts":
        """Return counts that are all zero, for a pass to add to."""
        states = len(chances.observed)
        return cls(
            **{name: np.zeros(getattr(chances, name).shape) for name in cls._fields[:6]},
            visitors=np.zeros(states),
            filtered=np.zeros((records, states)),
            present=np.zeros((*calendar.point.shape, states)),
            newly_caught=np.zeros((states, calendar.after_capture)),
        )
