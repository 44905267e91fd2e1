"""The compiled passes take and return these arrays.

An animal's mass is either a measured one or, while it is not weighed, one of the *nodes* of a mesh.
A *point* is a mass at one step, and a point's index is that of the rates which apply there.

A marked animal has a *record* for every step from its first capture to its last, and a record has a
*column* for each mass that the animal may have then. The passes take all the columns of a step
together, as one table `[state, column]`.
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
        kernel: `[site, step]`, the first of the rows of `growth` that lead from each node. Those
            that lead to each node follow them.
        entry_kind: `[site, step]`, which of the mass distributions `Chances.entry_mass` applies.
        growth: `[variant, row, node]`. A row leads from a mass, and has the shares of the nodes a
            step later; or it leads to a mass, and has its chance a step after each node.
        after_capture: the missed animals of a point are counted in the row of `Chances.observed`
            with its index, or so many rows further on if they were caught a step before.
    """

    span: IntArray
    point: IntArray
    kernel: IntArray
    entry_kind: IntArray
    growth: Array
    after_capture: int


class Links(NamedTuple):
    """Growth links each column to some successive columns of another step's table.

    Attributes:
        first, width: by column, the first of those others in their table, and their number.
        row, node: by column, where the weights of those others begin in `Calendar.growth`.
    """

    first: IntArray
    width: IntArray
    row: IntArray
    node: IntArray


ENTERING, GIVEN, CONTINUING = range(3)
"""The records of a step come in this order. The first are first captures that come from the
unmarked animals, the second are first captures on which a history is conditioned, and the third are
all later records."""


class Records(NamedTuple):
    """This holds the records of all marked animals, in the order of site and step.

    Attributes:
        bounds: `[site, step, 4]`. The records of a kind, such as `GIVEN`, run from `bounds[site,
            step, kind]` to `bounds[site, step, kind + 1]`.
        column: by record, its first column; and at the end, the number of columns.
        animal: by record.
        links: to the step before. The other table is that of the unmarked animals for a record that
            is `ENTERING`, `Marked.start` for one that is `GIVEN`, and else the marked animals'.
        point, row: by column, its place in `Chances.transition` and in `Chances.observed`.
        mass: by column of a record that is `ENTERING`, its place in `Chances.entry_mass`.
    """

    bounds: IntArray
    column: IntArray
    animal: IntArray
    links: Links
    point: IntArray
    row: IntArray
    mass: IntArray


class LastCaptures(NamedTuple):
    """This holds the last record of each animal of one site, in the order of step.

    Their columns are gathered into one table, and its columns are the ones meant here.

    Attributes:
        bounds: the columns of a step run from `bounds[step]` to `bounds[step + 1]`.
        animal, step: by last capture.
        first: by last capture, its first column; and at the end, the number of columns.
        links: to all the nodes of the next step.
        column, point: by column, its place among those of `Records`, and its point.
        released: by column, whether the animal could have been caught again.
        may_visit: by column, whether the animal may have been a visitor.
    """

    bounds: IntArray
    animal: IntArray
    step: IntArray
    first: IntArray
    links: Links
    column: IntArray
    point: IntArray
    released: BoolArray
    may_visit: BoolArray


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
        start: `[animal, state]`, the chances at first capture of the animals that are `GIVEN`.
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

    @classmethod
    def none(cls, chances: Chances, calendar: Calendar) -> "Counts":
        """Return counts that are all zero, for a pass to add to."""
        states = len(chances.observed)
        return cls(
            **{name: np.zeros(getattr(chances, name).shape) for name in cls._fields[:6]},
            visitors=np.zeros(states),
            present=np.zeros((*calendar.point.shape, states)),
            newly_caught=np.zeros((states, calendar.after_capture)),
        )
