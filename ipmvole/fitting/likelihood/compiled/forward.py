"""This module has the forward pass, which gives the likelihood.

With e(t) the expected entries, K(t) the kernel of survival, maturation and growth, and q(t) the
chance of being missed, the animals that are present and have never been caught are

    u(1) = the starting population        u(t+1) = K(t) [q(t) u(t)] + e(t+1)

An animal that is first caught at t has the usual forward pass of a hidden Markov model, started
from u(t) and not normalised. With τ visitors for each unmarked resident,

    log L = Σ animals log(forward pass) − Σ t Σ states u(t) (1 − q(t)) (1 + τ)

This is the Jolly-Seber model in its Poisson form (Cormack 1989). A pass that is `given` starts from
a stated distribution instead. If all are, and nothing enters, L is conditioned on first capture.
"""

from math import log
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.likelihood.compiled.arrays import Animals, Calendar, Chances
from ipmvole.fitting.likelihood.compiled.steps import (
    add_entries,
    called_from_python,
    fill,
    grow,
    inlined,
    move,
    move_back,
    observe,
    scale,
    total_of,
)

TINY = 1e-300
_SMALL = 1e-50
"""Below this, the chance of a history is rescaled so that it cannot underflow."""


class Workspace(NamedTuple):
    """This holds the vectors of one site, `[step, state, node]`, and those of one animal.

    Attributes:
        never: the chance that an animal is not caught after this step.
        never_ahead: the same, given the state that it will have at the next step.
        never_after_capture: the chance that an animal which was caught at the step before is not
            caught at this one or later.
        unmarked, unmarked_missed, unmarked_moved: u(t); those of them that were missed; and the
            survivors of those, by their next state.
        first_caught: the derivative of log L in `unmarked_moved`, through the weighed animals that
            are first caught at the next step.
        unweighed: the derivative of log L in `unmarked`, through those that are not weighed.
        last_released: the animals last caught at the step before, divided by their likelihood.
        filtered, factor: `[record, state, mass]`, the chance of the history so far and that state;
            and by record, what those were multiplied by to keep them in range, which is mostly 1.
        moved, ahead, future, spare: vectors `[state, mass]` for intermediate results.
    """

    never: Array
    never_ahead: Array
    never_after_capture: Array
    unmarked: Array
    unmarked_missed: Array
    unmarked_moved: Array
    first_caught: Array
    unweighed: Array
    last_released: Array
    filtered: Array
    factor: Array
    moved: Array
    ahead: Array
    future: Array
    spare: Array

    @classmethod
    def for_(cls, calendar: Calendar, animals: Animals, chances: Chances) -> "Workspace":
        vector = len(chances.observed), calendar.growth.shape[2]
        by_step = np.zeros((9, calendar.point.shape[1], *vector))
        by_record = np.empty((animals.longest, *vector)), np.empty(animals.longest)
        return cls._make([*by_step, *by_record, *np.empty((4, *vector))])


@called_from_python
def never_caught_again(site: int, calendar: Calendar, chances: Chances, work: Workspace) -> None:
    """Work backwards from the site's last step, after which no animal is caught."""
    growth, nodes = calendar.growth, calendar.growth.shape[2]
    first, last = calendar.span[site, 0], calendar.span[site, 1]
    fill(work.never[last], nodes, 1.0)
    for step in range(last - 1, first - 1, -1):
        later, point = work.never[step + 1], calendar.point[site, step + 1]
        row = point + calendar.after_capture
        observe(later, chances.observed, row, nodes, work.never_after_capture[step + 1])
        observe(later, chances.observed, point, nodes, work.future)
        ahead, kernel = work.never_ahead[step], calendar.kernel[site, step]
        grow(work.future, nodes, nodes, growth, chances.variant, kernel, True, work.spare, ahead)
        move_back(ahead, calendar.point[site, step], nodes, chances, work.never[step])


