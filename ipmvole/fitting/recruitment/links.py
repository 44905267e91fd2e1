"""This module finds how fast numbers changed from each session of a site to its next, whatever the
interval.
"""

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.data_schema import Study
from ipmvole.fitting.counts import per_step, sum_by
from ipmvole.fitting.histories import Histories

_MANY_GAPS = 0.2


def spans_gaps(study: Study) -> bool:
    """Say whether realised growth takes in the steps without trapping.

    It must where they are a season, or a good part of the study. A session missed now and then is
    like any other, and leaving it out keeps counted growth to the steps that can be explained.
    """
    if study.settings.time.intervals == "whole":
        return False
    missed = 1 - study.sessions["trapped"].mean()
    return bool(study.site_steps["in_break"].any() or missed > _MANY_GAPS)


class Links:
    """A link joins two successive sessions of a site, and belongs to the phase of the first.

    Attributes:
        across_gaps: links may span steps without trapping. One that passes over another site's
            session counts only if the phase lasts until its end.
    """

    def __init__(self, h: Histories, phase: IntArray, phases: int, across_gaps: bool) -> None:
        """`phase` is by site and step."""
        self.across_gaps, self._phases = across_gaps, phases
        site, step = np.nonzero(h.open)
        same = site[1:] == site[:-1]
        site, begin, end = site[1:][same], step[:-1][same], step[1:][same]
        sessions, changes = h.trapped.cumsum(), (np.diff(phase, prepend=0) != 0).cumsum(axis=1)
        next_session = sessions[end] - sessions[begin] == 1
        kept = next_session | (changes[site, end - 1] == changes[site, begin])
        kept &= across_gaps | (end - begin == 1)
        site, begin, end = site[kept], begin[kept], end[kept]
        elapsed = h.interval.cumsum(axis=1) - h.interval
        lengths = (elapsed[site, end] - elapsed[site, begin]).round(9)
        self._lengths, length = np.unique(lengths, return_inverse=True)
        # By slot: the phase and length of the link that leaves it, and the phase of that which
        # arrives. Slots without one go to a last bin, which is dropped.
        self._size = phases * len(self._lengths)
        leaving, arriving = np.full(h.open.shape, self._size), np.full(h.open.shape, phases)
        leaving[site, begin] = phase[site, begin] * len(self._lengths) + length
        arriving[site, end] = phase[site, begin]
        self._leaving, self._arriving = leaving[h.site, h.step], arriving[h.site, h.step]

    def growth(self, counts: Array) -> Array:
        """Return, by phase, the g for which Σ N g^Δ = Σ N(next), from each capture's count."""
        now = sum_by(self._leaving, counts, self._size + 1)[:-1].reshape(self._phases, -1)
        then = sum_by(self._arriving, counts, self._phases + 1)[:-1]
        phase, interval = np.indices(now.shape)[0].ravel(), np.tile(self._lengths, self._phases)
        return per_step(np.maximum(now, 0).ravel(), interval, phase, then)


def accrued(stays: Array, interval: Array) -> Array:
    """Return how many steps' arrivals outlast an interval, if this share stays through each step.

    It is 1 + s + s² + ... over a whole number of steps, and the interval itself if all stay.
    """
    stays = np.clip(np.nan_to_num(stays, nan=1.0), 1e-9, 1 - 1e-9)
    return (1 - stays**interval) / (1 - stays)
