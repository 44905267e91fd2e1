"""Sharing out small tasks that all need the same large likelihood."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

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
    """`function` of each item, in order.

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
