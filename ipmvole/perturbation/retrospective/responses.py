"""Compute the responses of all the composites of a transition."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.graph import Counts
from ipmvole.ipm.life_cycle_model import LifeCycleModel, composite_ipm
from ipmvole.ipm.solving.eigen import Dominant
from ipmvole.messages import listing
from ipmvole.perturbation.choices import Pair
from ipmvole.perturbation.retrospective import asymptotic
from ipmvole.perturbation.retrospective.composites import Composites
from ipmvole.perturbation.retrospective.decomposition import NO_GROUPS, Groups
from ipmvole.perturbation.retrospective.stacks import Batch

ASYMPTOTIC = "asymptotic"
CUSTOM = "custom"
Response = Callable[[Any], float]
"""A response is a function of what the model's `ipm` returns, which depends on the kind of model.
"""
Key = tuple[str, str]
"""A key is a response and a horizon."""


def response_names(model: LifeCycleModel) -> list[str]:
    return ["lambda", *model.life_cycle.means]


def composites_of(model: LifeCycleModel, pair: Pair, groups: Groups = NO_GROUPS) -> Composites:
    before, after = map(Batch([model]).stack, pair)
    return Composites(before, after, groups)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison says what to compute for the composites of two phases.

    Attributes:
        switched: the rates, or groups, whose mixtures are listed, which include all that differ.
    """

    phases: Pair
    switched: tuple[str, ...]
    horizons: tuple[int, ...] = ()
    start: Counts | None = None
    custom: Mapping[str, Response] = field(default_factory=dict)
    groups: Groups = field(default_factory=dict)
    tolerance: float = asymptotic.TOLERANCE

    def responses(self, model: LifeCycleModel) -> dict[Key, Array]:
        """Return each response as `[mixture]`, for the mixtures of `switched` in the order of
        `origins`.
        """
        return {key: values[0] for key, values in self.of_draws(Batch([model])).items()}

    def of_draws(self, batch: Batch) -> dict[Key, Array]:
        """Return each response for several draws of a model, as `[draw, mixture]`."""
        before, after = map(batch.stack, self.phases)
        model, composites = batch.models[0], Composites(before, after, self.groups)
        if unexpected := [name for name in composites.differing if name not in self.switched]:
            raise InputError(
                f"{listing(unexpected)} differs between {listing(self.phases)} in this draw, but "
                "not in the estimate or the first draws."
            )
        # Draws, which have a looser tolerance, tie only where the estimate does.
        of_estimate = self.tolerance == asymptotic.TOLERANCE
        stable = asymptotic.solve(composites, tolerance=self.tolerance, check_ties=of_estimate)
        means = model.life_cycle.mean_masses(stable.population)
        by_horizon = {ASYMPTOTIC: {"lambda": stable.value, **means}}
        if self.horizons:
            later = composites.transients(batch.starts(self.phases[0], self.start), self.horizons)
            by_horizon |= {str(steps): later[steps] for steps in self.horizons}
        found = {
            (name, horizon): values[name]
            for name in response_names(model)
            for horizon, values in by_horizon.items()
        }
        if self.custom:
            found |= self._custom(batch.models, composites, stable)
        return {key: composites.in_order(values, self.switched) for key, values in found.items()}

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
