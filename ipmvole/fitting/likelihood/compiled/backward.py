"""This module has the backward pass, which gives the expected number of every event, given the
captures.

An event's expected number is the chance of the past, times that of the event, times that of the
future. The animals that were never caught count too, with the same past as the others had before
their first capture. By Fisher's identity, the gradient of the log likelihood is the sum of these
numbers times the gradients of the events' log chances, less the gradient of the expected entries.
"""

from ipmvole._types import Array
from ipmvole.fitting.likelihood.compiled.arrays import (
    CONTINUING,
    ENTERING,
    Calendar,
    Chances,
    Counts,
    LastCaptures,
    Records,
)
from ipmvole.fitting.likelihood.compiled.forward import Marked, Workspace, columns_of, rescale
from ipmvole.fitting.likelihood.compiled.growing import grow_nodes, spread
from ipmvole.fitting.likelihood.compiled.steps import (
    add,
    called_from_python,
    count_deaths,
    count_entries,
    count_moves,
    count_observed,
    fill,
    move,
    observe,
    successive,
)


@called_from_python
def count_marked(
    site: int,
    calendar: Calendar,
    records: Records,
    last: LastCaptures,
    final: Array,
    chances: Chances,
    work: Workspace,
    marked: Marked,
    counts: Counts,
) -> None:
    """Count each animal from its last capture back to its first.

    What came before is left in `work` and `marked`, to be counted for all animals together.

    Args:
        final: by state and column of `last`, the chance of the future divided by the likelihood.
            That division turns all the chances into expected numbers.
    """
    growth, variant, links = calendar.growth, chances.variant, records.links
    now, ahead, future = marked.scratch[0], marked.scratch[1], marked.scratch[2]
    fill(ahead, ahead.shape[1], 0.0)
    for step in range(calendar.span[site, 1], calendar.span[site, 0] - 1, -1):
        bounds = records.bounds[site, step]
        first, end = records.column[bounds[0]], records.column[bounds[-1]]
        if first == end:
            continue
        points, rows = records.point[first:end], records.row[first:end]
        for state in range(len(now)):
            for i, column in enumerate(successive(first, len(points))):
                now[state, i] = marked.filtered[state, column]

        fill(future, len(points), 0.0)
        count_moves(now, ahead, points, chances, future, counts.transition)
        for state in range(len(now)):
            for i in range(last.bounds[step], last.bounds[step + 1]):
                future[state, last.column[i] - first] = final[state, i]
        count_observed(now, future, rows, counts.observed, counts.present[site, step])
        observe(future, rows, chances.observed, future)
        for record in range(bounds[CONTINUING], bounds[CONTINUING + 1]):
            if marked.rescaled[record]:
                column = records.column[record]
                rescale(future, column - first, records.column[record + 1] - column)

        masses = records.mass[first : records.column[bounds[ENTERING + 1]]]
        count_entries(future, masses, site, step, calendar.entry_kind[site, step], chances, counts)
        fill(ahead, len(points), 0.0)
        for kind, before in enumerate((work.first_caught[step - 1], marked.from_start, ahead)):
            columns = columns_of(records, site, step, kind)
            spread(future, links, columns, first, growth, variant, before)


@called_from_python
def count_released(
    site: int,
    calendar: Calendar,
    last: LastCaptures,
    survivors: Array,
    chances: Chances,
    work: Workspace,
    counts: Counts,
) -> None:
    """Follow the marked animals from their last captures until they die or the study ends.

    Args:
        survivors: by next state and column of `last`, divided by the likelihood.
    """
    growth, variant, nodes = calendar.growth, chances.variant, calendar.growth.shape[2]
    missed, released = work.scratch[0], work.scratch[1]
    moved, spare = work.scratch[2], work.scratch[3]
    fill(missed, nodes, 0.0)
    for step in range(calendar.span[site, 0] + 1, calendar.span[site, 1] + 1):
        point, never = calendar.point[site, step], work.never[step]
        present = counts.present[site, step]
        points, rows = successive(point, nodes), successive(point + calendar.after_capture, nodes)
        observe(missed, points, chances.observed, missed)
        count_observed(missed, never, points, counts.observed, present)
        fill(released, nodes, 0.0)
        just_caught = range(last.bounds[step - 1], last.bounds[step])
        spread(survivors, last.links, just_caught, 0, growth, variant, released)
        observe(released, rows, chances.observed, released)
        count_observed(released, never, rows, counts.observed, present)
        if step < calendar.span[site, 1]:
            add(released, nodes, missed)
            count_deaths(missed, points, chances, spare, counts.transition)
            count_moves(missed, work.never_ahead[step], points, chances, spare, counts.transition)
            move(missed, points, chances, moved)
            grow_nodes(moved, growth, variant, calendar.kernel[site, step], False, missed)


@called_from_python
def count_unmarked(
    site: int,
    calendar: Calendar,
    chances: Chances,
    work: Workspace,
    with_visitors: bool,
    counts: Counts,
) -> None:
    """Go back through the animals not yet caught, whether or not they ever will be."""
    growth, nodes = calendar.growth, calendar.growth.shape[2]
    future, ahead = work.scratch[0], work.scratch[1]
    fill(future, nodes, 1.0)
    for step in range(calendar.span[site, 1], calendar.span[site, 0] - 1, -1):
        kind = calendar.entry_kind[site, step]
        points = successive(calendar.point[site, step], nodes)
        unmarked, missed = work.unmarked[step], work.unmarked_missed[step]
        if step < calendar.span[site, 1]:
            kernel = calendar.kernel[site, step]
            grow_nodes(future, growth, chances.variant, kernel, True, ahead)
            add(work.first_caught[step], nodes, ahead)
            count_deaths(missed, points, chances, future, counts.transition)
            count_moves(missed, ahead, points, chances, future, counts.transition)
        count_observed(missed, future, points, counts.observed, counts.present[site, step])
        for state in range(len(future)):
            visitors = chances.visitors[state] * with_visitors
            for i, row in enumerate(points):
                miss = chances.observed[state, row]
                future[state, i] = future[state, i] * miss - visitors * (1 - miss)
                counts.observed[state, row] += visitors * missed[state, i]
                counts.newly_caught[state, row] += unmarked[state, i] * (1 - miss)
        count_entries(future, successive(0, nodes), site, step, kind, chances, counts)
