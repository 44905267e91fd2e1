"""Take a vector over states and masses one step forwards or backwards in time.

Every vector is `[state, mass]`, and only its first `width` masses are in use. Results go into the
last arguments, because allocating them would take longer than the arithmetic. Indices into the
large tables are unsigned, which spares the check for negative ones.
"""

import numpy as np
from numpy import uint64

from ipmvole._types import Array, IntArray
from ipmvole.compiling import compiled
from ipmvole.fitting.likelihood.compiled.arrays import UNCHANGED, Chances

# Sums may be taken in any order, so that they can use vector instructions. No array is allocated,
# so numba's runtime need not count the references to them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}
called_from_python = compiled(**_OPTIONS, no_cfunc_wrapper=True)
helper = compiled(**_OPTIONS, no_cfunc_wrapper=True, no_cpython_wrapper=True)
inlined = compiled(**_OPTIONS, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True)


@inlined
def fill(vector: Array, width: int, value: float) -> None:
    for i in range(width):
        for state in range(len(vector)):
            vector[state, i] = value


@inlined
def scale(vector: Array, width: int, factor: float) -> None:
    for i in range(width):
        for state in range(len(vector)):
            vector[state, i] *= factor


@inlined
def total_of(vector: Array, state: int, width: int) -> float:
    total = 0.0
    for i in range(width):
        total += vector[state, i]
    return total


@inlined
def move(now: Array, point: int, width: int, chances: Chances, moved: Array) -> None:
    """Find the survivors, by their next state and their present mass."""
    fill(moved, width, 0.0)
    moves, chance = chances.moves, chances.transition
    for number in range(len(moves)):
        before, after, row = moves[number, 0], moves[number, 1], moves[number, 2]
        if width > 1 or now[before, 0] != 0:
            for i in range(width):
                moved[after, i] += now[before, i] * chance[row, uint64(point + i)]


@inlined
def move_back(ahead: Array, point: int, width: int, chances: Chances, never: Array) -> None:
    """Find the chance of no further capture given the state now, from that given the next one."""
    moves, chance = chances.moves, chances.transition
    for state in range(len(never)):
        for i in range(width):
            never[state, i] = chance[chances.death[state], uint64(point + i)]
    for number in range(len(moves)):
        before, after, row = moves[number, 0], moves[number, 1], moves[number, 2]
        for i in range(width):
            never[before, i] += chance[row, uint64(point + i)] * ahead[after, i]


@inlined
def count_moves(
    now: Array,
    ahead: Array,
    dead: float,
    point: int,
    width: int,
    chances: Chances,
    future: Array,
    counts: Array,
) -> None:
    """Add the expected number of each move, and find the chance of the future given the state now.

    Args:
        ahead, dead: the chance of the future given the next state, and given death.
    """
    moves, chance = chances.moves, chances.transition
    for state in range(len(future)):
        row = chances.death[state]
        for i in range(width):
            future[state, i] = dead * chance[row, uint64(point + i)]
            counts[row, uint64(point + i)] += now[state, i] * future[state, i]
    for number in range(len(moves)):
        before, after, row = moves[number, 0], moves[number, 1], moves[number, 2]
        if width > 1 or now[before, 0] != 0:
            for i in range(width):
                onwards = chance[row, uint64(point + i)] * ahead[after, i]
                future[before, i] += onwards
                counts[row, uint64(point + i)] += now[before, i] * onwards


@compiled(_nrt=True, no_cfunc_wrapper=True, no_cpython_wrapper=True)
def add_product(
    vector: Array, growth: Array, variant: IntArray, row: int, back: bool, spare: Array, out: Array
) -> None:
    """Multiply a vector over the nodes by a kernel, or by its transpose, and add the result."""
    nodes = growth.shape[2]
    for kind in range(len(growth)):
        kernel = growth[kind, row : row + nodes]
        if row != UNCHANGED and back:
            np.dot(vector, kernel.T, spare)
        elif row != UNCHANGED:
            np.dot(vector, kernel, spare)
        product = vector if row == UNCHANGED else spare
        for state in range(len(vector)):
            for i in range(nodes if variant[state] == kind else 0):
                out[state, i] += product[state, i]


@inlined
def add_spread(
    vector: Array, factor: float, growth: Array, variant: IntArray, row: int, out: Array
) -> None:
    """Multiply a vector of one mass by a row of `growth` and a factor, and add the result."""
    for state in range(len(vector)):
        value = factor * vector[state, 0]
        for i in range(growth.shape[2] if value != 0 else 0):
            out[state, i] += value * growth[variant[state], uint64(row), i]


@inlined
def collect(vector: Array, growth: Array, variant: IntArray, row: int, out: Array) -> None:
    """Sum a vector over the nodes, weighted by a row of `growth`, into one of a single mass."""
    for state in range(len(vector)):
        total = 0.0
        for i in range(growth.shape[2]):
            total += vector[state, i] * growth[variant[state], uint64(row), i]
        out[state, 0] = total


@inlined
def grow(
    vector: Array,
    width: int,
    to: int,
    growth: Array,
    variant: IntArray,
    row: int,
    back: bool,
    spare: Array,
    out: Array,
) -> None:
    """Take a vector from `width` masses to the `to` masses of the next step, or `back` a step."""
    if to > 1:
        fill(out, to, 0.0)
        if width > 1:
            add_product(vector, growth, variant, row, back, spare, out)
        else:
            add_spread(vector, 1.0, growth, variant, row, out)
    elif width > 1:
        collect(vector, growth, variant, row, out)
    else:
        for state in range(len(vector)):
            out[state, 0] = vector[state, 0]


@inlined
def observe(vector: Array, observed: Array, row: int, width: int, result: Array) -> float:
    """Multiply by the chance of what was recorded, and return the total."""
    total = 0.0
    for state in range(len(vector)):
        for i in range(width):
            value = vector[state, i] * observed[state, uint64(row + i)]
            result[state, i] = value
            total += value
    return total


@inlined
def count_observed(
    past: Array, future: Array, row: int, width: int, counts: Array, present: Array
) -> None:
    """Add the expected animals of each state and mass. `past` takes in what was recorded."""
    for state in range(len(past)):
        if width > 1 or past[state, 0] != 0:
            total = 0.0
            for i in range(width):
                animals = past[state, i] * future[state, i]
                counts[state, uint64(row + i)] += animals
                total += animals
            present[state] += total


@inlined
def add_entries(
    entries: Array, shapes: Array, shares: Array, mass: int, width: int, arriving: Array
) -> None:
    """Add the expected entries of one step. `mass` is the first in the last axis of `shapes`."""
    for source in range(len(entries)):
        for state in range(len(arriving) if entries[source] != 0 else 0):
            entering = entries[source] * shares[source, state]
            for i in range(width if entering != 0 else 0):
                arriving[state, i] += entering * shapes[source, uint64(mass + i)]


@inlined
def count_entries(
    future: Array,
    entries: Array,
    shapes: Array,
    shares: Array,
    mass: int,
    width: int,
    by_source: Array,
    by_mass: Array,
    by_state: Array,
) -> None:
    """Add the expected entries of one step, given the chance of their future."""
    for source in range(len(entries)):
        for state in range(len(future) if entries[source] != 0 else 0):
            entering = entries[source] * shares[source, state]
            if entering != 0:
                total = 0.0
                for i in range(width):
                    entered = entering * shapes[source, uint64(mass + i)] * future[state, i]
                    by_mass[source, uint64(mass + i)] += entered
                    total += entered
                by_source[source] += total
                by_state[source, state] += total
