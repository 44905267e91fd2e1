"""The responses of all composites of a transition."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.graph import Counts
from ipmvole.ipm.life_cycle_model import LifeCycleModel, composite_ipm, kernel_of
from ipmvole.ipm.solving.eigen import Dominant
from ipmvole.messages import listing
from ipmvole.perturbation.choices import Pair, start_vector
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.composites import Composites

ASYMPTOTIC = "asymptotic"
CUSTOM = "custom"
Response = Callable[[Any], float]
"""A function of what the model's `ipm` returns, which depends on the kind of model."""
Key = tuple[str, str]
"""A response and a horizon."""


def response_names(model: LifeCycleModel) -> list[str]:
    return ["lambda", *model.life_cycle.means]


def composites_of(model: LifeCycleModel, pair: Pair, *more: LifeCycleModel) -> Composites:
    """`more` are further draws of the same model."""
    first, *others = ((kernel_of(m, pair[0]), kernel_of(m, pair[1])) for m in (model, *more))
    return Composites(*first, *others)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What to compute for the composites of two phases.

    Attributes:
        switched: the rates whose mixtures are listed, which include all that differ.
    """

    phases: Pair
    switched: tuple[str, ...]
    horizons: tuple[int, ...] = ()
    start: Counts | None = None
    custom: Mapping[str, Response] = field(default_factory=dict)
    steps: int = asymptotic.FIRST_STEPS
    tolerance: float = asymptotic.TOLERANCE

    def responses(self, model: LifeCycleModel) -> dict[Key, Array]:
        """A value per mixture of `switched`, in the order of `Composites.in_order`."""
        return {key: values[0] for key, values in self.of_draws([model]).items()}

    def of_draws(self, models: Sequence[LifeCycleModel]) -> dict[Key, Array]:
        """The same for several draws of a model: `[draw, mixture]`."""
        model, composites = models[0], composites_of(models[0], self.phases, *models[1:])
        if unexpected := [name for name in composites.differing if name not in self.switched]:
            raise InputError(
                f"{listing(unexpected)} differs between {listing(self.phases)} in this draw, but "
                "not in the estimate or the first draws."
            )
        stable = asymptotic.solve(composites, steps=self.steps, tolerance=self.tolerance)
        means = model.life_cycle.mean_masses(stable.population)
        by_horizon = {ASYMPTOTIC: {"lambda": stable.value, **means}}
        later = self._transients(models, composites) if self.horizons else {}
        by_horizon |= {str(steps): later[steps] for steps in self.horizons}
        found = {
            (name, horizon): values[name]
            for name in response_names(model)
            for horizon, values in by_horizon.items()
        }
        if self.custom:
            found |= self._custom(models, composites, stable)
        return {key: composites.in_order(values, self.switched) for key, values in found.items()}

    def _transients(
        self, models: Sequence[LifeCycleModel], composites: Composites
    ) -> dict[int, dict[str, Array]]:
        """NaN for a draw that has nobody to start from."""
        missing = np.full(composites.graph.length, np.nan)
        starts = (start_vector(model, self.phases[0], self.start) for model in models)
        vectors = np.array([missing if start is None else start for start in starts])
        return composites.transients(vectors, self.horizons)

    def _custom(
        self, models: Sequence[LifeCycleModel], composites: Composites, stable: asymptotic.Stable
    ) -> dict[Key, Array]:
        found: dict[Key, Array] = {(n, CUSTOM): np.empty(composites.shape) for n in self.custom}
        for index in np.ndindex(composites.shape):
            model = models[index[0] if composites.draws else 0]
            start = model.start.get(self.phases[0]) if self.start is None else self.start
            kernel, vector = composites.kernel(index), stable.population.vector(index).clip(min=0)
            kernel.stable = Dominant(float(stable.value[index]), vector / vector.sum())
            ipm = composite_ipm(model, kernel, start)
            for name, function in self.custom.items():
                found[name, CUSTOM][index] = _as_number(name, function(ipm))
        return found


def _as_number(name: str, value: object) -> float:
    if not isinstance(value, Real) and not (isinstance(value, np.ndarray) and value.ndim == 0):
        raise InputError(
            f'The response "{name}" returned {value!r:.60}. It must return one number for an IPM.'
        )
    return float(value) if np.isfinite(float(value)) else np.nan
