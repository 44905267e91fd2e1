"""This module draws, animal by animal, one whole population that agrees with the captures.

A marked animal's unseen states are drawn backwards from its last capture, through its history and
on to its entry, and its fate is drawn forwards from there. The animals that were never caught enter
as a Poisson process, and each is then followed forwards, given that it escapes the traps.

`weights` is room for the alternatives of one choice, `[move, mass]`, with one more row for entries.
"""

import numpy as np
from numpy import uint64
from numpy.random import Generator

from ipmvole._types import Array, IntArray
from ipmvole.fitting.likelihood.compiled.arrays import (
    UNCHANGED,
    Animals,
    Calendar,
    Chances,
    Counts,
)
from ipmvole.fitting.likelihood.compiled.forward import Workspace, follow_animal
from ipmvole.fitting.likelihood.compiled.steps import (
    called_from_python,
    fill,
    helper,
    inlined,
    move_back,
    total_of,
)

_MOST_FOLLOWED = 100
"""So many uncaught entries of one source, state, mass and step are followed. Beyond it, each
stands for more."""
_FROM, _TO, _ROW = range(3)
"""These are the columns of `Chances.moves`."""
_STEP, _STATE, _POINT, _GROWTH = range(4)
"""These are the columns of a table of animals whose fates are still to be drawn."""


@helper
def _pick(weights: Array, rows: int, width: int, uniform: float) -> tuple[int, int]:
    """Choose a row and a column in proportion to the weights."""
    left, chosen_row, chosen = 0.0, 0, 0
    for row in range(rows):
        left += uniform * total_of(weights, row, width)
    for row in range(rows):
        total = total_of(weights, row, width)
        chosen_row = row if total > 0 else chosen_row
        if left < total:
            break
        left -= total
    for i in range(width):
        if weights[chosen_row, i] > 0:
            left, chosen = left - weights[chosen_row, i], i
            if left < 0:
                break
    return chosen_row, chosen


@inlined
def _nth_move(moves: IntArray, column: int, state: int, skipped: int) -> int:
    """Among the moves with this state in that column, return the one after so many others; or else
    -1.
    """
    for number in range(len(moves)):
        if moves[number, column] == state:
            if skipped == 0:
                return number
            skipped -= 1
    return -1


@inlined
def _weigh_origins(
    state: int,
    mass: int,
    past: Array,
    point: int,
    width: int,
    row: int,
    to: int,
    growth: Array,
    chances: Chances,
    weights: Array,
) -> int:
    """Weigh each move into a state, and each mass a step before. Return the number of moves."""
    rows, variant = 0, chances.variant[state]
    for number in range(len(chances.moves)):
        if chances.moves[number, _TO] == state:
            before, table = chances.moves[number, _FROM], chances.moves[number, _ROW]
            for i in range(width):
                weights[rows, i] = past[before, i] * chances.transition[table, uint64(point + i)]
            for i in range(width if row != UNCHANGED else 0):
                weights[rows, i] *= (
                    growth[variant, row, i] if to == 1 else growth[variant, row + i, mass]
                )
            rows += 1
    return rows


@called_from_python
def draw_marked(
    site: int,
    calendar: Calendar,
    animals: Animals,
    chances: Chances,
    work: Workspace,
    shares: Array,
    weights: Array,
    rng: Generator,
    counts: Counts,
    released: IntArray,
) -> None:
    """Draw each marked resident from its last capture back to its entry.

    Args:
        shares: by animal, 0 for the `Copies` that were not drawn to be the real one.
        released: gets `[animal, 4]`, what `draw_fates` needs of those that were released.
    """
    growth, moves, nodes = calendar.growth, chances.moves, calendar.growth.shape[2]
    for index in range(animals.of_site[site], animals.of_site[site + 1]):
        animal = animals.order[index]
        if shares[animal] == 0:
            continue
        resident, visitor = follow_animal(animal, site, calendar, animals, chances, work)
        if rng.random() * (resident + visitor) < visitor:
            continue
        first, record = animals.records[animal], animals.records[animal + 1] - 1
        step, width = animals.step[animal] + record - first, animals.width[record]
        fill(weights, width, 1.0)
        if animals.released[animal]:
            move_back(work.ahead, animals.point[record], width, chances, weights[: len(work.ahead)])
        for i in range(width):
            for state in range(len(work.ahead)):
                weights[state, i] *= work.filtered[record - first, state, i]
        state, mass = _pick(weights, len(work.ahead), width, rng.random())
        if animals.released[animal]:
            released[animal, _STEP], released[animal, _STATE] = step, state
            released[animal, _POINT] = animals.point[record] + mass
            released[animal, _GROWTH] = animals.outward[record] + mass

        # Records before the first are the steps at which the animal was present but unmarked.
        while True:
            row = animals.row[record] if record >= first else calendar.point[site, step]
            counts.observed[state, row + mass] += 1
            counts.present[site, step, state] += 1
            if record == first and animals.given[animal]:
                counts.start[animal, state] += 1
                break
            to, place = width, mass + (animals.mass[animal] if record == first else 0)
            if record > first:
                past, row = work.filtered[record - 1 - first], animals.onward[record - 1]
                point, width = animals.point[record - 1], animals.width[record - 1]
            else:
                past, point = work.unmarked_missed[step - 1], calendar.point[site, step - 1]
                row = animals.inward[animal] if record == first else calendar.kernel[site, step - 1]
                width = nodes
            rows, kind = 0, calendar.entry_kind[site, step]
            if step > calendar.span[site, 0]:
                rows = _weigh_origins(
                    state, mass, past, point, width, row, to, growth, chances, weights
                )
            for i in range(width):
                weights[rows, i] = 0.0
            for source in range(len(chances.entry_state) if record <= first else 0):
                entering = chances.entries[site, step, source] * chances.entry_state[source, state]
                weights[rows, source] = entering * chances.entry_mass[kind, source, place]
            chosen, mass = _pick(weights, rows + 1, width, rng.random())
            if chosen == rows:
                source = mass
                counts.entries[site, step, source] += 1
                counts.entry_mass[kind, source, place] += 1
                counts.entry_state[source, state] += 1
                break
            number = _nth_move(moves, _TO, state, chosen)
            counts.transition[moves[number, _ROW], point + mass] += 1
            state = np.int64(moves[number, _FROM])  # type: ignore[assignment]
            step, record = step - 1, record - 1


