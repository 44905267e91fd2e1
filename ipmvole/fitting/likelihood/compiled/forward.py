"""This module has the forward pass, which gives the likelihood.

With e(t) the expected entries, K(t) the kernel of survival, maturation and growth, and q(t) the
chance of being missed, the animals that are present and have never been caught are

    u(1) = the starting population        u(t+1) = K(t) [q(t) u(t)] + e(t+1)

An animal that is first caught at t has the usual forward pass of a hidden Markov model, started
from u(t) and not normalised. With τ visitors for each unmarked resident,

    log L = Σ animals log(forward pass) − Σ t Σ states u(t) (1 − q(t)) (1 + τ)

This is the Jolly-Seber model in its Poisson form (Cormack 1989). A pass that is `GIVEN` starts from
a stated distribution instead. If all are, and nothing enters, L is conditioned on first capture.
"""

from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.fitting.likelihood.compiled.arrays import (
    CONTINUING,
    ENTERING,
    Calendar,
    Chances,
    LastCaptures,
    Records,
)
from ipmvole.fitting.likelihood.compiled.growing import collect, grow_nodes
from ipmvole.fitting.likelihood.compiled.steps import (
    add_entries,
    called_from_python,
    fill,
    inlined,
    move,
    move_back,
    observe,
    successive,
    total_of,
)

SMALL = 1e-50
"""Below this, the chance of a history is divided by it, so that it cannot underflow."""


class Workspace(NamedTuple):
    """This holds the tables of one site, `[step, state, node]`.

    Attributes:
        never: the chance that an animal is not caught after this step.
        never_ahead: the same, given the state that it will have at the next step.
        never_after_capture: the chance that an animal which was caught at the step before is not
            caught at this one or later.
        unmarked, unmarked_missed, unmarked_moved: u(t); those of them that were missed; and the
            survivors of those, by their next state.
        first_caught: the derivative of log L in `unmarked_moved`, through the animals that are
            first caught at the next step.
        scratch: four tables `[state, node]` for intermediate results.
    """

    never: Array
    never_ahead: Array
    never_after_capture: Array
    unmarked: Array
    unmarked_missed: Array
    unmarked_moved: Array
    first_caught: Array
    scratch: Array

    @classmethod
    def for_(cls, calendar: Calendar, chances: Chances) -> "Workspace":
        table = len(chances.observed), calendar.growth.shape[2]
        return cls._make([*np.zeros((7, calendar.point.shape[1], *table)), np.empty((4, *table))])


class Marked(NamedTuple):
    """This holds the forward passes of the marked animals.

    Attributes:
        start, from_start: `[state, animal]`, `Chances.start`, and the derivative of log L in it.
        filtered: `[state, column]`, the chance of the history so far and that state and mass.
        rescaled: by record, whether that was divided by `SMALL` there, which is rare.
        rescalings: by animal, how often that was done.
        scratch: three tables for the columns of one step.
    """

    start: Array
    from_start: Array
    filtered: Array
    rescaled: BoolArray
    rescalings: Array
    scratch: Array

    @classmethod
    def for_(cls, records: Records, chances: Chances) -> "Marked":
        states, ends = len(chances.observed), records.column[records.bounds[..., [0, -1]]]
        return cls(
            start=chances.start.T.copy(),
            from_start=np.zeros((states, len(chances.start))),
            filtered=np.empty((states, len(records.point))),
            rescaled=np.zeros(len(records.animal), bool),
            rescalings=np.zeros(len(chances.start)),
            scratch=np.empty((3, states, np.diff(ends).max())),
        )


@called_from_python
def never_caught_again(site: int, calendar: Calendar, chances: Chances, work: Workspace) -> None:
    """Work backwards from the site's last step, after which no animal is caught."""
    growth, nodes = calendar.growth, calendar.growth.shape[2]
    first, last = calendar.span[site, 0], calendar.span[site, 1]
    future = work.scratch[0]
    fill(work.never[last], nodes, 1.0)
    for step in range(last - 1, first - 1, -1):
        later, point = work.never[step + 1], calendar.point[site, step + 1]
        rows = successive(point + calendar.after_capture, nodes)
        observe(later, rows, chances.observed, work.never_after_capture[step + 1])
        observe(later, successive(point, nodes), chances.observed, future)
        ahead, kernel = work.never_ahead[step], calendar.kernel[site, step]
        grow_nodes(future, growth, chances.variant, kernel, True, ahead)
        move_back(ahead, successive(calendar.point[site, step], nodes), chances, work.never[step])


