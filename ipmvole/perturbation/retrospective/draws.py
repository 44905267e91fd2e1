"""The values of an LTRE as one flat row for each draw, with several draws solved at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm import Normal, Parameters
from ipmvole.ipm.graph import Curve, sd_label
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.perturbation.intervals import models_of
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.decomposition import (
    Decomposition,
)
from ipmvole.perturbation.retrospective.responses import (
    ASYMPTOTIC,
    Comparison,
    Key,
    composites_of,
    response_names,
)

_LEAST_SD = 0.6
"""In cells. From there on, the midpoint rule misses a Normal mean by under 0.5% of a cell."""
_CELLS_TOGETHER = 130_000
"""Of all composites of the draws that are solved at once. More would overflow the cache."""
Result = tuple[Comparison, Decomposition, dict[Key, Array]]
"""A transition, how to share out its differences, and its composites' responses."""


def for_draws(model: LifeCycleModel, comparison: Comparison, tolerance: float) -> Comparison:
    """Draws need about as many steps as the estimate; a few spare ones cost less than a retry."""
    steps = asymptotic.solve(composites_of(model, comparison.phases), tolerance=tolerance).steps
    return replace(comparison, steps=steps + steps // 4, tolerance=tolerance)


@dataclass(frozen=True, eq=False)
class Draws:
    """The values of the LTRE for draws of a model, as `flatten` lists them.

    Attributes:
        careful, rough: the transitions, for draws with the model's `cells` and with fewer.
    """

    careful: list[Comparison]
    rough: list[Comparison]
    splits: list[Decomposition]
    phases: list[str]
    cells: int

    def __call__(self, parameters: Parameters, rows: Array) -> Array:
        return self._of(models_of(parameters, rows))

    def _of(self, models: Sequence[LifeCycleModel]) -> Array:
        cells = models[0].life_cycle.length
        comparisons = self.rough if cells < self.cells else self.careful
        for model in models if cells < self.cells else ():
            _widen(model)
        most = 2 ** max(len(comparison.switched) for comparison in comparisons)
        size, found = max(1, _CELLS_TOGETHER // (most * cells)), []
        for some in (models[first : first + size] for first in range(0, len(models), size)):
            values = [comparison.of_draws(some) for comparison in comparisons]
            results = list(zip(comparisons, self.splits, values, strict=True))
            found.append(flatten(some, results, self.phases))
        return np.vstack(found)

    def alone(self, model: LifeCycleModel, _: object) -> Array:
        return self._of([model])[0]


def _widen(draw: LifeCycleModel) -> None:
    """Widen a Normal distribution that is too narrow for this draw's coarse mesh to keep its mean.

    That moves the results far less than the wrong mean would.
    """
    graph = draw.life_cycle
    for size, source, target in {(r.size, r.source, r.target) for r in graph.routes}:
        for kernel in (kernel_of(draw, phase) for phase in draw.rates):
            if size and target and isinstance(kernel.rates[size], Normal):
                curve = Curve(sd_label(size), source)
                kernel.values[curve] = np.maximum(kernel.values[curve], _LEAST_SD * target.width)


def flatten(models: Sequence[LifeCycleModel], results: list[Result], phases: list[str]) -> Array:
    """By draw: the responses of each phase; then, per transition and key, contributions and
    difference."""
    of_phase, parts, names = {}, [], response_names(models[0])
    for comparison, split, by_key in results:
        # [draw, key, mixture]
        values = np.stack([each.reshape(len(models), -1) for each in by_key.values()], axis=1)
        lasting = [list(by_key).index((name, ASYMPTOTIC)) for name in names]
        for end in (0, -1):
            of_phase[comparison.phases[end]] = values[:, lasting, end]
        shares = np.dstack([split.contributions(values), values[..., -1:] - values[..., :1]])
        parts.append(shares.reshape(len(models), -1))
    for phase in set(phases) - set(of_phase):
        of_phase[phase] = np.array([[*kernel_of(m, phase).responses().values()] for m in models])
    return np.hstack([*(of_phase[phase] for phase in phases), *parts])
