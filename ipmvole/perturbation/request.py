"""Check that a model, and the draws that it carries, can serve an analysis."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import whole_number
from ipmvole.errors import InputError, IpmvoleError, Note
from ipmvole.ipm import Parameters
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.workers import count_workers

Taken = TypeVar("Taken")
_FIRST_DRAWS = 10


def check_request(
    model: LifeCycleModel, draws: int | None, jobs: int, *, varying: bool = False
) -> None:
    """Check the arguments that every analysis takes.

    With `varying`, the rates may depend on the population or on covariates.
    """
    if not isinstance(model, LifeCycleModel):
        raise InputError(
            f"The model is a {type(model).__name__}. Give what ipmvole.fit returns, a "
            "PhaseModel of your own rates, or what LifeCycle.model returns."
        )
    if not varying:
        model._require_fixed()
    count_workers(jobs)
    if draws is not None and whole_number("draws", draws, least=0) > available_draws(model):
        raise InputError(
            f"draws is {draws}, but the model has {available_draws(model)}. Leave it out to use "
            "them all, or make the model with more."
        )


def available_draws(model: LifeCycleModel) -> int:
    parameters = model.parameters
    return 0 if parameters is None or parameters.draws is None else len(parameters.draws)


def draw_rows(parameters: Parameters, count: int) -> Array:
    """Return the first so many draws as `[draw, parameter]`, in the order of the estimate."""
    if parameters.draws is None:
        return np.empty((0, len(parameters.estimate)))
    return parameters.draws[list(parameters.estimate)].to_numpy(float)[:count]


def values_of(parameters: Parameters, row: Array) -> dict[str, float]:
    return dict(zip(parameters.estimate, row.tolist(), strict=True))


def with_first_draws(model: LifeCycleModel, take: Callable[[LifeCycleModel], Taken]) -> list[Taken]:
    """Return what `take` gives for the model, and then for each of its first few draws that is
    valid.
    """
    versions, parameters = [take(model)], model.parameters
    if parameters is not None and parameters.draws is not None:
        rebuilding_notes(model, parameters)
        for row in draw_rows(parameters, _FIRST_DRAWS):
            with suppress(IpmvoleError), np.errstate(all="ignore"):
                versions.append(take(parameters.build(values_of(parameters, row))))
    return versions


def rebuilding_notes(model: LifeCycleModel, parameters: Parameters) -> list[Note]:
    """Catch a model that was edited after it was built: its draws would be of another model."""
    rebuilt = parameters.build(dict(parameters.estimate))
    graph = model.life_cycle
    same = (
        isinstance(rebuilt, LifeCycleModel)
        and _structure(rebuilt) == _structure(model)
        and all(phase in rebuilt.rates for phase in model.rates)
        and all(
            np.allclose(rate_vector(model, phase), rate_vector(rebuilt, phase), rtol=1e-6)
            for phase in model.rates
        )
    )
    if not same:
        raise InputError(
            "parameters.build(parameters.estimate) does not give this model's rates, mesh and "
            "eviction, so its draws and coefficients belong to another model. Make the change "
            "inside build, or remove the parameters with dataclasses.replace(model, "
            "parameters=None)."
        )
    for phase, start in model.start.items():
        other = rebuilt.start.get(phase)
        if other is None or not np.allclose(
            graph.vector(other, "start"), graph.vector(start, "start"), rtol=1e-6
        ):
            message = (
                f'Phase "{phase}": parameters.build gives another starting population than the '
                "model's, so intervals that depend on it do not belong to the estimates. Pass "
                "start= to the analysis, or set it inside build."
            )
            return [Note("warning", "draws", message)]
    return []


def _structure(model: LifeCycleModel) -> object:
    """Return everything about a model but the values of its rates, to compare it with another."""
    graph = model.life_cycle
    flows = [(str(flow), flow.size, flow.uses) for flow in graph.flows]
    kernel = next(iter(model._ipms.values()))._kernel
    forms = {size: one.form for size, one in kernel.distributions.items()}
    return list(graph.states.items()), flows, forms, model.eviction, model.integration


def rate_vector(model: LifeCycleModel, phase: str) -> Array:
    """Return all the numbers that make a phase's kernel: the flows' amounts, then the curves."""
    kernel = model._ipms[phase]._kernel
    curves = kernel.inputs(kernel.graph.users)
    return np.concatenate([*kernel.amounts, *(kernel.values[curve] for curve in curves)])
