"""Sensitivity and elasticity of λ."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError, IpmvoleError
from ipmvole.ipm import Parameters
from ipmvole.ipm.flows import Flow
from ipmvole.ipm.graph import Curve, Route, part_labels
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of, rate_names
from ipmvole.ipm.solving.cells import Eviction
from ipmvole.ipm.solving.kernel import Arrival, Kernel
from ipmvole.perturbation.analysis import Analysis, cell_labels, crossed, curve_labels, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.curves import value_notes
from ipmvole.perturbation.intervals import Estimates, analysis, estimate
from ipmvole.perturbation.request import check_request, rate_vector, rebuilding_notes

_MEASURES = ("sensitivity", "elasticity")
_NUDGE = 1e-7
_SMALLEST_SCALE = 0.1
_FLOW_NUDGE = 1e-5
_PART_NUDGE = 1e-6
_SMALLEST_RATE = 1e-3


def sensitivity(
    model: LifeCycleModel,
    to: Literal["rates", "kernel", "coefficients"] = "rates",
    *,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """How λ would change with each rate, entry of the kernel or coefficient.

    The column `measure` is "sensitivity" for ∂λ/∂x = v·(∂K/∂x)w, in λ per unit of x, where w is the
    stable distribution and v reproductive value. It is "elasticity" for (x/λ) ∂λ/∂x, which has no
    unit.

    Summing over mass gives the effect of changing a rate at all masses. Elasticities to the kernel
    sum to 1, as do those to Sj, Sa and F together. The elasticity to a coefficient on a logit scale
    depends on how the model is coded, and is negative for a negative coefficient that raises λ.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        to: what x is. With "rates" it is a function's value in one cell, labelled by `function` and
            `mass`. A Normal has its mean and its SD, as in "G" and "G_sd", and another distribution
            each parameter. With "kernel" it is an entry, labelled by `to_stage`, `to_mass`,
            `from_stage` and `from_mass`. With "coefficients" it is each parameter that moves any
            rate of the phase, labelled by `coefficient`.
        phases, draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` by `phase`, `measure` and those labels.
    """
    check_request(model, draws, jobs)
    check_choice("to", to, ("rates", "kernel", "coefficients"))
    chosen, graph = choose_phases(model, phases), model.life_cycle
    title = f"Sensitivity of λ to {'the kernel' if to == 'kernel' else to}"
    run = partial(estimate, model, draws=draws, jobs=jobs, title=title)
    if to == "rates":
        kernel = kernel_of(model, chosen[0])
        curves = kernel.inputs(rate_names(model))
        labels = crossed(
            grid(phase=chosen, measure=_MEASURES), curve_labels(graph, curves, owners=kernel.owners)
        )
        found = run(labels, partial(to_rates, chosen, curves))
    elif to == "kernel":
        # A phase at a time, because the draws of so many entries take much memory.
        cells = cell_labels(graph, "to_"), cell_labels(graph, "from_")
        parts = [
            run(crossed(grid(phase=[phase], measure=_MEASURES), *cells), partial(_to_kernel, phase))
            for phase in chosen
        ]
        table = pd.concat([part.table for part in parts], ignore_index=True)
        found = Estimates(table, [note for part in parts for note in part.notes], parts[0].draws)
    else:
        if model.parameters is None:
            raise InputError(
                "The model has no coefficients. Make it with PhaseModel.from_parameters, or ask "
                'for sensitivity to "rates".'
            )
        rebuilding_notes(model, model.parameters)
        parameters = Parameters(model.parameters.estimate, model.parameters.build)
        names = _influential(parameters, chosen)
        rows = [(p, measure, name) for p in chosen for measure in _MEASURES for name in names[p]]
        labels = pd.DataFrame(rows, columns=["phase", "measure", "coefficient"])
        found = run(labels, partial(_to_coefficients, parameters, names))
    return analysis(model, title, found, chosen, value_notes(model, chosen, "sensitivity"))


def _to_kernel(phase: str, model: LifeCycleModel, _: object) -> Array:
    kernel = kernel_of(model, phase)
    slopes = np.outer(kernel.reproductive_value, kernel.stable.vector)
    return np.ravel([slopes, slopes * kernel.matrix() / kernel.stable.value])


def _slopes(kernel: Kernel) -> tuple[list[Array], dict[Curve, Array]]:
    """∂λ/∂ each flow's amount, and each curve with those amounts held: vᵀ (∂K) w, as v·w is 1."""
    graph = kernel.graph
    stable, worth = graph.split(kernel.stable.vector), graph.split(kernel.reproductive_value)
    shifts = {route: _shifts(kernel, route) for route in kernel.arrivals}
    of_flows: list[Array] = []
    of_curves = {curve: 0 * values for curve, values in kernel.values.items()}
    for flow, route, amount in kernel.flows():
        leaving, gained = stable[flow.source], worth[flow.target]
        of_flows.append(leaving * (gained @ kernel.shares(route)))
        for curve, shift in shifts.get(route, {}).items():
            of_curves[curve] += leaving * amount * (gained @ shift)
    return of_flows, of_curves


def _shifts(kernel: Kernel, route: Route) -> dict[Curve, Array]:
    """The derivatives of the cells' probabilities, `[to, from]`, by each parameter."""
    size, arrival = str(route.size), kernel.arrivals[route]
    distribution = kernel.distributions[size]
    curves = {p: Curve(label, route.source) for p, label in part_labels(size, distribution).items()}
    if kernel.plain(arrival.law):
        return dict(zip(curves.values(), _normal_shifts(arrival, kernel.eviction), strict=True))
    found: dict[Curve, Array] = {}
    for part, curve in curves.items():
        value, least = kernel.values[curve], 0.0
        if distribution.kind(part) != "sd":
            least = arrival.mesh.width if part in ("mean", "loc") else _SMALLEST_SCALE
        step = _PART_NUDGE * np.maximum(np.abs(value), least)
        laws = (
            kernel.law(size, route.source, kernel.values | {curve: value + s * step})
            for s in (1, -1)
        )
        above, below = (kernel.on_cells(law, arrival.mesh) for law in laws)
        found[curve] = arrival.kept * (above - below) / (2 * step)
    return found


def _normal_shifts(arrival: Arrival, eviction: Eviction) -> list[Array]:
    """By the mean and by the SD."""
    distance = (arrival.mesh.midpoints[:, None] - arrival.mean) / arrival.sd
    rescaled = (eviction == "rescale") | (arrival.whole.sum(axis=0) > 1 - 1e-14)
    shifts = [arrival.whole * score / arrival.sd for score in (distance, distance**2 - 1)]
    return [
        arrival.kept * (shift - arrival.whole * (rescaled * shift.sum(axis=0))) for shift in shifts
    ]


def _flow_slope(flow: Flow, values: dict[str, Array], name: str) -> Array:
    """∂ amount/∂ rate by a central difference, which is exact for sums and products of rates."""
    step = _FLOW_NUDGE * np.maximum(np.abs(values[name]), _SMALLEST_RATE)
    above, below = values[name] + step, values[name] - step
    rise = flow.amount({**values, name: above}) - flow.amount({**values, name: below})
    return rise / (above - below)


def to_rates(phases: list[str], curves: list[Curve], model: LifeCycleModel, _: object) -> Array:
    parts = []
    for phase in phases:
        kernel = kernel_of(model, phase)
        of_flows, of_curves = _slopes(kernel)
        for (flow, route, _amount), slope in zip(kernel.flows(), of_flows, strict=True):
            values = kernel.values_for(flow)
            for name in values:
                of_curves[Curve(name, route.source)] += slope * _flow_slope(flow, values, name)
        slopes = np.concatenate([of_curves[curve] for curve in curves])
        sizes = np.concatenate([kernel.values[curve] for curve in curves])
        parts += [slopes, slopes * sizes / kernel.stable.value]
    return np.concatenate(parts)


def _vector_slopes(kernel: Kernel) -> Array:
    """∂λ/∂ each entry of `rate_vector`."""
    of_flows, of_curves = _slopes(kernel)
    curves = kernel.inputs(kernel.graph.users)
    return np.concatenate([*of_flows, *(of_curves[curve] for curve in curves)])


def _nudged(
    parameters: Parameters, values: Mapping[str, float], name: str, phases: list[str]
) -> tuple[float, dict[str, Array]]:
    """A small step in one parameter, upwards unless that is out of bounds, and the rates there."""

    def after(step: float) -> tuple[float, dict[str, Array]]:
        moved = values[name] + step
        model = parameters.build({**values, name: moved})
        return moved - values[name], {phase: rate_vector(model, phase) for phase in phases}

    step = _NUDGE * max(abs(values[name]), _SMALLEST_SCALE)
    try:
        return after(step)
    except IpmvoleError:
        return after(-step)


def _influential(parameters: Parameters, phases: list[str]) -> dict[str, list[str]]:
    """By phase, the parameters that move any of its rates."""
    model = parameters.build(dict(parameters.estimate))
    base = {phase: rate_vector(model, phase) for phase in phases}
    names: dict[str, list[str]] = {phase: [] for phase in phases}
    for name in parameters.estimate:
        for phase, rates in _nudged(parameters, parameters.estimate, name, phases)[1].items():
            if (rates != base[phase]).any():
                names[phase].append(name)
    return names


def _to_coefficients(
    parameters: Parameters,
    names: dict[str, list[str]],
    model: LifeCycleModel,
    values: Mapping[str, float],
) -> Array:
    """The chain rule: only the rates are differenced, so no kernel is solved twice."""
    base = {phase: rate_vector(model, phase) for phase in names}
    slopes = {phase: _vector_slopes(kernel_of(model, phase)) for phase in names}
    found = {}
    for name in values:
        if affected := [phase for phase in names if name in names[phase]]:
            step, rates = _nudged(parameters, values, name, affected)
            for phase in affected:
                found[phase, name] = np.vdot(slopes[phase], rates[phase] - base[phase]) / step
    parts = []
    for phase, listed in names.items():
        slope = np.array([found[phase, name] for name in listed])
        size = np.array([values[name] for name in listed])
        parts += [slope, slope * size / kernel_of(model, phase).stable.value]
    return np.concatenate(parts)
