"""Project many populations at once, each through its own random sequence of environments."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.arguments import whole_number
from ipmvole.errors import Note
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.perturbation.stochastic.environments import Environments

RUNS = 20
_LONGEST_BURN_IN, _SHORTEST_BURN_IN = 2000, 20
_SAME_STRUCTURE = 1e-5

Step = list[tuple[int, IntArray]]
"""A step lists each environment that occurs in it, with the runs that are in that environment."""


def steps_of(paths: IntArray) -> Iterator[Step]:
    """Sort the runs of `[step, run]` by environment, which every draw can then reuse."""
    for row in paths:
        yield [(one, np.flatnonzero(row == one)) for one in set(row.tolist())]


def run(
    matrices: Sequence[Blocks], steps: Iterable[Step], start: Array, runs: int
) -> Iterator[tuple[Array, Array]]:
    """Yield, after each step, the structure `[run, cell]` and the growth `[run]` over that step.

    The structure sums to 1, until a population dies out altogether and it is 0.
    """
    now = np.tile(start / start.sum(), (runs, 1))
    for step in steps:
        following = np.empty_like(now)
        for environment, members in step:
            following[members] = (matrices[environment] @ now[members].T).T
        growth = following.sum(axis=1)
        now = following / np.where(growth > 0, growth, 1)[:, None]
        yield now, growth


@dataclass(frozen=True, eq=False)
class LongRuns:
    """These sequences of environments are long enough for populations to forget their start.

    Attributes:
        paths: the environment of each `[step, run]`.
        burn_in: the steps to leave out at the start.
        length: the steps that count in each run.
    """

    paths: IntArray
    steps: list[Step]
    burn_in: int
    length: int

    @classmethod
    def of(
        cls,
        environments: Environments,
        matrices: Sequence[Blocks],
        steps: int,
        seed: int,
        *,
        both_ends: bool = False,
    ) -> "LongRuns":
        """Draw the sequences. With `both_ends`, another burn-in follows the steps that count."""
        length = -(-whole_number("steps", steps, least=10 * RUNS) // RUNS)
        seed = whole_number("seed", seed, least=0)
        paths = environments.paths(2 * _LONGEST_BURN_IN + length, RUNS, seed)
        values = environments.mean_matrix(matrices).dominant(left=True).vector
        burn_in = _burn_in(matrices, paths[:_LONGEST_BURN_IN], values)
        paths = paths[: burn_in + length + both_ends * burn_in]
        return cls(paths, list(steps_of(paths)), burn_in, length)

    def forward(self, matrices: Sequence[Blocks]) -> Iterator[tuple[Array, Array]]:
        return run(
            matrices, self.steps[: self.burn_in + self.length], np.ones(len(matrices[0])), RUNS
        )

    def structures(self, matrices: Sequence[Blocks]) -> Array:
        """Return the structure before each of the steps that count, as `[step, run, cell]`."""
        return np.array(
            [now for now, _ in islice(self.forward(matrices), self.burn_in - 1, None)][:-1]
        )

    def reproductive_values(self, matrices: Sequence[Blocks]) -> Array:
        """Return reproductive value after each of the steps that count, as `[step, run, cell]`."""
        backward = self.steps[: self.burn_in : -1]
        values = run([one.T for one in matrices], backward, np.ones(len(matrices[0])), RUNS)
        return np.array([now for now, _ in islice(values, self.burn_in - 1, None)])[::-1]

    def notes(self) -> list[Note]:
        message = (
            f"The population's structure still depends on its start after {self.burn_in} steps, "
            "which simulation_error does not cover. Check that more steps give the same result."
        )
        return [Note("warning", "convergence", message)] * (self.burn_in == _LONGEST_BURN_IN)


def _burn_in(matrices: Sequence[Blocks], paths: IntArray, values: Array) -> int:
    """Return the steps until starts in the two halves of the cells have the same structure.

    `values` are reproductive values. A half that has none, as the old may not, gets every cell.
    """
    first_half = (np.arange(values.size) < values.size / 2).astype(float)
    starts = [half + (values @ half == 0) for half in (first_half, first_half[::-1])]
    runs = zip(*(run(matrices, steps_of(paths), start, RUNS) for start in starts), strict=True)
    for step, ((young, _), (old, _)) in enumerate(runs, 1):
        if not (np.abs(young - old).sum(axis=1) > _SAME_STRUCTURE).any():
            return max(step, _SHORTEST_BURN_IN)
    return len(paths)
