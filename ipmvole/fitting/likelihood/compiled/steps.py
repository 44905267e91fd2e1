"""Take a table `[state, column]` through survival, maturation, observation and entry.

The `points`, `rows` or `masses` say which chances apply to each column, and only so many columns of
a table are in use. Results go into the last arguments, because allocating them would take longer
than the arithmetic. Indices are unsigned, which spares the check for negative ones.
"""

from typing import TypeAlias

from numpy import uint64

from ipmvole._types import Array, IntArray
from ipmvole.compiling import compiled
from ipmvole.fitting.likelihood.compiled.arrays import Chances, Counts

# Sums may be taken in any order, so that they can use vector instructions. No array is allocated,
# so numba's runtime need not count the references to them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}
called_from_python = compiled(**_OPTIONS, no_cfunc_wrapper=True, forceinline=True)
inlined = compiled(**_OPTIONS, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True)

Places: TypeAlias = IntArray | range
"""These are indices into a table of chances, one for each column."""


@inlined
def successive(first: int, count: int) -> range:
    """Return the places of the nodes of one step, which follow each other."""
    return range(uint64(first), uint64(first + count))


@inlined
def fill(table: Array, width: int, value: float) -> None:
    for state in range(len(table)):
        for i in range(width):
            table[state, i] = value


@inlined
def add(table: Array, width: int, out: Array) -> None:
    for state in range(len(table)):
        for i in range(width):
            out[state, i] += table[state, i]


@inlined
def total_of(table: Array, state: int, first: int, width: int) -> float:
    total = 0.0
    for i in successive(first, width):
        total += table[state, i]
    return total


@called_from_python
def move(now: Array, points: Places, chances: Chances, moved: Array) -> None:
    """Find the survivors, by their next state and their present mass."""
    fill(moved, len(points), 0.0)
    moves, chance = chances.moves, chances.transition
    for number in range(len(moves)):
        before, after, row = moves[number, 0], moves[number, 1], moves[number, 2]
        for i, point in enumerate(points):
            moved[after, i] += now[before, i] * chance[row, point]


@called_from_python
def move_back(ahead: Array, points: Places, chances: Chances, never: Array) -> None:
    """Find the chance of no further capture given the state now, from that given the next one."""
    moves, chance = chances.moves, chances.transition
    for state in range(len(never)):
        row = chances.death[state]
        for i, point in enumerate(points):
            never[state, i] = chance[row, point]
    for number in range(len(moves)):
        before, after, row = moves[number, 0], moves[number, 1], moves[number, 2]
        for i, point in enumerate(points):
            never[before, i] += chance[row, point] * ahead[after, i]


@called_from_python
def count_deaths(
    now: Array, points: Places, chances: Chances, future: Array, counts: Array
) -> None:
    """Add the expected deaths, and begin the chance of the future with that of dying."""
    for state in range(len(now)):
        row = chances.death[state]
        for i, point in enumerate(points):
            dies = chances.transition[row, point]
            future[state, i] = dies
            counts[row, point] += now[state, i] * dies


@called_from_python
def count_moves(
    now: Array, ahead: Array, points: Places, chances: Chances, future: Array, counts: Array
) -> None:
    """Add the expected number of each move, and add the survivors' part to the chance of the
    `future`. `ahead` is the chance of the future given the next state.
    """
    moves, chance = chances.moves, chances.transition
    for number in range(len(moves)):
        before, after, row = moves[number, 0], moves[number, 1], moves[number, 2]
        for i, point in enumerate(points):
            onwards = chance[row, point] * ahead[after, i]
            future[before, i] += onwards
            counts[row, point] += now[before, i] * onwards


@inlined
def observe(table: Array, rows: Places, observed: Array, result: Array) -> None:
    """Multiply by the chance of what was recorded."""
    for state in range(len(table)):
        for i, row in enumerate(rows):
            result[state, i] = table[state, i] * observed[state, row]


@inlined
def count_observed(past: Array, future: Array, rows: Places, counts: Array, present: Array) -> None:
    """Add the expected animals of each state and mass. `past` takes in what was recorded."""
    for state in range(len(past)):
        total = 0.0
        for i, row in enumerate(rows):
            animals = past[state, i] * future[state, i]
            counts[state, row] += animals
            total += animals
        present[state] += total


@inlined
def add_entries(
    masses: Places, site: int, step: int, kind: int, chances: Chances, arriving: Array
) -> None:
    """Add the expected entries of one step. `kind` is that of `Calendar.entry_kind`."""
    for source in range(len(chances.entry_state)):
        shape = chances.entry_mass[kind, source]
        for state in range(len(arriving)):
            entering = chances.entries[site, step, source] * chances.entry_state[source, state]
            if entering != 0:
                for i, mass in enumerate(masses):
                    arriving[state, i] += entering * shape[mass]


@inlined
def count_entries(
    future: Array, masses: Places, site: int, step: int, kind: int, chances: Chances, counts: Counts
) -> None:
    """Add the expected entries of one step, given the chance of their future."""
    for source in range(len(chances.entry_state)):
        shape, by_mass = chances.entry_mass[kind, source], counts.entry_mass[kind, source]
        for state in range(len(future)):
            entering = chances.entries[site, step, source] * chances.entry_state[source, state]
            if entering != 0:
                total = 0.0
                for i, mass in enumerate(masses):
                    entered = entering * shape[mass] * future[state, i]
                    by_mass[mass] += entered
                    total += entered
                counts.entries[site, step, source] += total
                counts.entry_state[source, state] += total
