"""This module finds which rates account for the variation in growth (after Koons et al. 2016)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.counted.growth import FACTORS, UNEXPLAINED
from ipmvole.counted.inputs import accounts_of, with_intervals
from ipmvole.counted.steps import LEAST_PERIODS, StepParts, step_parts
from ipmvole.errors import UNSOUND, InputError, Note, notes_on
from ipmvole.fitting import Model
from ipmvole.perturbation.analysis import Analysis, grid, raise_warnings
from ipmvole.perturbation.intervals import few_draws_notes
from ipmvole.perturbation.subject import Subject

PROCESSES = {
    "survival": ("Sj", "Sa"),
    "reproduction": ("R", "F"),
    "immigration": ("I",),
    "structure": ("stages", "masses"),
    UNEXPLAINED: (UNEXPLAINED,),
}
"""These are the factors whose shares are added up for each process."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GrowthShares(Analysis):
    """This holds the share of each factor in the variation in growth.

    Attributes:
        table: `scale` ("step" or "year"), `factor`, `share`, `low` and `high`.
        processes: the same with `process` in place of `factor`: "survival" (Sj and Sa together),
            "reproduction" (R and F), "immigration", "structure" (stages and masses) and
            "unexplained".
    """

    processes: pd.DataFrame


def growth_shares(model: Model, *, draws: int | None = None) -> GrowthShares:
    """Say which rates account for the variation in growth, between steps and between years.

    This needs no phases. Each step's counted growth is (1 − a) Sj + a (Sa + R F) + I, as in
    `counted_growth`, and its departure from mean growth is split among the same factors. A
    factor's share is the covariance of its part with growth, over the variance of growth, both on
    the log scale. The shares of a scale add up to 1. A negative share belongs to a factor that went
    against growth, and so damped its variation.

    The scale "step" compares single steps, and so takes in the seasons. It leaves out breaks in
    trapping. The scale "year" compares whole years, breaks included, with one year starting at each
    step. It needs dates, and three years. All sites are taken together.

    The shares are worked out within each draw, which is one whole population that agrees with the
    captures, and `share` is their mean. So the intervals are for what happened in this very
    population, with the chance variation of its births and deaths. A model keeps the steps of its
    first 400 draws. Without draws, the shares are those of the expected numbers, which understate
    the variation of whichever rates the captures say least about.

    Args:
        model: what `fit` or `load_model` returns.
        draws: use only this many of the model's draws; 0 for none.

    Returns:
        An `Analysis` whose `table` has `scale`, `factor`, `share`, `low` and `high`. Its
        `processes` has the shares of survival, reproduction, immigration and structure.

    Raises:
        InputError: The fit was conditioned on first capture, the model was saved without the
            animals of each step, or the study has fewer than three steps.
    """
    _, draws = accounts_of(model, "growth_shares", draws, 1)
    if reason := why_no_shares(model):
        raise InputError(reason)
    steps = step_parts(model, draws)
    factors = [*FACTORS, UNEXPLAINED]
    by_scale = steps.shares(np.array([steps.parts[factor] for factor in factors]))
    # [draw, scale, factor]
    shares = np.stack(list(by_scale.values()), axis=1)
    draws = len(shares) - 1
    if draws:
        shares[0] = np.ma.masked_invalid(shares[1:]).mean(axis=0).filled(np.nan)
    members = np.array([np.isin(factors, some) for some in PROCESSES.values()], float)

    def table(values: Array, **labels: list[str]) -> pd.DataFrame:
        return with_intervals(grid(scale=list(by_scale), **labels), values, "share")

    notes = [*notes_on(model.notes, UNSOUND), *_notes(model, steps, draws), *few_draws_notes(draws)]
    return GrowthShares(
        title="Shares of the variation in growth",
        table=table(shares, factor=factors),
        processes=table(shares @ members.T, process=list(PROCESSES)),
        notes=raise_warnings(notes),
        draws=draws,
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )


def why_no_shares(model: Model) -> str:
    """Return the reason why there are no shares, with its remedy, or "" if there are."""
    if model.settings.model.recruitment != "joint":
        return (
            "The shares of the variation in growth need a fit of the whole population, and this "
            "one is conditioned on first capture. Its recruits are what survival leaves "
            "unexplained, so each step's error of counting would pass for fecundity. Fit with "
            'model.recruitment = "joint", and format_version = 3 in a settings file.'
        )
    if model.accounts is None or model.accounts.steps is None:
        return (
            "The shares of the variation in growth need the animals of each step, and this model "
            "was saved without them. Fit again with ipmvole.fit or `ipmvole run`."
        )
    if not step_parts(model, 0).periods:
        return (
            f"The shares of the variation in growth need at least {LEAST_PERIODS} intervals "
            "between sessions, and this study has fewer."
        )
    return ""


def _notes(model: Model, steps: StepParts, draws: int) -> list[Note]:
    messages = []
    if "year" not in steps.periods:
        lacking = f"{LEAST_PERIODS} whole years" if model.step_days else "dates"
        messages.append(
            f"There are no shares of the variation between years, which need {lacking}."
        )
    if "step" not in steps.periods:
        messages.append(
            "There are no shares of the variation between steps, since nearly every step starts or "
            "ends in a break in trapping."
        )
    elif model.part_of_year:
        messages.append(f"The shares between steps are those of {model.part_of_year}.")
    if model.part_of_year and "year" in steps.periods:
        messages.append(
            "The shares between years take in the breaks in trapping, where young that matured "
            "unseen cannot be told from adult immigrants."
        )
    if not draws:
        messages.append(
            "Without draws, the shares of the variation in growth are those of the expected "
            "numbers, which understate the rates that the captures say least about."
        )
    return [Note("info", "counted growth", message) for message in messages]
