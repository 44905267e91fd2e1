"""This module finds whether a site without a row in some sessions was shut, or was trapped and
caught nothing.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.records.rows import Placed
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.sites.effort import empty_traps, tally
from ipmvole.data_schema.sites.index import site_and_step_effects

_FALSE_ALARM = 0.05
"""The chance of finding a closure in a study that had none is at most about this."""
_NEARBY = 3
"""These are the fewest sessions on each side of a run that show how the site was doing at the
time."""
_ROUNDS = 4


class _Runs(NamedTuple):
    """This holds the runs of successive sessions in which a site has no row, with a value for each
    run.

    `start` and `end` are positions among all possible sessions, in order of site and step.
    """

    site: IntArray
    start: IntArray
    end: IntArray


def _signs(placed: Placed, steps: int) -> tuple[IntArray, float]:
    """Return the animals of any species and the empty traps by (site, step), and the share that are
    new.

    An animal that is caught again is no fresh sign that traps were set, so that one empty session
    makes the next more likely.
    """
    rows = placed.rows
    tag = np.where(rows.untagged, -1 - np.arange(len(rows)), rows.id.text.codes)
    table = pd.DataFrame({"site": rows.place, "tag": tag, "step": placed.step})
    once = ~table.duplicated().to_numpy()
    signs = np.zeros((len(rows.site_names), steps), int)
    np.add.at(signs, (rows.place[once], placed.step[once]), 1)
    return signs, float((~table.duplicated(["site", "tag"])).sum() / once.sum())


def in_use(seen: BoolArray) -> BoolArray:
    """Return the steps from each site's first row to its last."""
    since, until = np.maximum.accumulate(seen, axis=1), np.maximum.accumulate(seen[:, ::-1], axis=1)
    return since & until[:, ::-1]


def _records_empty_catches(placed: Placed, possible: BoolArray, settings: Settings) -> bool:
    """Say whether most of the sessions that would catch nothing by chance have a row to say so."""
    rows = tally(placed, possible.shape[1])
    animals = rows - tally(placed[empty_traps(placed.rows, settings)], possible.shape[1])
    used = possible & in_use(rows > 0)
    by_chance = np.exp(-np.outer(*site_and_step_effects(animals, used.astype(float))))[used].sum()
    return bool(((rows > 0) & (animals == 0)).sum() >= max(0.5 * by_chance, 3))


def _runs(signs: IntArray, possible: BoolArray) -> _Runs:
    site, blank = np.nonzero(possible)[0], signs[possible] == 0
    joined = blank[1:] & blank[:-1] & (site[1:] == site[:-1])
    start = np.flatnonzero(blank & ~np.r_[False, joined])
    return _Runs(site[start], start, np.flatnonzero(blank & ~np.r_[joined, False]) + 1)


def _catchability(signs: IntArray, trapped: BoolArray) -> Array:
    """Return how well the other sites caught, relative to their usual catch, as `[site, step]`."""
    usual = site_and_step_effects(signs, trapped.astype(float))[0][:, None] * trapped
    return np.asarray((signs.sum(axis=0) - signs + 1) / (usual.sum(axis=0) - usual + 1))


def _chances(
    runs: _Runs, signs: IntArray, fresh: float, possible: BoolArray, trapped: BoolArray
) -> Array:
    """Return for each run the chance that none of the site's catch would fall in it, were it
    trapped.

    The catch is that of the whole study or that of the nearby sessions, whichever makes the run
    likelier, so that a site whose numbers crashed is not taken as shut.
    """
    level, known = _catchability(signs, trapped)[possible], trapped[possible]
    # Running totals by (quantity, session) of the sessions, their catchability and their signs.
    every = np.pad(
        np.cumsum([np.ones(len(level)), level, signs[possible]], axis=1), ((0, 0), (1, 0))
    )
    sure = np.cumsum(np.diff(every) * known, axis=1)
    sure = np.pad(sure, ((0, 0), (1, 0)))
    limits = np.r_[0, possible.sum(axis=1).cumsum()]

    def independent(totals: Array) -> Array:
        """Return the catchability and the signs, without the animals that would be caught again."""
        sessions = totals[0].clip(min=1)
        return np.asarray(totals[1:] * (1 + fresh * (sessions - 1)) / sessions)

    within = independent(every[:, runs.end] - every[:, runs.start])[0]
    chances = []
    for reach in np.maximum(_NEARBY, (runs.end - runs.start) // 2), len(level):
        first = np.searchsorted(sure[0], sure[0, runs.start] - reach).clip(min=limits[runs.site])
        last = np.searchsorted(sure[0], sure[0, runs.end] + reach)
        last = np.clip(last, runs.end, limits[runs.site + 1])
        around, caught = independent(
            sure[:, last] - sure[:, runs.end] + sure[:, runs.start] - sure[:, first]
        )
        chances.append((around / (around + within)) ** caught)
    return np.asarray(np.max(chances, axis=0))


def _too_unlikely(chances: Array, sessions: int) -> BoolArray:
    """Mark which runs of blanks are closures, among so many sessions in which one could have begun.

    The least likely runs are closures as long as chance explains under half of them, and could
    hardly explain them all. So it takes less to find a closure where closures are common.
    """
    ordered = np.sort(chances)
    found, by_chance = np.arange(1, len(ordered) + 1), sessions * ordered
    beyond = (2 * by_chance < found) & (pdtrc(found - 1, by_chance) < _FALSE_ALARM)
    return np.asarray(chances <= ordered[beyond].max(initial=-1))


def caught_nothing(placed: Placed, possible: BoolArray, settings: Settings) -> BoolArray:
    """Mark, as `[site, step]`, the `possible` sessions without a row that are taken as trapped."""
    signs, fresh = _signs(placed, possible.shape[1])
    possible = possible & signs.any(axis=1, keepdims=True)
    blank = possible & (signs == 0)
    if not blank.any() or _records_empty_catches(placed, possible, settings):
        return np.zeros(blank.shape, bool)
    runs, trapped = _runs(signs, possible), possible & in_use(signs > 0)
    # A site may open late or shut for good at only two places, which takes less evidence.
    outer, closed = ~trapped[possible][runs.start], np.zeros(len(runs.start), bool)
    for _ in range(_ROUNDS):
        chances = _chances(runs, signs, fresh, possible, trapped)
        closed[outer] = _too_unlikely(chances[outer], 2 * len(signs))
        closed[~outer] = _too_unlikely(chances[~outer], possible.sum())
        trapped = possible.copy()
        trapped[blank] = ~closed.repeat(runs.end - runs.start)
    return blank & trapped
