"""The rates of one phase on the meshes of its life cycle, and the matrix that they make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.flows import Flow, Survive
from ipmvole.ipm.functions import Normal, Rates, evaluate, place_of
from ipmvole.ipm.graph import Curve, Graph, Route, at_mass, sd_label
from ipmvole.ipm.mesh import Mesh, midpoints_of, share_between
from ipmvole.ipm.solving.eigen import Dominant, dominant
from ipmvole.messages import listing

Eviction = Literal["rescale", "none"]
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Arrival:
    """The Normal distribution of the trait on `mesh`, for each cell that a flow may leave.

    Attributes:
        shares: the probability of each cell, `[to, from]`. It has one column only if the cell
            that is left makes no difference.
        whole, kept: `shares` is their product: the whole distribution, and the part of each cell
            that is within the route's sizes.
    """

    mesh: Mesh
    mean: Array
    sd: Array
    shares: Array
    whole: Array
    kept: Array | float = 1.0


def cell_shares(mean: Array, sd: Array, mesh: Mesh, eviction: Eviction) -> Array:
    """The midpoint rule for Normal densities, a column for each mean. No column sums above 1."""
    if (mean == mean[0]).all() and (sd == sd[0]).all():
        mean, sd = mean[:1], sd[:1]
    # Stored column by column, which is how the batched solvers read it.
    exponent = (midpoints_of(mesh) - mean[:, None]).T
    exponent *= np.sqrt(0.5) / sd
    exponent *= exponent
    # Measuring from the nearest cell keeps a column from underflowing as a whole.
    nearest = exponent.min(axis=0)
    shares = np.exp(np.subtract(nearest, exponent, out=exponent), out=exponent)
    scale = 1 / shares.sum(axis=0)
    if eviction == "none":
        scale = np.minimum(scale, np.exp(-nearest) * mesh.width / (sd * np.sqrt(2 * np.pi)))
    shares *= scale
    return shares


def curve_values(
    graph: Graph,
    rates: Rates,
    phase: str | None,
    masses: Callable[[Mesh | None], Array] = midpoints_of,
) -> dict[Curve, Array]:
    """Each rate's checked values at the `masses` of each mesh that it is used on."""
    found = {}
    for name, mesh in graph.curves(rates):
        rate, mass, (title, kind) = rates[name], masses(mesh), graph.describe_rate(name)
        place = place_of(title, phase)
        if not mass.size:
            found[Curve(name, mesh)] = mass
        elif isinstance(rate, Normal):
            found[Curve(name, mesh)] = evaluate(rate.mean, mass, kind, f"{place}.mean")
            found[Curve(sd_label(name), mesh)] = evaluate(rate.sd, mass, "sd", f"{place}.sd")
        else:
            found[Curve(name, mesh)] = evaluate(rate, mass, kind, place)
    return found


def checked_amount(flow: Flow, values: Mapping[str, Array], mesh: Mesh | None, place: str) -> Array:
    """A flow's amount from values whose last axis is the cell that it leaves."""
    with np.errstate(all="ignore"):
        amount = flow.amount(values)
    if amount.ndim == 0:
        amount = np.full(mesh.cells if mesh else 1, amount)
    if amount.min() >= 0 and amount.max() < np.inf:
        return amount
    wrong = ~(np.isfinite(amount) & (amount >= -_ROUNDING))
    if wrong.any():
        raise InputError(
            f"{place} is {amount[wrong][0]:.6g}{at_mass(mesh, np.argwhere(wrong)[0, -1])}, but "
            f"a flow must be finite and not negative. Check {listing(flow.uses) or 'its function'}."
        )
    return amount.clip(min=0)


