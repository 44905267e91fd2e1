"""Sensitivity and elasticity of λ."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError, IpmvoleError
from ipmvole.ipm import Parameters, PhaseModel
from ipmvole.ipm.kernel import Kernel, MassChange, curves
from ipmvole.ipm.mesh import STAGES
from ipmvole.ipm.phase_model import kernel_of
from ipmvole.ipm.rates import FUNCTIONS
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.curves import value_notes
from ipmvole.perturbation.intervals import (
    Estimates,
    analysis,
    check_request,
    estimate,
    rebuilding_notes,
)
from ipmvole.perturbation.results import Analysis, grid

_MEASURES = ("sensitivity", "elasticity")
_RATES = (*FUNCTIONS, "G_sd", "D_sd")
_NUDGE = 1e-7
_SMALLEST_SCALE = 0.1


def sensitivity(
    model: PhaseModel,
    to: Literal["rates", "kernel", "coefficients"] = "rates",
    *,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """∂λ/∂x ("sensitivity") and (x/λ) ∂λ/∂x ("elasticity"), told apart by the column `measure`.

    Args:
        to: "rates" for each function's value in each cell of the mesh (for G and D, the mean and
            the SD); "kernel" for each entry of the projection matrix; "coefficients" for each of
            the model's parameters that affects the phase.
    """
    check_request(model, draws, jobs)
    check_choice("to", to, ("rates", "kernel", "coefficients"))
    chosen, mass = choose_phases(model, phases), model.mesh.midpoints.tolist()
    title = f"Sensitivity of λ to {'the kernel' if to == 'kernel' else to}"
    run = partial(estimate, model, draws=draws, jobs=jobs, title=title)
    if to == "rates":
        labels = grid(phase=chosen, measure=_MEASURES, function=_RATES, mass=mass)
        found = run(labels, partial(_to_rates, chosen))
    elif to == "kernel":
        # A phase at a time, because the draws of so many entries take much memory.
        cells = {"to_stage": STAGES, "to_mass": mass, "from_stage": STAGES, "from_mass": mass}
        parts = [
            run(grid(phase=[phase], measure=_MEASURES, **cells), partial(_to_kernel, phase))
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


def _to_kernel(phase: str, model: PhaseModel, _: object) -> Array:
    kernel = kernel_of(model, phase)
    slopes = np.outer(kernel.reproductive_value, kernel.stable.vector)
    return np.ravel([slopes, slopes * kernel.matrix() / kernel.stable.value])


def _rate_slopes(kernel: Kernel, eviction: str) -> Array:
    """∂λ/∂ each of `_RATES` in each cell: vᵀ (∂K) w, since v·w is 1."""
    juveniles, adults = np.split(kernel.stable.vector, 2)
    worth = np.array(np.split(kernel.reproductive_value, 2))
    as_juvenile, as_adult = worth @ kernel.growth.matrix
    as_recruit = worth[0] @ kernel.recruit_mass.matrix
    survivors, maturation = juveniles * kernel.juvenile_survival, kernel.maturation
    slopes = {
        "Sj": juveniles * ((1 - maturation) * as_juvenile + maturation * as_adult),
        "Sa": adults * as_adult,
        "M": survivors * (as_adult - as_juvenile),
        "R": adults * kernel.fecundity * as_recruit,
        "F": adults * kernel.reproduction * as_recruit,
    }
    growing = [
        survivors * (1 - maturation),
        survivors * maturation + adults * kernel.adult_survival,
    ]
    born = [adults * kernel.reproduction * kernel.fecundity, 0 * adults]
    for label, change, flows in (("G", kernel.growth, growing), ("D", kernel.recruit_mass, born)):
        for name, shift in zip(
            (label, f"{label}_sd"), _shifts(change, kernel, eviction), strict=True
        ):
            slopes[name] = ((worth @ shift) * flows).sum(axis=0)
    return np.array([slopes[name] for name in _RATES])


def _shifts(change: MassChange, kernel: Kernel, eviction: str) -> list[Array]:
    """The derivatives of the cells' probabilities by the mean and by the SD."""
    distance = (kernel.mesh.midpoints[:, None] - change.mean) / change.sd
    rescaled = (eviction == "rescale") | (change.matrix.sum(axis=0) > 1 - 1e-14)
    shifts = [change.matrix * score / change.sd for score in (distance, distance**2 - 1)]
    return [shift - change.matrix * (rescaled * shift.sum(axis=0)) for shift in shifts]


def _rate_values(model: PhaseModel, phase: str) -> Array:
    values = curves(model.rates[phase], model.mesh.midpoints, phase)
    return np.array([values[name] for name in _RATES])


def _to_rates(phases: list[str], model: PhaseModel, _: object) -> Array:
    parts = []
    for phase in phases:
        kernel = kernel_of(model, phase)
        slopes = _rate_slopes(kernel, model.eviction)
        parts += [slopes, slopes * _rate_values(model, phase) / kernel.stable.value]
    return np.ravel(parts)


def _nudged(
    parameters: Parameters, values: Mapping[str, float], name: str, phases: list[str]
) -> tuple[float, dict[str, Array]]:
    """A small step in one parameter, upwards unless that is out of bounds, and the rates there."""

    def after(step: float) -> tuple[float, dict[str, Array]]:
        moved = values[name] + step
        model = parameters.build({**values, name: moved})
        return moved - values[name], {phase: _rate_values(model, phase) for phase in phases}

    step = _NUDGE * max(abs(values[name]), _SMALLEST_SCALE)
    try:
        return after(step)
    except IpmvoleError:
        return after(-step)


def _influential(parameters: Parameters, phases: list[str]) -> dict[str, list[str]]:
    """By phase, the parameters that move any of its rates."""
    model = parameters.build(dict(parameters.estimate))
    base = {phase: _rate_values(model, phase) for phase in phases}
    names: dict[str, list[str]] = {phase: [] for phase in phases}
    for name in parameters.estimate:
        for phase, rates in _nudged(parameters, parameters.estimate, name, phases)[1].items():
            if (rates != base[phase]).any():
                names[phase].append(name)
    return names


def _to_coefficients(
    parameters: Parameters,
    names: dict[str, list[str]],
    model: PhaseModel,
    values: Mapping[str, float],
) -> Array:
    """The chain rule: only the rates are differenced, so no kernel is solved twice."""
    base = {phase: _rate_values(model, phase) for phase in names}
    slopes = {phase: _rate_slopes(kernel_of(model, phase), model.eviction) for phase in names}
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