@called_from_python
def follow_unmarked(site: int, calendar: Calendar, chances: Chances, work: Workspace) -> float:
    """Find u(t), and return the expected number of animals that are ever caught."""
    growth, nodes, caught = calendar.growth, calendar.growth.shape[2], 0.0
    for step in range(calendar.span[site, 0], calendar.span[site, 1] + 1):
        unmarked, missed = work.unmarked[step], work.unmarked_missed[step]
        kind = calendar.entry_kind[site, step]
        points = successive(calendar.point[site, step], nodes)
        add_entries(successive(0, nodes), site, step, kind, chances, unmarked)
        observe(unmarked, points, chances.observed, missed)
        for state in range(len(unmarked)):
            residents = total_of(unmarked, state, 0, nodes) - total_of(missed, state, 0, nodes)
            caught += residents * (1 + chances.visitors[state])
        if step < calendar.span[site, 1]:
            moved, later = work.unmarked_moved[step], work.unmarked[step + 1]
            move(missed, points, chances, moved)
            kernel = calendar.kernel[site, step]
            grow_nodes(moved, growth, chances.variant, kernel, False, later)
    return caught


@inlined
def columns_of(records: Records, site: int, step: int, kind: int) -> range:
    """Return the columns of one step that are `ENTERING`, `GIVEN` or `CONTINUING`."""
    bounds = records.bounds[site, step]
    return range(records.column[bounds[kind]], records.column[bounds[kind + 1]])


@inlined
def rescale(table: Array, first: int, width: int) -> None:
    for state in range(len(table)):
        for i in successive(first, width):
            table[state, i] /= SMALL


@called_from_python
def follow_marked(
    site: int,
    calendar: Calendar,
    records: Records,
    chances: Chances,
    work: Workspace,
    marked: Marked,
) -> None:
    """Fill `marked.filtered`, following each animal from its first capture to its last."""
    growth, variant, links = calendar.growth, chances.variant, records.links
    now, moved = marked.scratch[0], marked.scratch[1]
    for step in range(calendar.span[site, 0], calendar.span[site, 1] + 1):
        bounds = records.bounds[site, step]
        first, end = records.column[bounds[0]], records.column[bounds[-1]]
        if first == end:
            continue
        points = records.point[first:end]
        # By kind, this is where the records come from. Before a site's first step it holds no one.
        for kind, before in enumerate((work.unmarked_moved[step - 1], marked.start, moved)):
            columns = columns_of(records, site, step, kind)
            collect(before, links, columns, first, growth, variant, now)
        masses = records.mass[first : records.column[bounds[ENTERING + 1]]]
        add_entries(masses, site, step, calendar.entry_kind[site, step], chances, now)
        observe(now, records.row[first:end], chances.observed, now)
        for record in range(bounds[CONTINUING], bounds[CONTINUING + 1]):
            total, column = 0.0, records.column[record] - first
            width = records.column[record + 1] - records.column[record]
            for state in range(len(now)):
                total += total_of(now, state, column, width)
            if total < SMALL:
                marked.rescaled[record] = True
                marked.rescalings[records.animal[record]] += 1
                rescale(now, column, width)
        for state in range(len(now)):
            for i, column in enumerate(successive(first, len(points))):
                marked.filtered[state, column] = now[state, i]
        move(now, points, chances, moved)


@called_from_python
def never_after_last(
    last: LastCaptures, calendar: Calendar, chances: Chances, work: Workspace, ahead: Array
) -> None:
    """Find the chance of no capture after the last one, given the state at the next step."""
    for step in range(len(work.never) - 1):
        never = work.never_after_capture[step + 1]
        chosen = range(last.bounds[step], last.bounds[step + 1])
        collect(never, last.links, chosen, 0, calendar.growth, chances.variant, ahead)
