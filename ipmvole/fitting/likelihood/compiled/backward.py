"""This module has the backward pass, which gives the expected number of every event, given the
captures.

An event's expected number is the chance of the past, times that of the event, times that of the
future. The animals that were never caught count too, with the same past as the others had before
their first capture. By Fisher's identity, the gradient of the log likelihood is the sum of these
numbers times the gradients of the events' log chances, less the gradient of the expected entries.
"""

from math import log

from numpy import uint64

from ipmvole._types import Array
from ipmvole.fitting.likelihood.compiled.arrays import Animals, Calendar, Chances, Counts
from ipmvole.fitting.likelihood.compiled.forward import Workspace, follow_animal
from ipmvole.fitting.likelihood.compiled.steps import (
    add_product,
    add_spread,
    called_from_python,
    collect,
    count_entries,
    count_moves,
    count_observed,
    fill,
    grow,
    move,
    observe,
    scale,
    total_of,
)


@called_from_python
def count_marked(
    site: int,
    calendar: Calendar,
    animals: Animals,
    chances: Chances,
    work: Workspace,
    with_visitors: bool,
    shares: Array,
    counts: Counts,
) -> float:
    """Count each animal from its last capture back to its first, and return their log likelihood.

    What came after and before is left in `work`, to be counted for all animals together. Each
    animal counts for its share in `shares`, which is 1 unless it is one of several `Copies`.
    """
    growth, variant = calendar.growth, chances.variant
    future, ahead, spare, log_lik = work.future, work.ahead, work.spare, 0.0
    for place in range(animals.of_site[site], animals.of_site[site + 1]):
        animal = animals.order[place]
        first, last = animals.records[animal], animals.records[animal + 1] - 1
        resident, visitor = follow_animal(animal, site, calendar, animals, chances, work)
        log_lik += shares[animal] * log(resident + visitor)

        # Dividing the future by the likelihood turns chances into expected numbers.
        weight = dead = shares[animal] / (resident + visitor)
        step, width = animals.step[animal] + last - first, animals.width[last]
        if animals.released[animal]:
            scale(ahead, width, weight)
            released, row = work.last_released[step + 1], animals.outward[last]
            if width == 1:
                add_spread(work.moved, weight, growth, variant, row, released)
            else:
                scale(work.moved, width, weight)
                add_product(work.moved, growth, variant, row, False, spare, released)

        for record in range(last, first - 1, -1):
            now, width = work.filtered[record - first], animals.width[record]
            if record < last:
                later, row = animals.width[record + 1], animals.onward[record]
                grow(future, later, width, growth, variant, row, True, spare, ahead)
                dead = 0.0
            if record < last or animals.released[animal]:
                point = animals.point[record]
                count_moves(now, ahead, dead, point, width, chances, future, counts.transition)
            else:
                fill(future, width, weight)
            for i in range(width if visitor > 0 else 0):
                for state in range(len(now)):
                    counts.visitors[state] += now[state, i] * chances.visitors[state] * weight
                    future[state, i] += chances.visitors[state] * weight * with_visitors
            for state in range(len(now) if len(counts.filtered) else 0):
                counts.filtered[record, state] = total_of(now, state, width)
            row, step = animals.row[record], animals.step[animal] + record - first
            count_observed(now, future, row, width, counts.observed, counts.present[site, step])
            observe(future, chances.observed, row, width, future)
            if work.factor[record - first] != 1:
                scale(future, width, work.factor[record - first])
                log_lik -= shares[animal] * log(work.factor[record - first])

        if animals.given[animal]:
            if width > 1:
                collect(future, growth, variant, animals.inward[animal], future)
            for state in range(len(future)):
                counts.start[animal, state] = chances.start[animal, state] * future[state, 0]
        elif width > 1:
            for i in range(width):
                for state in range(len(future)):
                    work.unweighed[step, state, i] += future[state, i]
        else:
            if step > calendar.span[site, 0]:
                row = animals.inward[animal]
                add_spread(future, 1.0, growth, variant, row, work.first_caught[step - 1])
            kind = calendar.entry_kind[site, step]
            count_entries(
                future,
                chances.entries[site, step],
                chances.entry_mass[kind],
                chances.entry_state,
                animals.mass[animal],
                1,
                counts.entries[site, step],
                counts.entry_mass[kind],
                counts.entry_state,
            )
    return log_lik


@called_from_python
def count_released(
    site: int, calendar: Calendar, chances: Chances, work: Workspace, counts: Counts
) -> None:
    """Follow the marked animals from their last captures until they die or the study ends."""
    growth, nodes = calendar.growth, calendar.growth.shape[2]
    missed, moved, spare = work.ahead, work.moved, work.spare
    fill(missed, nodes, 0.0)
    for step in range(calendar.span[site, 0] + 1, calendar.span[site, 1] + 1):
        point, never, released = (
            calendar.point[site, step],
            work.never[step],
            work.last_released[step],
        )
        row, present = point + calendar.after_capture, counts.present[site, step]
        observe(missed, chances.observed, point, nodes, missed)
        count_observed(missed, never, point, nodes, counts.observed, present)
        observe(released, chances.observed, row, nodes, released)
        count_observed(released, never, row, nodes, counts.observed, present)
        if step < calendar.span[site, 1]:
            for state in range(len(missed)):
                for i in range(nodes):
                    missed[state, i] += released[state, i]
            ahead, kernel = work.never_ahead[step], calendar.kernel[site, step]
            count_moves(missed, ahead, 1.0, point, nodes, chances, spare, counts.transition)
            move(missed, point, nodes, chances, moved)
            grow(moved, nodes, nodes, growth, chances.variant, kernel, False, spare, missed)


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
    growth, nodes, future = calendar.growth, calendar.growth.shape[2], work.future
    fill(future, nodes, 1.0)
    for step in range(calendar.span[site, 1], calendar.span[site, 0] - 1, -1):
        point, kind = calendar.point[site, step], calendar.entry_kind[site, step]
        unmarked, missed = work.unmarked[step], work.unmarked_missed[step]
        if step < calendar.span[site, 1]:
            ahead, kernel = work.first_caught[step], calendar.kernel[site, step]
            add_product(future, growth, chances.variant, kernel, True, work.spare, ahead)
            count_moves(missed, ahead, 1.0, point, nodes, chances, future, counts.transition)
        count_observed(missed, future, point, nodes, counts.observed, counts.present[site, step])
        for state in range(len(future)):
            visitors = chances.visitors[state] * with_visitors
            for i in range(nodes):
                row = uint64(point + i)
                miss = chances.observed[state, row]
                future[state, i] *= miss
                future[state, i] += work.unweighed[step, state, i] - visitors * (1 - miss)
                counts.observed[state, row] += visitors * missed[state, i]
                counts.newly_caught[state, row] += unmarked[state, i] * (1 - miss)
        count_entries(
            future,
            chances.entries[site, step],
            chances.entry_mass[kind],
            chances.entry_state,
            0,
            nodes,
            counts.entries[site, step],
            counts.entry_mass[kind],
            counts.entry_state,
        )
