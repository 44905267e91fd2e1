"""This module gathers what these analyses take from a fitted model, as arrays whose draw 0 is the
estimate.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.fitting import Model
from ipmvole.fitting.population.demography import Accounts
from ipmvole.ipm.graph import Curve
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.perturbation.intervals import Vectorised
from ipmvole.perturbation.request import (
    available_draws,
    check_request,
    draw_rows,
    rebuilding_notes,
    values_of,
)

USUAL_CURVES = 200
"""How many draws of the vital rates are built by default, which is the slow part."""
_DRAWS_TOGETHER = 50


def accounts_of(model: Model, function: str, draws: int | None, jobs: int) -> tuple[Accounts, int]:
    """Return the model's accounts and the number of draws to use, once the request is found
    sound.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"{function} takes a fitted model, not a {type(model).__name__}, as it needs the "
            "estimated numbers of animals. Give what ipmvole.fit or ipmvole.load_model returns."
        )
    check_request(model, draws, jobs)
    if model.accounts is None or model.parameters is None:
        raise InputError(
            f"{function} needs counts that this model lacks, as does any that was saved in format "
            "1 or is of one season. Fit again with ipmvole.fit or `ipmvole run`, and use the "
            "model of the whole study."
        )
    rebuilding_notes(model, model.parameters)
    if list(model.rates) != list(model.parameters.build(model.parameters.estimate).rates):
        raise InputError(f"{function} needs every phase. Give the model as it was fitted.")
    return model.accounts, available_draws(model) if draws is None else draws


def curves_of(model: Model, labels: Sequence[str], draws: int) -> dict[str, Array]:
    """Return, by label, the values of a vital rate on the mesh: `[draw, phase, cell]`."""
    parameters, phases = model.parameters, list(model.rates)
    assert parameters is not None
    rows, build = draw_rows(parameters, draws), parameters.build

    def on_mesh(one: LifeCycleModel, label: str) -> Array:
        return np.array([[kernel_of(one, p).values[Curve(label, model.mesh)] for p in phases]])

    found = {label: [on_mesh(model, label)] for label in labels}
    for some in np.split(rows, range(_DRAWS_TOGETHER, draws, _DRAWS_TOGETHER)) if draws else ():
        if isinstance(build, Vectorised) and (
            curves := build.curves_of_draws(list(parameters.estimate), some, model.mesh.midpoints)
        ):
            for label in labels:
                found[label].append(np.stack([curves[phase][label] for phase in phases], axis=1))
        else:
            for one in (build(values_of(parameters, row)) for row in some):
                for label in labels:
                    found[label].append(on_mesh(one, label))
    return {label: np.concatenate(parts) for label, parts in found.items()}


def with_intervals(labels: pd.DataFrame, values: Array, name: str = "estimate") -> pd.DataFrame:
    """Add the estimate and its 95% interval to `labels`.

    The first axis of `values` is the draw, and the others run over the rows of `labels`.
    """
    values = values.reshape(len(values), len(labels))
    drawn = pd.DataFrame(values[1:]).replace([np.inf, -np.inf], np.nan)
    usable = np.isfinite(values[0]) & (2 * drawn.count() > len(drawn)).to_numpy()
    low, high = np.where(usable, drawn.quantile([0.025, 0.975]), np.nan)
    return labels.assign(**{name: values[0], "low": low, "high": high})
