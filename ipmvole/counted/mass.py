"""This module works out contributions to the change in mean adult mass (after Coulson & Tuljapurkar
2008).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole.counted.inputs import accounts_of, with_intervals
from ipmvole.errors import Note
from ipmvole.fitting import Model
from ipmvole.fitting.recruitment.accounts import LEAST_PAIRS
from ipmvole.messages import listing
from ipmvole.perturbation.analysis import Analysis, grid, raise_warnings
from ipmvole.perturbation.intervals import few_draws_notes
from ipmvole.perturbation.subject import Subject

FACTORS = ("selective survival", "body growth", "newly mature", "immigrants")
_OF_PHASES = {"realised_growth": "growth", "adult_mass": "observed_mass", "change": "mass_change"}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MassChange(Analysis):
    """This says what changed the mean mass of adults from one step to the next, in each phase.

    Attributes:
        table: `phase`, `factor`, `contribution`, `low` and `high`.
        phases: `phase`, then its `realised_growth`, its observed mean `adult_mass`, and the
            `change` per step that the contributions add up to, each with `_low` and `_high`.
    """

    phases: pd.DataFrame


def mass_change(model: Model, *, draws: int | None = None) -> MassChange:
    """Split the change per step in mean adult mass into four parts, in the order that they act.

    "selective survival" is how much heavier the surviving adults were than all adults, and "body
    growth" is what they then gained. "newly mature" is the shift of the mean as matured juveniles
    join them, and "immigrants" the shift as adults enter. All are of the residents that the fit
    finds, and intervals are for this very population, as in `counted_growth`.

    In a fit that is conditioned on first capture, the masses come from animals weighed at two steps
    in a row, and "immigrants" is the remainder. A part that rests on fewer than five such animals
    is undefined, and so then is the remainder.

    Args:
        model: what `fit` or `load_model` returns.
        draws: use only this many of the model's draws; 0 for no intervals.

    Returns:
        An `Analysis` whose `table` has `phase`, `factor`, `contribution`, `low` and `high`, in the
        trait's unit per step. Its `phases` has each phase's `realised_growth`, its observed mean
        `adult_mass` and the whole `change` per step, each with `_low` and `_high`.
    """
    accounts, draws = accounts_of(model, "mass_change", draws, 1)
    phases = grid(phase=list(model.rates))
    values = np.dstack([accounts.stacked(factor, draws) for factor in FACTORS])
    table = with_intervals(grid(phase=list(model.rates), factor=FACTORS), values, "contribution")
    for column, name in _OF_PHASES.items():
        phases = with_intervals(phases, accounts.stacked(name, draws), column)
        phases = phases.rename(columns={end: f"{column}_{end}" for end in ("low", "high")})
    notes = few_draws_notes(draws)
    if thin := list(table.loc[table["contribution"].isna(), "phase"].unique()):
        message = (
            f"Some contributions to the change in adult {model.trait.name} are undefined in "
            f"{listing(thin)}, where fewer than {LEAST_PAIRS} adults, or maturing juveniles, were "
            f"{model.trait.measured} at two steps in a row."
        )
        notes.append(Note("info", "undefined", message))
    return MassChange(
        title=f"Contributions to the change in mean adult {model.trait.name}",
        table=table,
        phases=phases,
        notes=raise_warnings(notes),
        draws=draws,
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )
