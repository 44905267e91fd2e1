"""Keep projected numbers beside their logarithms, so that they can be of any magnitude.

A long projection holds each number as a fraction times a power of 2, which cannot overflow.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.errors import Note
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.perturbation.intervals import Estimates, Measure, Together, estimate

# Percentiles leave out what is not finite, so these stand in for a huge number and for log 0.
_HUGE, _LOG_OF_ZERO = 1e300, -1e300


def with_logs(fractions: Array, exponents: IntArray, means: Sequence[Array]) -> Array:
    """Return one flat row of the numbers, the mean sizes, and the logarithms of the numbers.

    `fractions` is `[quantity, step]`, and `exponents` and each of `means` are `[step]`.
    """
    numbers = np.ldexp(fractions, exponents).clip(max=_HUGE)
    logs = (np.log(fractions) + np.log(2) * exponents).clip(min=_LOG_OF_ZERO)
    return np.vstack([numbers, *means, logs]).ravel()


def estimate_numbers(
    model: LifeCycleModel,
    labels: pd.DataFrame,
    measure: Measure,
    *,
    point: Array | None = None,
    together: tuple[Together, int] | None = None,
    draws: int | None,
    jobs: int,
) -> Estimates:
    """Do as `estimate`, for a measure that `with_logs` made. The logarithms become columns.

    `together` is the same measure for many draws at once, and how many it should take.
    """
    counts = labels[~labels["quantity"].isin(model.life_cycle.means)]
    both = pd.concat([labels, counts], ignore_index=True)
    over = partial(
        estimate, model, both, measure, point=point, draws=draws, jobs=jobs, title="Projection"
    )
    found = over() if together is None else over(together=together[0], block_size=together[1])
    table, notes = found.table[: len(labels)].copy(), list(found.notes)
    for column in ("estimate", "low", "high"):
        logs = found.table[column][len(labels) :].set_axis(counts.index).reindex(labels.index)
        table[f"log_{column}"] = logs = logs.mask(logs < 1e-100 * _LOG_OF_ZERO, -np.inf)
        with np.errstate(over="ignore"):
            table[column] = table[column].mask(logs >= np.log(_HUGE), np.exp(logs))
    sizes = np.abs(table[["log_estimate", "log_low", "log_high"]].to_numpy())
    if ((sizes > np.log(_HUGE)) & np.isfinite(sizes)).any():
        message = (
            "Some numbers are too large or too small to hold, and are shown as infinite or 0. "
            "log_estimate, log_low and log_high have their natural logarithms."
        )
        notes.append(Note("info", "undefined", message))
    return replace(found, table=table, notes=notes)
