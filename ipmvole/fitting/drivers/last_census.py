"""Estimate the animals of the last session, from which a projection can start."""

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.parameters import LAST_CENSUS, Values
from ipmvole.fitting.population.ledger import Ledger, Sums
from ipmvole.ipm import Mesh


class LastCensus:
    """Called with a population's sums, it gives the juveniles and the adults of all sites."""

    def __init__(self, layout: Layout, ledger: Ledger) -> None:
        step = np.flatnonzero(layout.histories.trapped)[-1]
        self._ledger, self._coverage = ledger, max(float(ledger.coverage[step]), 1e-9)
        self._occasions = ledger.within & (layout.occasions.step == step)

    def __call__(self, values: Values, sums: Sums, rng: np.random.Generator | None) -> Values:
        animals = sums.animals[:, self._occasions].sum(axis=1) / self._coverage
        return dict(zip(LAST_CENSUS, animals.tolist(), strict=True))

    def shapes(self, numbers: Numbers, mesh: Mesh) -> Array:
        """Return `[stage, cell]`, the shares of the cells within each stage."""
        animals = self._ledger.on_mesh(numbers, mesh, self._occasions).sum(axis=0) + 1e-300
        return animals / animals.sum(axis=1, keepdims=True)
