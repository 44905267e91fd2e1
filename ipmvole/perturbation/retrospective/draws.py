"""Compute the values of an LTRE as one flat row for each draw, several draws at a time."""

from dataclasses import replace

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm import Parameters
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of, rate_names
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.decomposition import Decomposition
from ipmvole.perturbation.retrospective.responses import (
    ASYMPTOTIC,
    Comparison,
    Key,
    response_names,
)
from ipmvole.perturbation.retrospective.stacks import Batch, batch_of

_MOST_DRAWS, _MOST_CELLS = 25, 640_000
"""At most so many draws, with so many cells in all their composites, are solved at once.

More would be no quicker.
"""
Result = tuple[Comparison, Decomposition, dict[Key, Array]]
"""A result holds a transition, how to share out its differences, and its composites' responses."""


class Draws:
    """This computes the values of the LTRE for draws of a model, in the order of `_flatten`.

    Attributes:
        point: those of the model itself, whose `results` are given.
        at_once: how many draws to solve together.
    """

    def __init__(self, model: LifeCycleModel, results: list[Result]) -> None:
        comparisons, self._splits = [each[0] for each in results], [each[1] for each in results]
        self._phases, self._cells = list(model.rates), model.life_cycle.length
        # A phase that is in no transition is solved as a transition to itself.
        lone = [p for p in self._phases if not any(p in each.phases for each in comparisons)]
        every = [*comparisons, *(Comparison((p, p), rate_names(model)[:1]) for p in lone)]
        self._on_own_mesh, self._on_coarse_mesh = (
            [replace(comparison, tolerance=tolerance) for comparison in every]
            for tolerance in (asymptotic.DRAW_TOLERANCE, asymptotic.COARSE_TOLERANCE)
        )
        exact = {p: np.array([[*kernel_of(model, p).responses().values()]]) for p in lone}
        self.point = _flatten(Batch([model]), results, self._phases, exact)[0]
        composites = 2 ** max(len(comparison.switched) for comparison in comparisons)
        self.at_once = int(np.clip(_MOST_CELLS // (composites * self._cells), 1, _MOST_DRAWS))

    def __call__(self, parameters: Parameters, rows: Array) -> Array:
        built = any(comparison.custom for comparison in self._on_own_mesh)
        return self._of(batch_of(parameters, rows, self._cells, built=built))

    def alone(self, model: LifeCycleModel, _: object) -> Array:
        return self._of(Batch([model], self._cells))[0]

    def _of(self, batch: Batch) -> Array:
        comparisons = self._on_coarse_mesh if batch.coarse else self._on_own_mesh
        values = [comparison.of_draws(batch) for comparison in comparisons]
        count = len(self._splits)
        results = list(zip(comparisons[:count], self._splits, values[:count], strict=True))
        lone = {
            comparison.phases[0]: np.column_stack([each[:, 0] for each in by_key.values()])
            for comparison, by_key in zip(comparisons[count:], values[count:], strict=True)
        }
        return _flatten(batch, results, self._phases, lone)


def _flatten(
    batch: Batch, results: list[Result], phases: list[str], lone: dict[str, Array]
) -> Array:
    """Join the values of the LTRE as `[draw, value]`.

    The responses of each phase come first. Then, for each transition, response and horizon, come
    the contributions and the difference. `lone` has the responses of the phases that are in no
    transition.
    """
    of_phase, parts, names = dict(lone), [], response_names(batch.models[0])
    for comparison, split, by_key in results:
        # [draw, key, mixture]
        values = np.stack([each.reshape(batch.size, -1) for each in by_key.values()], axis=1)
        long_run = [list(by_key).index((name, ASYMPTOTIC)) for name in names]
        for end in (0, -1):
            of_phase[comparison.phases[end]] = values[:, long_run, end]
        shares = np.dstack([split.contributions(values), values[..., -1:] - values[..., :1]])
        parts.append(shares.reshape(batch.size, -1))
    return np.hstack([*(of_phase[phase] for phase in phases), *parts])
