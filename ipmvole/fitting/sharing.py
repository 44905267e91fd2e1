"""This module shares out small tasks that all need the same large likelihood."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.parameters import Values
from ipmvole.ipm.sampling import correlation_root
from ipmvole.workers import count_workers, map_tasks

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_shares(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int,
    least: int,
    label: str,
    rounds: int = 1,
) -> list[Result]:
    """Return `function` of each item, in order.

    Sending a likelihood to a worker takes as long as several evaluations of it. So each worker
    gets one share in each of a few `rounds`. A share has at `least` so many items, and a single
    share is done in this process.
    """
    count = max(min(rounds * count_workers(jobs), len(items) // least), 1)
    shares = [items[first::count] for first in range(count)]
    done = map_tasks(partial(_each, function), shares, jobs=jobs, label=label)
    return [done[index % count][index // count] for index in range(len(items))]


def _each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


def draw_each(
    draw: Callable[[int, Values, np.random.SeedSequence], Result],
    estimate: Values,
    covariance: Array,
    count: int,
    seed: int,
    jobs: int,
) -> tuple[list[Result], np.random.Generator]:
    """Call `draw` with a number, Normal values of the parameters and a seed, so many times.

    Returns the results, and the generator that the values came from.
    """
    first, *seeds = np.random.SeedSequence(seed).spawn(count + 1)
    rng = np.random.default_rng(first)
    spread, root = np.sqrt(np.diag(covariance)), correlation_root(covariance)
    rows = (
        np.array(list(estimate.values()))
        + rng.standard_normal((count, len(spread))) @ root * spread
    )

    def one(number: int) -> Result:
        return draw(number, dict(zip(estimate, rows[number].tolist(), strict=True)), seeds[number])

    found = in_shares(one, range(count), jobs=jobs, least=4, label="Drawing parameters", rounds=3)
    return found, rng
