"""Settle whom a life table, or a table of life events, follows."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import real_number
from ipmvole.errors import InputError
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.mesh import by_age, mesh_in
from ipmvole.messages import listing
from ipmvole.perturbation.lifetime.life import Life

Start = str | tuple[str, float] | Counts | None
Cohort = Callable[[Life], Array]
"""A cohort returns its share in each cell at age 0, which may depend on the rates."""


def cohort_of(graph: Graph, start: Start) -> tuple[Cohort, str]:
    """Return where the cohort starts, and what the title calls it."""
    if start is None:
        return _recruits, "recruits"
    if isinstance(start, Mapping):
        return partial(_given, _population(graph, start)), "the given population"
    state, size = start if isinstance(start, tuple) and len(start) == 2 else (start, None)
    if not isinstance(state, str) or state not in graph.states:
        raise InputError(
            f"start is {start!r:.60}. Give one of the states {listing(graph.states)}; a state and "
            "a size, in round brackets; or a population."
        )
    mesh, shares = mesh_in(graph.states[state]), np.zeros(graph.length)
    youngest = shares[graph.cells[state]][by_age(graph.states[state])[0]]
    if mesh is None:
        if size is not None:
            raise InputError(f'start: state "{state}" has no trait. Give start="{state}".')
        if graph.states[state]:
            return partial(Life.entrants, state=state), f'those new to state "{state}"'
        youngest[:] = 1
        return partial(_given, shares), f'those in state "{state}"'
    if size is None:
        return partial(Life.entrants, state=state), f'those new to state "{state}"'
    size = real_number(f'The size of start, in "{state}",', size, least=mesh.lower, most=mesh.upper)
    nearness = (1 - np.abs(mesh.midpoints - size) / mesh.width).clip(min=0)
    youngest[:] = nearness / nearness.sum()
    return partial(_given, shares), f'those of size {size:g} in state "{state}"'


def _population(graph: Graph, start: Counts) -> Array:
    # The method of the base class takes a dict for any life cycle, juveniles and adults included.
    numbers = Graph.vector(graph, {**dict.fromkeys(graph.states, 0), **start}, "start")
    if not numbers.any():
        raise InputError("start has nobody in it. Give some individuals to follow.")
    return numbers / numbers.sum()


def _recruits(life: Life) -> Array:
    return life.newborn


def _given(shares: Array, _: Life) -> Array:
    return shares
