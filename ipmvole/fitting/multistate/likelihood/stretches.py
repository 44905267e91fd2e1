"""Capture histories cut into independent stretches, laid out for the likelihood.

A weighed capture fixes stage and mass, so what follows it is independent of what went before.
A stretch runs from such a capture (or from a first capture without mass) to the next weighed
one, or to the end of the history. There are four kinds:

- direct: weighed again one step later, so nothing is hidden;
- final: never seen again, which one backward pass over time serves for all animals;
- steady: missed for a step or more, and then weighed in the same stage;
- hidden: the rest.

In the last two, each step at which the animal's mass is unknown is a *visit*.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ipmvole._types import BoolArray, IntArray
from ipmvole.fitting.histories import Histories


@dataclass(frozen=True, eq=False)
class Visits:
    """Those of some stretches, which are in order of length, longest first.

    Attributes:
        layers: layer n holds each stretch's visit n steps before its last, as a slice of the
            visits. The stretches of a layer are the first ones of the layer before.
        stretch, step: of each visit.
        capture: the capture, without mass, at that visit; -1 if the animal was missed.
        follows: the animal was caught a step before the visit.
        first: the earliest visit of each stretch.
    """

    layers: list[slice]
    stretch: IntArray
    step: IntArray
    capture: IntArray
    follows: BoolArray
    first: IntArray


@dataclass(frozen=True, eq=False)
class Stretches:
    """Hidden stretches come first; then the final ones, the steady ones and the direct ones.

    Attributes:
        begin, end: the captures at the two ends of each stretch.
        closed: the stretch ends in a weighed capture other than its beginning.
    """

    begin: IntArray
    end: IntArray
    closed: BoolArray
    hidden: slice
    final: slice
    steady: slice
    direct: slice
    hidden_visits: Visits
    steady_visits: Visits


def cut_histories(histories: Histories, weighed: BoolArray) -> Stretches:
    step, last, adult = histories.step, histories.last, histories.adult
    begin = np.flatnonzero((weighed | histories.first) & ~histories.removed)
    stops = np.flatnonzero(weighed | last)
    end = np.where(last[begin], begin, np.append(stops, 0)[np.searchsorted(stops, begin, "right")])
    closed = weighed[end] & (end > begin)
    last_step = step[end] - closed
    lengths = last_step - step[begin] + ~weighed[begin]
    one_stage = closed & weighed[begin] & (end == begin + 1) & (adult[begin] == adult[end])
    kind = np.where(lengths > 0, 2 * one_stage, 1 + 2 * closed)
    order = np.lexsort((closed, -lengths, kind))
    edges = np.searchsorted(kind[order], range(5)).tolist()
    hidden, final, steady, direct = (slice(*ends) for ends in pairwise(edges))
    visits = (
        _visits(histories, histories.animal[begin[rows]], last_step[rows], lengths[rows])
        for rows in (order[hidden], order[steady])
    )
    return Stretches(
        begin[order], end[order], closed[order], hidden, final, steady, direct, *visits
    )


def _visits(h: Histories, animal: IntArray, last_step: IntArray, lengths: IntArray) -> Visits:
    sizes = np.array([(lengths > depth).sum() for depth in range(lengths.max(initial=0))], int)
    edges = np.append(0, sizes.cumsum())
    depth = np.repeat(np.arange(len(sizes)), sizes)
    stretch = np.arange(edges[-1]) - edges[depth]
    step = last_step[stretch] - depth
    keys, wanted = h.animal * h.steps + h.step, animal[stretch] * h.steps + step
    found = np.searchsorted(keys, wanted)
    return Visits(
        layers=[slice(*ends) for ends in pairwise(edges.tolist())],
        stretch=stretch,
        step=step,
        capture=np.where(keys[found] == wanted, found, -1),
        follows=np.isin(wanted - 1, keys) & (step > 0),
        first=edges[lengths - 1] + np.arange(len(lengths)),
    )
