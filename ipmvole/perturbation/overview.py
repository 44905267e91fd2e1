"""Describe a phase without comparing it with another."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.graph import Curve
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of, rate_names
from ipmvole.ipm.phase_model import PhaseModel
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.prospective import to_rates
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.retrospective.responses import response_names


def growth_rates(
    model: LifeCycleModel,
    *,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Return λ of each `phase`, the factor by which numbers change per step, with its 95% interval.

    Returns:
        An `Analysis` with a row for each `phase`.
    """
    check_request(model, draws, jobs)
    chosen, title = choose_phases(model, phases), "Long-run growth per step (λ)"

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        return np.array([kernel_of(drawn, phase).stable.value for phase in chosen])

    found = estimate(model, grid(phase=chosen), measure, draws=draws, jobs=jobs, title=title)
    return analysis(model, title, found, chosen, [])


def overview(model: PhaseModel, phase: str, *, jobs: int = 1) -> Analysis:
    """Return, by `quantity`, λ and stable adult mass, and then the elasticity of λ to each whole
    rate.
    """
    curves = model.life_cycle.curves(rate_names(model))
    labels = grid(quantity=[*response_names(model), *(curve.label for curve in curves)])
    title, measure = "λ and its elasticities", partial(_measure, phase, curves)
    found = estimate(model, labels, measure, draws=None, jobs=jobs, title=title)
    return analysis(model, title, found, [phase], [])


def _measure(phase: str, curves: list[Curve], model: LifeCycleModel, values: object) -> Array:
    _, elasticities = to_rates([phase], curves, model, values).reshape(2, len(curves), -1)
    return np.append(list(kernel_of(model, phase).responses().values()), elasticities.sum(axis=1))
