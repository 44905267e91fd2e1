"""This module works out the growth of a population that lives through a cycle of kernels, and its
slope in each rate.

Everything is done for many draws at once. The population is kept as its shares p, so that with
K(t) the kernel and Δ(t) the length of step t,

    g(t) = Σ K(t) p(t)        p(t+1) = K(t) p(t) / g(t)        log growth = Σ Δ(t) log g(t)

Where every Δ is 1, that is the log of the dominant eigenvalue of the kernels' product.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.ipm import Mesh, PhaseModel
from ipmvole.ipm.graph import sd_label
from ipmvole.ipm.life_cycle_model import rate_names
from ipmvole.ipm.mesh import share_between
from ipmvole.ipm.solving.cells import stacked_shares

Rates = Mapping[str, Array]
"""By label, this holds `[period, draw, node]`; and for G and D, `[period, draw, from node, to
node]`."""

SIZES = ("G", "D")
_SETTLED, _LONGEST_SETTLING = 1e-5, 1000
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MULTIPLIED = ("R", "F")
_NONE = 1e-9


def nodes_of(mesh: Mesh, stride: int) -> tuple[IntArray, Array]:
    """Return every `stride`th cell, and the shares `[cell, node]` that take animals to those nodes.

    An animal is shared between the two nearest nodes, which keeps the mean mass.
    """
    nodes = np.unique(np.append(np.arange(0, mesh.cells, stride), mesh.cells - 1))
    shares = [np.interp(range(mesh.cells), nodes, one) for one in np.eye(len(nodes))]
    return nodes, np.array(shares).T


class Cycle(NamedTuple):
    """These are steps that repeat for ever.

    Attributes:
        period, interval: by step, the period whose kernel it takes, and its length.
        year: the length of a year, in steps.
        settling: the steps before the cycle, in which the population forgets how it started.
    """

    period: IntArray
    interval: Array
    year: float
    settling: int = 8

    def shortest(self) -> "Cycle":
        """Return the fewest steps that make this cycle when they are repeated."""
        steps = np.column_stack([self.period, self.interval])
        count = next(n for n in range(1, len(steps) + 1) if (np.roll(steps, n, 0) == steps).all())
        return self._replace(period=self.period[:count], interval=self.interval[:count])

    def after_settling(self) -> tuple[IntArray, Array]:
        """Return the period of each step of the run, and its weight in the log of yearly growth."""
        weights = self.interval * self.year / self.interval.sum()
        steps = np.arange(-self.settling, len(self.period))
        return self.period.take(steps, mode="wrap"), np.append(np.zeros(self.settling), weights)


class Kernels:
    """This holds the kernels of a model's periods, on every `stride`th cell of its mesh."""

    def __init__(self, model: PhaseModel, stride: int) -> None:
        self._mesh, self._eviction, self.labels = model.mesh, model.eviction, rate_names(model)
        self._nodes, self._to_nodes = nodes_of(model.mesh, stride)
        # By node, the share of juveniles that are adults because they have grown so large.
        self._large = np.zeros(len(self._nodes))
        if (size := next(iter(model.rates.values())).adult_from) is not None:
            large = share_between(model.mesh, size, np.inf)
            self._large = large @ self._to_nodes / self._to_nodes.sum(axis=0)

    def rates(self, curves: Mapping[str, Array]) -> Rates:
        """Prepare the rates from the curves `[draw, period, cell]`, which include the SDs of G and
        D.
        """
        rates = {name: x[..., self._nodes].swapaxes(0, 1) for name, x in curves.items()}
        for size in SIZES:
            shares = stacked_shares(rates[size], rates[sd_label(size)], self._mesh, self._eviction)
            shape = (*rates[size].shape, len(self._nodes))
            rates[size] = np.broadcast_to(shares @ self._to_nodes, shape)
        return {name: np.ascontiguousarray(rates[name]) for name in self.labels}

    def step(self, rates: Rates, period: int, animals: Array) -> Array:
        """Take the animals `[draw, stage, node]` through one step of this period."""
        young, adults = rates["Sj"][period] * animals[:, 0], animals[:, 1]
        matured = young * rates["M"][period] if "M" in rates else 0.0
        alive = np.stack([young - matured, rates["Sa"][period] * adults + matured], axis=1)
        after = alive @ rates["G"][period]
        after[:, 1] += after[:, 0] * self._large
        after[:, 0] *= 1 - self._large
        born = rates["R"][period] * rates["F"][period] * adults
        after[:, :1] += born[:, None] @ rates["D"][period]
        return after

    def _run(self, rates: Rates, periods: IntArray) -> tuple[Array, Array]:
        """Return the shares `[step, draw, stage, node]`, and g as `[step, draw]`."""
        draws, nodes = rates["Sj"].shape[1:]
        shares = np.full((len(periods) + 1, draws, 2, nodes), 0.5 / nodes)
        growth = np.empty((len(periods), draws))
        for step, period in enumerate(periods):
            after = self.step(rates, period, shares[step])
            growth[step] = np.maximum(after.sum(axis=(1, 2)), 1e-300)
            shares[step + 1] = after / growth[step, :, None, None]
        return shares, growth

    def growth(self, rates: Rates, cycle: Cycle) -> Array:
        """Return, by draw, λ per year."""
        periods, weights = cycle.after_settling()
        return np.exp(weights @ np.log(self._run(rates, periods)[1]))

    def settling(self, rates: Rates, cycle: Cycle) -> int:
        """Return the steps of settling that are enough, in that twice as many would give the same
        λ.
        """
        while cycle.settling < _LONGEST_SETTLING:
            longer = cycle._replace(settling=2 * cycle.settling)
            if np.allclose(self.growth(rates, cycle), self.growth(rates, longer), _SETTLED, 0):
                break
            cycle = longer
        return cycle.settling

    def _slopes(self, rates: Rates, cycle: Cycle) -> tuple[Array, Rates]:
        """Return λ per year by draw, and the gradient of its log in the rates."""
        periods, weights = cycle.after_settling()
        shares, growth = self._run(rates, periods)
        matures, births = rates.get("M", 0 * rates["Sj"]), rates["R"] * rates["F"]
        # By step, what one more animal adds to log λ: once it has arrived at the next step, and
        # before growth. Stage 0 of `arrived` is a survivor that stays juvenile unless it is large.
        arrived, moving, born = (np.empty_like(shares[1:]) for _ in range(3))
        value = np.zeros_like(shares[0])
        for step, period in reversed(list(enumerate(periods))):
            level = weights[step] - (value * shares[step + 1]).sum(axis=(1, 2))
            value = (value + level[:, None, None]) / growth[step, :, None, None]
            born[step, :, 0] = value[:, 0]
            value[:, 0] += self._large * (value[:, 1] - value[:, 0])
            arrived[step], moving[step] = value, value @ rates["G"][period].mT
            born[step, :, 1:] = born[step, :, :1] @ rates["D"][period].mT
            young, old = moving[step].swapaxes(0, 1)
            value[:, 0] = rates["Sj"][period] * (young + matures[period] * (old - young))
            value[:, 1] = rates["Sa"][period] * old + births[period] * born[step, :, 1]

        slopes = {name: np.zeros_like(x) for name, x in rates.items()} | {"M": 0 * matures}
        for period in np.unique(periods):
            steps = np.flatnonzero(periods == period)
            (juveniles, adults), (young, old), (recruit, parent), (small, grown) = (
                np.moveaxis(x[steps], 2, 0) for x in (shares, moving, born, arrived)
            )
            lived, mature = juveniles * rates["Sj"][period], matures[period]
            slopes["Sj"][period] = (juveniles * (young + mature * (old - young))).sum(axis=0)
            slopes["Sa"][period] = (adults * old).sum(axis=0)
            slopes["M"][period] = (lived * (old - young)).sum(axis=0)
            per_birth = (adults * parent).sum(axis=0)
            slopes["R"][period] = per_birth * rates["F"][period]
            slopes["F"][period] = per_birth * rates["R"][period]
            slopes["G"][period] = _outer(lived * (1 - mature), small) + _outer(
                lived * mature + adults * rates["Sa"][period], grown
            )
            slopes["D"][period] = _outer(adults * births[period], recruit)
        return np.exp(weights @ np.log(growth)), slopes

    def contributions(self, before: Rates, after: Rates, cycle: Cycle) -> Array:
        """Return each rate's part in the change of λ per year, as `[draw, period, rate]`.

        All rates move together from `before` to `after`, and each one's effect on λ is summed along
        the way, so the parts add up to the change. R and F move by a constant factor. Otherwise
        their product could be far larger halfway than at either end.
        """
        parts = np.zeros((len(self.labels), *before["Sj"].shape[:2]))
        for way, weight in zip((_POINTS + 1) / 2, _WEIGHTS / 2, strict=True):
            rates, speeds = {}, {}
            for name in self.labels:
                speeds[name] = after[name] - before[name]
                rates[name] = before[name] + way * speeds[name]
                if name in _MULTIPLIED:
                    start, end = (np.maximum(x[name], _NONE) for x in (before, after))
                    rates[name] = start * (end / start) ** way
                    speeds[name] = rates[name] * np.log(end / start)
            growth, slopes = self._slopes(rates, cycle)
            for row, name in enumerate(self.labels):
                change = (slopes[name] * speeds[name]).reshape(*parts.shape[1:], -1).sum(axis=2)
                parts[row] += weight * growth * change
        return parts.T


def _outer(sources: Array, targets: Array) -> Array:
    """Sum the products of two arrays `[step, draw, node]` over steps: `[draw, from, to]`."""
    return sources.transpose(1, 2, 0) @ targets.swapaxes(0, 1)
