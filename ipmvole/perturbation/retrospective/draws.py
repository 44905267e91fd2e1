"""The values of an LTRE as one flat row for each draw, with several draws solved at once."""

from dataclasses import dataclass, replace

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm import Parameters
from ipmvole.ipm.life_cycle_model import LifeCycleModel, rate_names
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.decomposition import Decomposition
from ipmvole.perturbation.retrospective.responses import (
    ASYMPTOTIC,
    Comparison,
    Key,
    composites_of,
    response_names,
)
from ipmvole.perturbation.retrospective.stacks import Batch, batch_of

_MOST_DRAWS, _MOST_CELLS = 25, 640_000
"""That are solved at once, the cells being those of all composites. More would be no quicker."""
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

    @property
    def at_once(self) -> int:
        composites = 2 ** max(len(comparison.switched) for comparison in self.careful)
        return int(np.clip(_MOST_CELLS // (composites * self.cells), 1, _MOST_DRAWS))

    def __call__(self, parameters: Parameters, rows: Array) -> Array:
        built = any(comparison.custom for comparison in self.careful)
        return self._of(batch_of(parameters, rows, self.cells, built=built))

    def _of(self, batch: Batch) -> Array:
        comparisons = self.rough if batch.coarse else self.careful
        values = [comparison.of_draws(batch) for comparison in comparisons]
        return flatten(batch, list(zip(comparisons, self.splits, values, strict=True)), self.phases)

    def alone(self, model: LifeCycleModel, _: object) -> Array:
        return self._of(Batch([model], self.cells))[0]


def flatten(batch: Batch, results: list[Result], phases: list[str]) -> Array:
    """By draw: the responses of each phase; then, per transition and key, contributions and
    difference."""
    of_phase, parts, names = {}, [], response_names(batch.models[0])
    for comparison, split, by_key in results:
        # [draw, key, mixture]
        values = np.stack([each.reshape(batch.size, -1) for each in by_key.values()], axis=1)
        lasting = [list(by_key).index((name, ASYMPTOTIC)) for name in names]
        for end in (0, -1):
            of_phase[comparison.phases[end]] = values[:, lasting, end]
        shares = np.dstack([split.contributions(values), values[..., -1:] - values[..., :1]])
        parts.append(shares.reshape(batch.size, -1))
    for phase in set(phases) - set(of_phase):
        of_phase[phase] = _lone(batch, phase)
    return np.hstack([*(of_phase[phase] for phase in phases), *parts])


def _lone(batch: Batch, phase: str) -> Array:
    """`[draw, response]` of a phase that is in no transition."""
    if batch.size == 1:
        return np.array([[*batch.stack(phase).kernel(0).responses().values()]])
    with_itself = Comparison((phase, phase), rate_names(batch.models[0])[:1])
    return np.column_stack([values[:, 0] for values in with_itself.of_draws(batch).values()])
