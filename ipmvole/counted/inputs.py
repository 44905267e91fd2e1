"""What these analyses take from a fitted model, as arrays whose draw 0 is the estimate."""

from collections.abc import Sequence
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.fitting import Model
from ipmvole.fitting.recruitment.accounts import Accounts
from ipmvole.ipm import Parameters
from ipmvole.ipm.graph import Curve
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.perturbation.request import (
    available_draws,
    check_request,
    draw_rows,
    rebuilding_notes,
    values_of,
)
from ipmvole.workers import map_tasks

USUAL_CURVES = 200
"""How many draws of the vital rates are built by default, which is the slow part."""
_LATEST: WeakKeyDictionary[Model, tuple[Array, Array]] = WeakKeyDictionary()
"""The draws that were last built of a model, and their curves, as three analyses want the same."""


def accounts_of(model: Model, function: str, draws: int | None, jobs: int) -> tuple[Accounts, int]:
    """The model's accounts and the number of draws to use, once the request is found sound."""
    if not isinstance(model, Model):
        raise InputError(
            f"{function} takes a fitted model, not a {type(model).__name__}, as it needs the "
            "animals that were counted. Give what ipmvole.fit or ipmvole.load_model returns."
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


def curves_of(
    model: Model, labels: Sequence[str], draws: int, jobs: int, title: str
) -> dict[str, Array]:
    """By label, the values of a vital rate on the mesh: `[draw, phase, cell]`."""
    parameters, curves = model.parameters, list(kernel_of(model, next(iter(model.rates))).values)
    assert parameters is not None
    rows = draw_rows(parameters, draws)
    built_from, found = _LATEST.get(model, (None, np.empty(0)))
    if built_from is None or not np.array_equal(built_from, rows):
        task = partial(_of_draw, curves, Parameters(parameters.estimate, parameters.build))
        drawn = map_tasks(task, rows, jobs=jobs, label=f"{title}: rates") if len(rows) else []
        found = np.stack([_on_mesh(curves, model), *drawn], axis=1)
        if len(rows) <= USUAL_CURVES:
            _LATEST[model] = rows.copy(), found
    return {label: found[curves.index(Curve(label, model.mesh))].copy() for label in labels}


def _on_mesh(curves: list[Curve], model: LifeCycleModel) -> Array:
    kernels = [kernel_of(model, phase) for phase in model.rates]
    return np.array([[kernel.values[curve] for kernel in kernels] for curve in curves])


def _of_draw(curves: list[Curve], parameters: Parameters, row: Array) -> Array:
    return _on_mesh(curves, parameters.build(values_of(parameters, row)))


def with_intervals(labels: pd.DataFrame, values: Array, name: str = "estimate") -> pd.DataFrame:
    """`values` is by draw, then by row of `labels` in any shape."""
    values = values.reshape(len(values), len(labels))
    drawn = pd.DataFrame(values[1:]).replace([np.inf, -np.inf], np.nan)
    usable = np.isfinite(values[0]) & (2 * drawn.count() > len(drawn)).to_numpy()
    low, high = np.where(usable, drawn.quantile([0.025, 0.975]), np.nan)
    return labels.assign(**{name: values[0], "low": low, "high": high})