@called_from_python
def follow_unmarked(site: int, calendar: Calendar, chances: Chances, work: Workspace) -> float:
    """Find u(t), and return the expected number of animals that are ever caught."""
    growth, nodes, caught = calendar.growth, calendar.growth.shape[2], 0.0
    fill(work.unmarked[calendar.span[site, 0]], nodes, 0.0)
    for step in range(calendar.span[site, 0], calendar.span[site, 1] + 1):
        unmarked, missed = work.unmarked[step], work.unmarked_missed[step]
        shapes = chances.entry_mass[calendar.entry_kind[site, step]]
        add_entries(chances.entries[site, step], shapes, chances.entry_state, 0, nodes, unmarked)
        point = calendar.point[site, step]
        observe(unmarked, chances.observed, point, nodes, missed)
        for state in range(len(unmarked)):
            residents = total_of(unmarked, state, nodes) - total_of(missed, state, nodes)
            caught += residents * (1 + chances.visitors[state])
        if step < calendar.span[site, 1]:
            moved, later = work.unmarked_moved[step], work.unmarked[step + 1]
            move(missed, point, nodes, chances, moved)
            kernel = calendar.kernel[site, step]
            grow(moved, nodes, nodes, growth, chances.variant, kernel, False, work.spare, later)
    return caught


@inlined
def follow_animal(
    animal: int, site: int, calendar: Calendar, animals: Animals, chances: Chances, work: Workspace
) -> tuple[float, float]:
    """Fill `work.filtered` and `work.factor`, from the animal's first capture to its last.

    If it was released then, `work.moved` and `work.ahead` get its survivors by their next state,
    and the chance of no further capture given that state.

    Returns:
        The chance of the whole history as a resident's, and as a visitor's. Both carry the factors.
    """
    growth, variant, nodes = calendar.growth, chances.variant, calendar.growth.shape[2]
    first, last, step = animals.records[animal], animals.records[animal + 1], animals.step[animal]
    # Whatever leads to the first capture: u(t - 1) after its moves, or else a given start.
    moved, before, row = work.unmarked_moved[step - 1], nodes, animals.inward[animal]
    if animals.given[animal] or step == calendar.span[site, 0]:
        moved, before = work.moved, 1 if animals.given[animal] else nodes
        fill(moved, before, 0.0)
        for state in range(len(moved) if animals.given[animal] else 0):
            moved[state, 0] = chances.start[animal, state]
    now, total = work.filtered[0], 0.0
    for record in range(first, last):
        now, width = work.filtered[record - first], animals.width[record]
        grow(moved, before, width, growth, variant, row, False, work.spare, now)
        if record == first and not animals.given[animal]:
            entries, mass = chances.entries[site, step], animals.mass[animal]
            shapes = chances.entry_mass[calendar.entry_kind[site, step]]
            add_entries(entries, shapes, chances.entry_state, mass, width, now)
        total = observe(now, chances.observed, animals.row[record], width, now)
        work.factor[record - first] = 1.0
        if total < _SMALL:
            work.factor[record - first], total = 1 / _SMALL, total / _SMALL
            scale(now, width, 1 / _SMALL)
        moved, before, row = work.moved, width, animals.onward[record]
        move(now, animals.point[record], width, chances, moved)

    if animals.released[animal]:
        later, row = work.never_after_capture[step + last - first], animals.outward[last - 1]
        grow(later, nodes, before, growth, variant, row, True, work.spare, work.ahead)
        total, point = 0.0, animals.point[last - 1]
        for i in range(before):
            for state in range(len(now)):
                dies = chances.transition[chances.death[state], point + i]
                total += now[state, i] * dies + moved[state, i] * work.ahead[state, i]
    visitor = 0.0
    for i in range(before if animals.may_visit[animal] else 0):
        for state in range(len(now)):
            visitor += now[state, i] * chances.visitors[state]
    return total + TINY, visitor


@called_from_python
def weigh_histories(
    chosen: IntArray,
    logs: Array,
    site: int,
    calendar: Calendar,
    animals: Animals,
    chances: Chances,
    work: Workspace,
) -> None:
    """Put into `logs[animal]` the log chance of its history, for the `chosen` of one site."""
    for index in range(len(chosen)):
        animal = chosen[index]
        resident, visitor = follow_animal(animal, site, calendar, animals, chances, work)
        logs[animal] = log(resident + visitor)
        for record in range(animals.records[animal + 1] - animals.records[animal]):
            logs[animal] -= log(work.factor[record])
