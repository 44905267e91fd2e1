"""Differentiate v·K w by a kernel's rates, for any populations w and reproductive values v.

With the dominant eigenvectors, scaled so that v·w is 1, these are the sensitivities of λ. The
vectors are `[..., cell]`, and each derivative is `[..., cell]` for the cells that a rate acts on.
"""

from typing import cast

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.flows import Flow
from ipmvole.ipm.graph import Curve, Graph, Route, part_labels
from ipmvole.ipm.mesh import ages_in
from ipmvole.ipm.solving.cells import Eviction, law_shares
from ipmvole.ipm.solving.kernel import Arrival, Kernel, from_cells
from ipmvole.ipm.solving.laws import Law, ScipyLaw

SMALLEST_SCALE = 0.1
"""A parameter that is nearer to 0 than this is differenced as if it had this size."""
_FLOW_STEP = 1e-5
_PARAMETER_STEP = 1e-6
_LARGEST_STEP = 0.1
_SMALLEST_RATE = 1e-3


def rate_slopes(kernel: Kernel, numbers: Array, values: Array) -> dict[Curve, Array]:
    """Return the derivative by each curve, through every flow that uses it."""
    of_flows, of_curves = flow_slopes(kernel, numbers, values)
    for (flow, route, _), slope in zip(kernel.flows(), of_flows, strict=True):
        rates = kernel.values_for(flow)
        for name in rates:
            of_curves[Curve(name, route.source)] += slope * _amount_slope(flow, rates, name)
    return of_curves


def flow_slopes(
    kernel: Kernel, numbers: Array, values: Array
) -> tuple[list[Array], dict[Curve, Array]]:
    """Differentiate by each flow's amount, and by each curve while those amounts are held."""
    graph, samples = kernel.graph, numbers.shape[:-1]
    members, values_on_arrival = graph.split(numbers), graph.split(values)
    shifts = {route: _share_derivatives(kernel, route) for route in kernel.arrivals}
    of_flows: list[Array] = []
    of_curves: dict[Curve, Array] = {
        curve: np.zeros((*samples, own.size)) for curve, own in kernel.values.items()
    }
    for flow, route, amount in kernel.flows():
        leaving, in_target = members[flow.source], values_on_arrival[flow.target]
        of_flows.append(leaving * _on_arrival(graph, flow, in_target, kernel.shares(route)))
        for curve, shift in shifts.get(route, {}).items():
            of_curves[curve] += leaving * amount * _on_arrival(graph, flow, in_target, shift)
    return of_flows, of_curves


def _on_arrival(graph: Graph, flow: Flow, values_on_arrival: Array, shares: Array) -> Array:
    """Average values `[..., to]` over where a flow arrives, for each cell that it leaves."""
    moves = graph.moves(flow)
    found = np.empty((*values_on_arrival.shape[:-1], moves[-1][0].stop))
    for source, target in moves:
        found[..., source] = values_on_arrival[..., target] @ from_cells(shares, source)
    return found


def _share_derivatives(kernel: Kernel, route: Route) -> dict[Curve, Array]:
    """Return the derivatives of the cells' probabilities, `[to, from]`, by each parameter."""
    size, arrival = str(route.size), kernel.arrivals[route]
    distribution = kernel.distributions[size]
    curves = {p: Curve(label, route.source) for p, label in part_labels(size, distribution).items()}
    if kernel.is_usual_normal(arrival.law):
        return dict(
            zip(curves.values(), _normal_derivatives(arrival, kernel.eviction), strict=True)
        )
    return {curve: _differenced(kernel, route, part, curve) for part, curve in curves.items()}


def _differenced(kernel: Kernel, route: Route, part: str, curve: Curve) -> Array:
    """Return one of the derivatives of `_share_derivatives`, by a central difference."""
    size, arrival, value = str(route.size), kernel.arrivals[route], kernel.values[curve]

    def perturbed(step: Array) -> list[Law]:
        moved = (kernel.values | {curve: value + sign * step} for sign in (1, -1))
        return [kernel.law(size, route.source, values) for values in moved]

    least = arrival.mesh.width if part in ("mean", "loc", "size") else SMALLEST_SCALE
    if kernel.distributions[size].kind(part) == "sd":
        least = 0.0
    step = _PARAMETER_STEP * np.maximum(np.abs(value), least)
    integration, (above, below) = kernel.integration, perturbed(step)
    if isinstance(above, ScipyLaw) and isinstance(below, ScipyLaw):
        # How far an edge moves, by cell; NaN where the perturbed parameters are not valid.
        ends = above.support(), below.support()
        moved = np.abs(np.where(ends[0] == ends[1], 0, np.subtract(*ends))).max(axis=0)
        if moved.any() and above.discrete and (part == "loc" or not (value % 1).any()):
            step = np.full(value.shape, np.ceil(arrival.mesh.width) if part == "loc" else 1.0)
        elif moved.any() and integration == "midpoint":
            # Moving the edge across one cell interpolates between the cells on either side of it.
            wider = np.where(moved > 0, step * arrival.mesh.width / moved, step)
            if part != "loc":
                wider = np.minimum(wider, _LARGEST_STEP * np.maximum(np.abs(value), least))
            valid = ~np.isnan([cast(ScipyLaw, law).support() for law in perturbed(wider)]).any(
                axis=(0, 1)
            )
            integration, step = "cdf", np.where(valid, wider, step)
    laws = perturbed(step)
    ages = len(ages_in(route.source))
    more, less = (law_shares(law, arrival.mesh, kernel.eviction, integration, ages) for law in laws)
    return arrival.kept * (more - less) / (2 * step)


def _normal_derivatives(arrival: Arrival, eviction: Eviction) -> list[Array]:
    """Return the derivatives by the mean and by the SD."""
    distance = (arrival.mesh.midpoints[:, None] - arrival.mean) / arrival.sd
    rescaled = (eviction == "rescale") | (arrival.whole.sum(axis=0) > 1 - 1e-14)
    shifts = [arrival.whole * score / arrival.sd for score in (distance, distance**2 - 1)]
    return [
        arrival.kept * (shift - arrival.whole * (rescaled * shift.sum(axis=0))) for shift in shifts
    ]


def _amount_slope(flow: Flow, values: dict[str, Array], name: str) -> Array:
    """Differentiate a flow's amount by a rate. Central differences are exact for products."""
    step = _FLOW_STEP * np.maximum(np.abs(values[name]), _SMALLEST_RATE)
    above, below = values[name] + step, values[name] - step
    rise = flow.amount({**values, name: above}) - flow.amount({**values, name: below})
    return rise / (above - below)
