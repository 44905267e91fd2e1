"""Find the sensitivity and elasticity of λ."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError, IpmvoleError
from ipmvole.ipm import Parameters
from ipmvole.ipm.graph import Curve
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of, rate_names
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.analysis import Analysis, cell_labels, crossed, curve_labels, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.curves import value_notes
from ipmvole.perturbation.intervals import Estimates, analysis, estimate
from ipmvole.perturbation.request import check_request, rate_vector, rebuilding_notes
from ipmvole.perturbation.slopes import SMALLEST_SCALE, flow_slopes, rate_slopes

_MEASURES = ("sensitivity", "elasticity")
_DIFFERENCE_STEP = 1e-7


def sensitivity(
    model: LifeCycleModel,
    to: Literal["rates", "kernel", "coefficients"] = "rates",
    *,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Find how λ would change with each rate, entry of the kernel or coefficient.

    The column `measure` is "sensitivity" for ∂λ/∂x = v·(∂K/∂x)w, in λ per unit of x, where w is the
    stable distribution and v reproductive value. It is "elasticity" for (x/λ) ∂λ/∂x, which has no
    unit.

    Summing over mass gives the effect of changing a rate at all masses. Elasticities to the kernel
    sum to 1, as do those to Sj, Sa and F together. The elasticity to a coefficient on a logit scale
    depends on how the model is coded, and is negative for a negative coefficient that raises λ.

    Where a parameter moves the edge of a distribution, as those of a uniform do, the derivative is
    that of the cells' exact probabilities, because the midpoint rule changes only in jumps. A
    parameter that must be a whole number is changed by whole steps.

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
        users = {label: graph.users[name] for label, name in kernel.owners.items()}
        labels = crossed(
            grid(phase=chosen, measure=_MEASURES), curve_labels(graph, curves, users=users)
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


def to_rates(phases: list[str], curves: list[Curve], model: LifeCycleModel, _: object) -> Array:
    parts = []
    for phase in phases:
        kernel = kernel_of(model, phase)
        of_curves = rate_slopes(kernel, kernel.stable.vector, kernel.reproductive_value)
        slopes = np.concatenate([of_curves[curve] for curve in curves])
        sizes = np.concatenate([kernel.values[curve] for curve in curves])
        parts += [slopes, slopes * sizes / kernel.stable.value]
    return np.concatenate(parts)


def _vector_slopes(kernel: Kernel) -> Array:
    """Return the derivative of λ by each entry of `rate_vector`."""
    of_flows, of_curves = flow_slopes(kernel, kernel.stable.vector, kernel.reproductive_value)
    curves = kernel.inputs(kernel.graph.users)
    return np.concatenate([*of_flows, *(of_curves[curve] for curve in curves)])


def _perturbed(
    parameters: Parameters, values: Mapping[str, float], name: str, phases: list[str]
) -> tuple[float, dict[str, Array]]:
    """Change one parameter by a small step, and return that step and each phase's `rate_vector`.

    The step is upwards, unless that makes the model invalid.
    """

    def after(step: float) -> tuple[float, dict[str, Array]]:
        moved = values[name] + step
        model = parameters.build({**values, name: moved})
        return moved - values[name], {phase: rate_vector(model, phase) for phase in phases}

    step = _DIFFERENCE_STEP * max(abs(values[name]), SMALLEST_SCALE)
    try:
        return after(step)
    except IpmvoleError:
        return after(-step)


def _influential(parameters: Parameters, phases: list[str]) -> dict[str, list[str]]:
    """Return, by phase, the parameters that change any of its rates."""
    model = parameters.build(dict(parameters.estimate))
    base = {phase: rate_vector(model, phase) for phase in phases}
    names: dict[str, list[str]] = {phase: [] for phase in phases}
    for name in parameters.estimate:
        for phase, rates in _perturbed(parameters, parameters.estimate, name, phases)[1].items():
            if (rates != base[phase]).any():
                names[phase].append(name)
    return names


def _to_coefficients(
    parameters: Parameters,
    names: dict[str, list[str]],
    model: LifeCycleModel,
    values: Mapping[str, float],
) -> Array:
    """Return sensitivities and elasticities to the parameters, by the chain rule.

    Only the rates are differenced, so no kernel is solved twice.
    """
    base = {phase: rate_vector(model, phase) for phase in names}
    slopes = {phase: _vector_slopes(kernel_of(model, phase)) for phase in names}
    found = {}
    for name in values:
        if affected := [phase for phase in names if name in names[phase]]:
            step, rates = _perturbed(parameters, values, name, affected)
            for phase in affected:
                found[phase, name] = np.vdot(slopes[phase], rates[phase] - base[phase]) / step
    parts = []
    for phase, listed in names.items():
        slope = np.array([found[phase, name] for name in listed])
        size = np.array([values[name] for name in listed])
        parts += [slope, slope * size / kernel_of(model, phase).stable.value]
    return np.concatenate(parts)
