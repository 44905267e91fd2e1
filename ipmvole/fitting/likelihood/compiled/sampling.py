"""This module draws, animal by animal, one whole population that agrees with the captures.

A marked animal's unseen states are drawn backwards from its last capture, through its history and
on to its entry, and its fate is drawn forwards from there. The animals that were never caught enter
as a Poisson process, and each is then followed forwards, given that it escapes the traps.

`sums` is room for the running total of the weights of the alternatives in one choice.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.likelihood.compiled.arrays import (
    CONTINUING,
    GIVEN,
    Calendar,
    Chances,
    Counts,
    LastCaptures,
    Records,
)
from ipmvole.fitting.likelihood.compiled.site import Site
from ipmvole.fitting.likelihood.compiled.steps import called_from_python, inlined, successive

_MOST_FOLLOWED = 100
"""So many uncaught entries of one source, state, mass and step are followed. Beyond it, each
stands for more."""
_FROM, _TO, _ROW = range(3)
"""These are the columns of `Chances.moves`."""
_STEP, _STATE, _POINT, _GROWTH = range(4)
"""These are the columns of a table of animals whose fates are still to be drawn."""


@inlined
def _signed(index: int | np.integer[Any]) -> int:
    """Convert an unsigned index, since numba cannot keep both kinds in one variable."""
    return np.int64(index)  # type: ignore[return-value]


@inlined
def _pick(sums: Array, count: int, uniform: float) -> int:
    """Choose one of so many alternatives, in proportion to their weights."""
    chosen, level = 0, uniform * sums[count - 1]
    for i in range(count - 1):
        chosen += sums[i] <= level
    return chosen


@inlined
def _nth_move(moves: IntArray, column: int, state: int, skipped: int) -> int:
    """Among the moves with this state in that column, return the one after so many others."""
    for number in range(len(moves)):
        if moves[number, column] == state:
            if skipped == 0:
                return number
            skipped -= 1
    return -1


@inlined
def _weigh_origins(
    state: int, past: Array, first: int, point: int, growth: Array, chances: Chances, sums: Array
) -> int:
    """Weigh each move into a state with each mass a step before, and return how many those are.

    Args:
        past, first, point: the table of the step before, and the first mass's column and point.
        growth: by mass a step before, the chance of growing to the present one.
    """
    count, total = np.uint64(0), 0.0
    for number in range(len(chances.moves)):
        if chances.moves[number, _TO] == state:
            chance = chances.transition[chances.moves[number, _ROW], point:]
            before = past[chances.moves[number, _FROM], first:]
            for i in range(len(growth)):
                total += before[i] * chance[i] * growth[i]
                sums[count] = total
                count += np.uint64(1)
    return _signed(count)


@inlined
def _weigh_entries(
    state: int,
    mass: int,
    site: int,
    step: int,
    kind: int,
    chances: Chances,
    count: int,
    sums: Array,
) -> int:
    """Add each source of entries to the `count` alternatives so far, and return the new count."""
    total = sums[count - 1] if count else 0.0
    for source in range(len(chances.entry_state)):
        entering = chances.entries[site, step, source] * chances.entry_state[source, state]
        total += entering * chances.entry_mass[kind, source, mass]
        sums[count + source] = total
    return count + len(chances.entry_state)


@called_from_python
def _draw_pasts(
    site: int,
    calendar: Calendar,
    records: Records,
    last: LastCaptures,
    residents: BoolArray,
    at_last: Array,
    filtered: Array,
    missed: Array,
    chances: Chances,
    sums: Array,
    rng: Generator,
    counts: Counts,
    drawn: IntArray,
) -> None:
    """Draw each marked resident from its last capture back to its entry.

    Args:
        residents: by last capture, whether the animal is one.
        at_last: by state and column of `last`, their chances given the whole history.
        filtered, missed: those of `Marked`, and `Workspace.unmarked_missed`.
        drawn: gets by last capture its state, and the column of `last` with its mass.
    """
    links, nodes = records.links, calendar.growth.shape[2]
    for index in range(len(residents)):
        if not residents[index]:
            continue
        count, total = 0, 0.0
        for column in range(last.first[index], last.first[index + 1]):
            for state in range(len(at_last)):
                total += at_last[state, column]
                sums[count] = total
                count += 1
        mass, state = divmod(_pick(sums, count, rng.random()), len(at_last))
        drawn[index, 0], drawn[index, 1] = state, last.first[index] + mass

        # Before its first record the animal was unmarked, and its column is then a node.
        step, column, marked = last.step[index], _signed(last.column[drawn[index, 1]]), True
        while True:
            bounds = records.bounds[site, step]
            continuing = marked and column >= records.column[bounds[CONTINUING]]
            row = records.row[column] if marked else calendar.point[site, step] + column
            counts.observed[state, row] += 1
            counts.present[site, step, state] += 1
            if marked and not continuing and column >= records.column[bounds[GIVEN]]:
                counts.start[last.animal[index], state] += 1
                break

            growth = calendar.growth[chances.variant[state]]
            if marked:
                shares = growth[links.row[column], links.node[column] :][: links.width[column]]
            else:
                shares = growth[calendar.kernel[site, step - 1] + nodes + column]
            past, first, point = missed[step - 1], 0, calendar.point[site, step - 1]
            if continuing:
                past, first = filtered, _signed(links.first[column])
                first += records.column[records.bounds[site, step - 1, 0]]
                point = records.point[first]
            count = moves = 0
            if step > calendar.span[site, 0]:
                count = moves = _weigh_origins(state, past, first, point, shares, chances, sums)
            kind = calendar.entry_kind[site, step]
            mass = _signed(records.mass[column]) if marked else column
            if not continuing:
                count = _weigh_entries(state, mass, site, step, kind, chances, moves, sums)
            chosen = _pick(sums, count, rng.random())
            if chosen >= moves:
                counts.entries[site, step, chosen - moves] += 1
                counts.entry_mass[kind, chosen - moves, mass] += 1
                counts.entry_state[chosen - moves, state] += 1
                break
            skipped, mass = divmod(chosen, len(shares))
            number = _nth_move(chances.moves, _TO, state, skipped)
            counts.transition[chances.moves[number, _ROW], point + mass] += 1
            state = _signed(chances.moves[number, _FROM])
            step, column, marked = step - 1, first + mass, continuing


@called_from_python
def _draw_fates(
    site: int,
    living: IntArray,
    escapes: Array,
    each: Array,
    caught: bool,
    calendar: Calendar,
    chances: Chances,
    never: Array,
    sums: Array,
    rng: Generator,
    counts: Counts,
) -> None:
    """Follow animals that are not caught after some step, until they die or the study ends.

    Args:
        living: `[animal, 4]`, with that step, the state and point then, and the row of
            `calendar.growth` with the shares of the nodes a step later.
        escapes, each: by animal, its chance of not being caught again, and how many it stands for.
        caught: whether they were caught at that step.
        never: that of `Workspace`.
    """
    moves, nodes = chances.moves, calendar.growth.shape[2]
    for animal in range(len(living)):
        state, point, row = living[animal, _STATE], living[animal, _POINT], living[animal, _GROWTH]
        escape = escapes[animal]
        for step in range(living[animal, _STEP] + 1, calendar.span[site, 1] + 1):
            if rng.random() * escape <= chances.transition[chances.death[state], point]:
                counts.transition[chances.death[state], point] += each[animal]
                break
            just_caught = caught and step == living[animal, _STEP] + 1
            missed = calendar.point[site, step] + calendar.after_capture * just_caught
            count, total = 0, 0.0
            for number in range(len(moves)):
                if moves[number, _FROM] == state:
                    after = moves[number, _TO]
                    chance = chances.transition[moves[number, _ROW], point]
                    shares, later = calendar.growth[chances.variant[after], row], never[step, after]
                    for i, miss in enumerate(successive(missed, nodes)):
                        total += chance * shares[i] * chances.observed[after, miss] * later[i]
                        sums[count + i] = total
                    count += nodes
            skipped, mass = divmod(_pick(sums, count, rng.random()), nodes)
            number = _nth_move(moves, _FROM, state, skipped)
            counts.transition[moves[number, _ROW], point] += each[animal]
            state = _signed(moves[number, _TO])
            counts.observed[state, missed + mass] += each[animal]
            counts.present[site, step, state] += each[animal]
            point, row = calendar.point[site, step] + mass, calendar.kernel[site, step] + mass
            escape = never[step, state, mass]


def _room(calendar: Calendar, chances: Chances) -> Array:
    return np.empty(len(chances.moves) * calendar.growth.shape[2] + len(chances.entry_state))


def draw_caught(site: Site, shares: Array, rng: Generator, counts: Counts) -> None:
    """Draw which of a site's marked animals were residents, and their whole lives.

    `shares` is by last capture, and 0 for the `Copies` that were not drawn to be the real one.
    """
    calendar, last, chances, work = site.calendar, site.last, site.chances, site.work
    visiting = rng.random(len(shares)) * (site.resident + site.visitor) < site.visitor
    residents, sums = (shares > 0) & ~visiting, _room(calendar, chances)
    drawn = np.zeros((len(shares), 2), int)
    tables = site.now * site.never, site.marked.filtered, work.unmarked_missed, chances
    _draw_pasts(
        site.number, calendar, site.records, last, residents, *tables, sums, rng, counts, drawn
    )
    released = np.flatnonzero(residents & last.released[last.first[:-1]])
    (state, column), step = drawn[released].T, last.step[released]
    living = np.column_stack([step, state, last.point[column], last.links.row[column]])
    escapes, each = site.never[state, column], np.ones(len(living))
    _draw_fates(
        site.number, living, escapes, each, True, calendar, chances, work.never, sums, rng, counts
    )


def chance_never_caught(site: int, calendar: Calendar, chances: Chances, never: Array) -> Array:
    """Return `[step, way, node]`, the chance that an entry of a source is such and is never caught.

    A way to enter is a source with one of its states, in the order of `entry_state.nonzero()`.
    """
    nodes, (source, state) = calendar.growth.shape[2], chances.entry_state.nonzero()
    missed = chances.observed.take(calendar.point[site, :, None] + np.arange(nodes), axis=1)
    masses = chances.entry_mass[:, source, :nodes] * chances.entry_state[source, state, None]
    return (missed.swapaxes(0, 1) * never)[:, state] * masses[calendar.entry_kind[site]]


def draw_uncaught(
    site: int,
    calendar: Calendar,
    chances: Chances,
    expected: Array,
    never: Array,
    rng: Generator,
    counts: Counts,
) -> None:
    """Draw the entries that are never caught, and their whole lives.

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
    animal, sums = np.arange(len(where)).repeat(followed), _room(calendar, chances)
    escapes, each = never[step, state, mass][animal], (numbers / followed)[animal]
    _draw_fates(
        site, living[animal], escapes, each, False, calendar, chances, never, sums, rng, counts
    )