class Kernel:
    """The numerical work on one phase's rates. Each part is done once, when it is first needed."""

    def __init__(self, graph: Graph, rates: Rates, eviction: Eviction, phase: str | None) -> None:
        self.graph, self.rates, self.eviction, self.phase = graph, rates, eviction, phase

    @staticmethod
    def mixed(origins: Mapping[str, "Kernel"]) -> "Kernel":
        """The kernel that takes each rate from another, with the work already done on it."""
        first = next(iter(origins.values()))
        rates = {name: origin.rates[name] for name, origin in origins.items()}
        kernel = Kernel(first.graph, rates, first.eviction, None)
        owners = {**origins, **{sd_label(size): origins[size] for size in first.graph.sizes}}
        kernel.values = {curve: owners[curve.label].values[curve] for curve in first.values}
        kernel.arrivals = {
            route: origins[route.size].arrivals[route]
            for route in first.arrivals
            if route.size is not None
        }
        return kernel

    def __reduce__(self) -> tuple[object, ...]:
        # Workers can redo the work sooner than they can receive it.
        return Kernel, (self.graph, self.rates, self.eviction, self.phase)

    @cached_property
    def values(self) -> dict[Curve, Array]:
        return curve_values(self.graph, self.rates, self.phase)

    def values_for(self, flow: Flow) -> dict[str, Array]:
        mesh = self.graph.states[flow.source]
        return {name: self.values[Curve(name, mesh)] for name in flow.uses}

    @cached_property
    def amounts(self) -> list[Array]:
        """For each flow, the arrivals per member of each cell that it leaves."""
        return [
            checked_amount(
                flow, self.values_for(flow), route.source, place_of(str(flow), self.phase)
            )
            for flow, route in zip(self.graph.flows, self.graph.routes, strict=True)
        ]

    @cached_property
    def arrivals(self) -> dict[Route, Arrival]:
        """For each route that ends in a state with a trait."""
        found = {}
        for route in dict.fromkeys(self.graph.routes):
            if route.size is not None and route.target:
                mean = self.values[Curve(route.size, route.source)]
                sd = self.values[Curve(sd_label(route.size), route.source)]
                shares = cell_shares(mean, sd, route.target, self.eviction)
                found[route] = Arrival(route.target, mean, sd, shares, shares)
                if route.within:
                    kept = share_between(route.target, *route.within)[:, None]
                    found[route] = Arrival(route.target, mean, sd, shares * kept, shares, kept)
        return found

    def shares(self, route: Route) -> Array:
        """As `Arrival.shares`, for any route."""
        return self.arrivals[route].shares if route.target else np.ones((1, 1))

    def flows(self, kind: type[Flow] = Flow) -> list[tuple[Flow, Route, Array]]:
        """The flows of one kind, each with its route and amount."""
        every = zip(self.graph.flows, self.graph.routes, self.amounts, strict=True)
        return [(flow, route, amount) for flow, route, amount in every if isinstance(flow, kind)]

    def check_survival(self) -> None:
        for state, mesh in self.graph.states.items():
            leaving = [
                (flow, amount * self.shares(route).sum(axis=0) if route.within else amount)
                for flow, route, amount in self.flows(Survive)
                if flow.source == state
            ]
            total = np.sum([amount for _, amount in leaving], axis=0)
            if total.max() > 1 + _ROUNDING:
                names = dict.fromkeys(name for flow, _ in leaving for name in flow.uses)
                raise InputError(
                    f'{place_of("survival", self.phase)} from "{state}" adds up to '
                    f"{total.max():.13g}{at_mass(mesh, int(total.argmax()))}, over "
                    f"{' and '.join(str(flow) for flow, _ in leaving)}. It cannot exceed 1: check "
                    f"{listing(names) or 'their functions'}, or use Reproduce for new individuals."
                )

    def matrix(self, kind: type[Flow] = Flow) -> Array:
        """The projection matrix `[to, from]`, or the part of it that one kind of flow makes."""
        cells = self.graph.cells
        matrix = np.zeros((self.graph.length, self.graph.length))
        for flow, route, amount in self.flows(kind):
            matrix[cells[flow.target], cells[flow.source]] += self.shares(route) * amount
        return matrix

    @cached_property
    def stable(self) -> Dominant:
        return dominant(self.matrix())

    @cached_property
    def reproductive_value(self) -> Array:
        """Scaled to a mean of 1 in the stable population; NaN where that cannot be done."""
        left = dominant(self.matrix().T).vector
        mean = left @ self.stable.vector
        return left / mean if mean > 0 else left * np.nan

    def responses(self) -> dict[str, float]:
        """λ, and the mean traits of the stable population."""
        means = self.graph.mean_masses(self.graph.split(self.stable.vector))
        return {"lambda": self.stable.value} | {name: float(mean) for name, mean in means.items()}

    @cached_property
    def finer(self) -> "Kernel":
        return Kernel(self.graph.doubled(), self.rates, self.eviction, self.phase)

    def why_undefined(self, state: str | None = None) -> str:
        """Why there is no stable distribution, or nobody of this state in it; else empty."""
        if self.stable.value == 0:
            return "the population dies out completely within a limited number of steps (λ = 0)"
        if not self.stable.defined:
            return (
                "separate parts of the population grow equally fast, so its long-run structure "
                "depends on where it starts"
            )
        if state is not None and not self.stable.vector[self.graph.cells[state]].any():
            return self.graph.why_empty(state)
        return ""
