"""Capture histories cut into independent stretches, laid out for the likelihood.

A weighed capture fixes stage and mass, so what follows it is independent of what went before.
A stretch runs from such a capture (or from a first capture without mass) to the next weighed
one, or to the end of the history. There are three kinds:

- direct: weighed again one step later, so nothing is hidden;
- final: never seen again, which one backward pass over time serves for all animals;
- hidden: the rest. Each step at which the animal's mass is unknown is a *visit*.
"""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import BoolArray, IntArray
from ipmvole.fitting.histories import Histories


@dataclass(frozen=True, eq=False)
class Stretches:
    """Hidden stretches come first, longest first; then the final ones, then the direct ones.

    Attributes:
        begin, end: the captures at the two ends of each stretch.
        closed: the stretch ends in a weighed capture other than its beginning.
        layers: layer n holds each hidden stretch's visit n steps before its last, as a slice of
            the visits. The stretches of a layer are the first ones of the layer before.
        visit_stretch, visit_step: the stretch and the step of each visit.
        visit_capture: the capture, without mass, at that visit; -1 if the animal was missed.
        visit_follows: the animal was caught a step before the visit.
        first_visit: the earliest visit of each hidden stretch.
    """

    begin: IntArray
    end: IntArray
    closed: BoolArray
    hidden: slice
    final: slice
    direct: slice
    layers: list[slice]
    visit_stretch: IntArray
    visit_step: IntArray
    visit_capture: IntArray
    visit_follows: BoolArray
    first_visit: IntArray


def cut_histories(histories: Histories, weighed: BoolArray) -> Stretches:
    step, last = histories.step, histories.last
    begin = np.flatnonzero((weighed | histories.first) & ~histories.removed)
    stops = np.flatnonzero(weighed | last)
    end = np.where(last[begin], begin, np.append(stops, 0)[np.searchsorted(stops, begin, "right")])
    closed = weighed[end] & (end > begin)
    last_step = step[end] - closed
    visits = last_step - step[begin] + ~weighed[begin]
    order = np.lexsort((closed, -visits))
    begin, end, closed = begin[order], end[order], closed[order]
    last_step, visits = last_step[order], visits[order]
    hidden = int((visits > 0).sum())
    final = hidden + int((~closed[hidden:]).sum())
    sizes = np.array([(visits > depth).sum() for depth in range(visits.max(initial=0))], int)
    edges = np.append(0, sizes.cumsum())
    depth = np.repeat(np.arange(len(sizes)), sizes)
    stretch = np.arange(edges[-1]) - edges[depth]
    visit_step = last_step[stretch] - depth
    keys = histories.animal * histories.steps + step
    wanted = histories.animal[begin[stretch]] * histories.steps + visit_step
    found = np.searchsorted(keys, wanted)
    return Stretches(
        begin=begin,
        end=end,
        closed=closed,
        hidden=slice(0, hidden),
        final=slice(hidden, final),
        direct=slice(final, len(begin)),
        layers=[slice(int(edges[n]), int(edges[n + 1])) for n in range(len(sizes))],
        visit_stretch=stretch,
        visit_step=visit_step,
        visit_capture=np.where(keys[found] == wanted, found, -1),
        visit_follows=np.isin(wanted - 1, keys) & (visit_step > 0),
        first_visit=edges[visits[:hidden] - 1] + np.arange(hidden),
    )
