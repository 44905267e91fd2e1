"""Hold several draws of a model as arrays, whose first axis is the draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm import Parameters
from ipmvole.ipm.graph import Counts, Curve, Route, sd_label
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.mesh import midpoints_of, share_between
from ipmvole.ipm.solving.cells import stacked_shares
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.choices import start_vector
from ipmvole.perturbation.intervals import Vectorised
from ipmvole.perturbation.request import values_of

_LEAST_SD = 0.6
"""With an SD of at least so many cells, the midpoint rule misses a Normal mean by under 0.5% of a
cell.
"""


@dataclass(frozen=True, eq=False)
class Stack:
    """A stack holds the kernels of one phase for several draws.

    Attributes:
        first: that of the first draw, for what they all have in common.
        values: `[draw, cell]`
        shares: `[draw, from, to]`, with one row if the cell that is left makes no difference.
        kernel: that of any draw.
    """

    first: Kernel
    size: int
    values: dict[Curve, Array]
    shares: dict[Route, Array]
    kernel: Callable[[int], Kernel]

    @staticmethod
    def of(kernels: Sequence[Kernel]) -> "Stack":
        first = kernels[0]
        values = {curve: np.array([k.values[curve] for k in kernels]) for curve in first.values}
        shares = {
            route: stacked([kernel.shares(route).T for kernel in kernels], axis=0)
            for route in dict.fromkeys(first.graph.routes)
        }
        return Stack(first, len(kernels), values, shares, kernels.__getitem__)

    @staticmethod
    def like(first: Kernel, values: dict[Curve, Array], coarse: bool) -> "Stack":
        """Stack kernels that are like `first`, whose distributions are Normal, but have other
        curves.

        On a `coarse` mesh, one that is too narrow to keep its mean is widened. That moves the
        results far less than the wrong mean would.
        """
        whole, shares = {}, {}
        for route in dict.fromkeys(first.graph.routes):
            size, source, target = key = route.size, route.source, route.target
            assert size is not None and target is not None
            if key not in whole:
                mean, sd = Curve(size, source), Curve(sd_label(size), source)
                if coarse:
                    values = values | {sd: np.maximum(values[sd], _LEAST_SD * target.width)}
                whole[key] = stacked_shares(values[mean], values[sd], target, first.eviction)
            shares[route] = whole[key]
            if route.within:
                shares[route] = whole[key] * share_between(target, *route.within)

        def kernel(draw: int) -> Kernel:
            one = Kernel(first.graph, first.rates, first.eviction, first.phase, first.integration)
            one.values = {curve: each[draw] for curve, each in values.items()}
            return one

        return Stack(first, len(whole[key]), values, shares, kernel)


def stacked(shares: Sequence[Array], axis: int) -> Array:
    """Stack matrices along a new axis.

    Where some have a single row and others many, it is repeated.
    """
    if len(shares) == 1:
        return np.expand_dims(shares[0], axis)
    return np.stack(np.broadcast_arrays(*shares), axis=axis)


class Batch:
    """A batch holds draws that were built one by one, as any model's can be.

    Attributes:
        coarse: they have fewer cells than the model itself, which has `cells`.
    """

    def __init__(self, models: Sequence[LifeCycleModel], cells: int = 0) -> None:
        self.models, self.size, self._stacks = models, len(models), dict[str, Stack]()
        self.coarse = models[0].life_cycle.length < cells

    def stack(self, phase: str) -> Stack:
        if phase not in self._stacks:
            self._stacks[phase] = self._stack(phase)
        return self._stacks[phase]

    def _stack(self, phase: str) -> Stack:
        stack = Stack.of([kernel_of(model, phase) for model in self.models])
        return Stack.like(stack.first, stack.values, coarse=True) if self.coarse else stack

    def starts(self, phase: str, given: Counts | None) -> Array:
        """Return the populations `[draw, cell]` that transients start from, NaN for a draw that has
        nobody.
        """
        missing = np.full(self.models[0].life_cycle.length, np.nan)
        starts = (start_vector(model, phase, given) for model in self.models)
        return np.array([missing if start is None else start for start in starts])


class FittedBatch(Batch):
    """This batch evaluates the curves of all draws at once. `models` has only the first."""

    def __init__(
        self,
        first: LifeCycleModel,
        curves: dict[str, dict[str, Array]],
        starts: dict[str, Array],
        cells: int,
    ) -> None:
        super().__init__([first], cells)
        self._curves, self._starts = curves, starts
        self.size = len(next(iter(starts.values())))

    def _stack(self, phase: str) -> Stack:
        (mesh,) = self.models[0].life_cycle.meshes
        values = {Curve(label, mesh): each for label, each in self._curves[phase].items()}
        return Stack.like(kernel_of(self.models[0], phase), values, self.coarse)

    def starts(self, phase: str, given: Counts | None) -> Array:
        if given is not None:
            return super().starts(phase, given).repeat(self.size, axis=0)
        return np.where(self._starts[phase].any(axis=1, keepdims=True), self._starts[phase], np.nan)


def batch_of(parameters: Parameters, rows: Array, cells: int, *, built: bool) -> Batch:
    """Return the draws in these rows. With `built`, each of them is there as a model."""
    build, names = parameters.build, list(parameters.estimate)
    first = build(values_of(parameters, rows[0]))
    if isinstance(build, Vectorised) and not built:
        (mesh,) = first.life_cycle.meshes
        curves = build.curves_of_draws(names, rows, midpoints_of(mesh))
        starts = build.starts_of_draws(names, rows)
        if curves and starts:
            return FittedBatch(first, curves, starts, cells)
    return Batch([first, *(build(values_of(parameters, row)) for row in rows[1:])], cells)