@called_from_python
def draw_fates(
    site: int,
    living: IntArray,
    each: Array,
    caught: bool,
    calendar: Calendar,
    chances: Chances,
    never: Array,
    weights: Array,
    rng: Generator,
    counts: Counts,
) -> None:
    """Follow animals that are not caught after some step, until they die or the study ends.

    Args:
        living: `[animal, 4]`, with that step, the state and point then, and the row of
            `calendar.growth` with the shares of the nodes a step later.
        each: by animal, how many it stands for.
        caught: whether they were caught at that step.
        never: that of `Workspace`.
    """
    moves, nodes = chances.moves, calendar.growth.shape[2]
    for animal in range(len(living)):
        state, point, row = living[animal, _STATE], living[animal, _POINT], living[animal, _GROWTH]
        for step in range(living[animal, _STEP] + 1, calendar.span[site, 1] + 1):
            just_caught = caught and step == living[animal, _STEP] + 1
            missed, rows = calendar.point[site, step] + calendar.after_capture * just_caught, 0
            for number in range(len(moves)):
                if moves[number, _FROM] == state:
                    after, chance = (
                        moves[number, _TO],
                        chances.transition[moves[number, _ROW], point],
                    )
                    shares = calendar.growth[chances.variant[after], row]
                    for i in range(nodes):
                        escapes = (
                            chances.observed[after, uint64(missed + i)] * never[step, after, i]
                        )
                        weights[rows, i] = chance * shares[i] * escapes
                    rows += 1
            for i in range(nodes):
                weights[rows, i] = chances.transition[chances.death[state], point] / nodes
            chosen, mass = _pick(weights, rows + 1, nodes, rng.random())
            if chosen == rows:
                counts.transition[chances.death[state], point] += each[animal]
                break
            number = _nth_move(moves, _FROM, state, chosen)
            counts.transition[moves[number, _ROW], point] += each[animal]
            state = np.int64(moves[number, _TO])
            counts.observed[state, missed + mass] += each[animal]
            counts.present[site, step, state] += each[animal]
            point, row = calendar.point[site, step] + mass, calendar.kernel[site, step] + mass


def chance_never_caught(site: int, calendar: Calendar, chances: Chances, never: Array) -> Array:
    """Return `[step, way, node]`, the chance that an entry of a source is such and is never caught.

    A way to enter is a source with one of its states, in the order of `entry_state.nonzero()`.
    """
    nodes, (source, state) = calendar.growth.shape[2], chances.entry_state.nonzero()
    missed = chances.observed.take(calendar.point[site, :, None] + np.arange(nodes), axis=1)
    masses = chances.entry_mass[:, source, :nodes] * chances.entry_state[source, state, None]
    return (missed.swapaxes(0, 1) * never)[:, state] * masses[calendar.entry_kind[site]]


def draw_uncaught(
    site: int, calendar: Calendar, chances: Chances, expected: Array, rng: Generator, counts: Counts
) -> tuple[IntArray, Array]:
    """Draw the entries that are never caught, and return the `living` and `each` of `draw_fates`.

    `expected` is their mean number, with the axes of `chance_never_caught`.
    """
    drawn = rng.poisson(np.minimum(expected, 1e12)).ravel()
    where = np.flatnonzero(drawn > 0)
    step, way, mass = np.unravel_index(where, expected.shape)
    source, state = np.array(chances.entry_state.nonzero())[:, way]
    numbers, followed = drawn[where].astype(float), np.minimum(drawn[where], _MOST_FOLLOWED)
    point, kind = calendar.point[site, step], calendar.entry_kind[site, step]
    np.add.at(counts.entries[site], (step, source), numbers)
    np.add.at(counts.entry_mass, (kind, source, mass), numbers)
    np.add.at(counts.entry_state, (source, state), numbers)
    np.add.at(counts.observed, (state, point + mass), numbers)
    np.add.at(counts.present[site], (step, state), numbers)
    living = np.column_stack([step, state, point + mass, calendar.kernel[site, step] + mass])
    return living.repeat(followed, axis=0), (numbers / followed).repeat(followed)
