"""This module works out recruits per breeding adult, at the delay after which the young enter the
traps.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import kl_div

from ipmvole._types import Array, BoolArray
from ipmvole.counted.inputs import accounts_of, with_intervals
from ipmvole.errors import UNSOUND, InputError, Note, notes_on
from ipmvole.fitting import Model
from ipmvole.perturbation.analysis import Analysis, raise_warnings
from ipmvole.perturbation.subject import Subject

_LONGEST_DAYS = 190
_LONGEST_UNDATED = 6
_LEAST_STEPS = 12
_CLEARLY_BETTER = 2.0
"""This is the fall in deviance, in units of the dispersion, that each longer delay must bring."""
_ROUNDS = 1000
_TRACE = 1e-3
"""This share of a parent is added at every step, so that all recruits can be credited to some
step."""
WHOLE_STUDY = "whole study"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RecruitmentDelay(Analysis):
    """This holds recruits per breeding adult allowing for their delay, beside F.

    Attributes:
        table: the `phase` in which the adults were breeding, the mean `delay` in steps, `F`, and
            the recruits that each breeding adult left over the delays: `estimate`, `low`, `high`.
        delays: each `delay` that was tried, its `days`, and the `share` of the young that take it.
        delay: the mean steps from an adult's breeding to the step that finds her young. F has 1.
    """

    delays: pd.DataFrame
    delay: float


def recruitment_delay(model: Model, *, draws: int | None = None) -> RecruitmentDelay:
    """Find how long after breeding the young enter the traps, and count them per breeding adult.

    F credits the juveniles that a step finds to the adults that were reproductive one step before.
    Gestation and weaning often take longer. F is then far too large to be a litter where breeding
    has just ended, and too small where it has just begun, though it still carries the population
    correctly from step to step.

    Here the recruits of each step are a weighted sum of the reproductive adults from one step to
    half a year before, and a Poisson regression finds the weights. They give way to one step alone
    unless they fit better by quasi-AIC. Each step's recruits are then shared among the adults of
    the earlier steps, in proportion to their numbers and those weights. Steps are left out if
    their delays reach into a break in trapping, or across the opening or closing of a site.

    Recruits are those of F: all juvenile entries of the animals analysed, so daughters where those
    are females, and young immigrants too. The intervals are for what happened in this very
    population, given that sharing. The fit leans towards one step wherever the captures say little.

    Args:
        model: what `fit` or `load_model` returns.
        draws: use only this many of the model's draws; 0 for none.

    Returns:
        An `Analysis` whose `table` has, for each `phase` and for the "whole study", the mean
        `delay` in steps, `F`, and the recruits per breeding adult and step, as `estimate`, `low`
        and `high`. A phase is that in which the adults bred. Its `delays` has each delay's share.

    Raises:
        InputError: The fit was conditioned on first capture, no reproductive state was recorded,
            or the steps are too few or too long to tell delays apart.
    """
    accounts, draws = accounts_of(model, "recruitment_delay", draws, 1)
    if reason := why_no_delay(model):
        raise InputError(reason)
    assert accounts.steps is not None
    recruits, parents = (accounts.by_step(name)[: draws + 1] for name in ("recruits", "parents"))
    interval = accounts.steps["interval"].to_numpy(float)
    paired = _paired_steps(model)
    arrivals, tried = np.flatnonzero(paired.all(axis=0)), np.arange(1, len(paired) + 1)
    # The step of breeding, by delay and arrival.
    bred = arrivals - (tried[:, None] - 1)
    shares = _shares(recruits[0, arrivals], parents[0, bred], interval[arrivals])
    delay, phases = float(shares @ tried), _phases(model)
    # Where the longer delays have no share, the first steps of the study can count too.
    arrivals = np.flatnonzero(paired[shares > 0].all(axis=0))
    bred = (arrivals - (tried[:, None] - 1)).clip(0)

    # These are `[draw, delay, arrival]`, and `members` is `[row of the table, delay, arrival]`.
    exposure = (parents[:, bred] + _TRACE) * shares[:, None] * interval[arrivals]
    credited = recruits[:, None, arrivals] * exposure[0] / exposure[0].sum(axis=0)
    members = [*(_phase_by_step(model)[bred] == phase for phase in phases), bred >= 0]
    young, breeding = (np.tensordot(x, members, ((1, 2), (1, 2))) for x in (credited, exposure))
    per_parent = young / np.where(breeding >= 1, breeding, np.nan)

    fecundity = dict(zip(model.rates, accounts.estimate["F"], strict=True))
    fecundity[WHOLE_STUDY] = np.nansum(recruits[0]) / np.nansum(parents[0] * interval)
    rows = [*phases, WHOLE_STUDY]
    labels = pd.DataFrame({"phase": rows, "delay": delay, "F": [fecundity[row] for row in rows]})
    days = tried * (model.step_days or np.nan)
    delays = pd.DataFrame({"delay": tried, "days": days, "share": shares})
    table = with_intervals(labels, per_parent)
    said = Note("info", "recruitment", _in_words(model, table, delay))
    return RecruitmentDelay(
        title="Recruits per breeding adult, allowing for their delay",
        table=table,
        delays=delays,
        delay=delay,
        notes=raise_warnings([*notes_on(model.notes, UNSOUND), said]),
        draws=len(recruits) - 1,
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )


def why_no_delay(model: Model) -> str:
    """Give the reason why no delay can be found, or "" if one can."""
    if model.accounts is None or model.accounts.steps is None:
        return (
            "The delay of recruitment needs the animals of each step, which only a new fit of the "
            'whole population has. Fit again with model.recruitment = "joint".'
        )
    if not model.settings.columns.reproductive:
        return (
            "The delay of recruitment needs a record of when animals were breeding. Set "
            "columns.reproductive."
        )
    if len(_paired_steps(model)) < 2:
        return (
            f"The delay of recruitment needs steps of three months or less, and {_LEAST_STEPS} of "
            "them outside any break in trapping."
        )
    return ""


def _by_site(model: Model, column: str) -> np.ndarray:
    """Return a column of `site_sessions` as `[site, step]`."""
    slots = model.site_sessions
    assert slots is not None
    return slots[column].to_numpy().reshape(-1, slots["session"].nunique())


def _phase_by_step(model: Model) -> np.ndarray:
    return np.asarray(_by_site(model, "phase")[0])


def _phases(model: Model) -> list[str]:
    """List the phases, or none if they differ between the sites, which are counted together."""
    shared = (_by_site(model, "phase") == _phase_by_step(model)).all()
    return [phase for phase in model.rates if shared and phase != WHOLE_STUDY]


def _paired_steps(model: Model) -> BoolArray:
    """Mark, as `[delay - 1, step]`, the steps whose recruits have known parents at that delay.

    Delays stop at half a year, or where they would leave under half of the steps to compare.
    """
    present = np.isfinite(_by_site(model, "abundance").astype(float))
    counted_sites = present & np.pad(present[:, 1:], ((0, 0), (0, 1)))
    in_break = _by_site(model, "in_break").all(axis=0)
    usable = counted_sites.any(axis=0) & ~in_break & ~np.roll(in_break, -1)
    longest = int(_LONGEST_DAYS / model.step_days) if model.step_days else _LONGEST_UNDATED
    rows: list[BoolArray] = []
    for lag in range(longest):
        same_sites = (counted_sites == np.roll(counted_sites, lag, axis=1)).all(axis=0)
        row = usable & np.roll(usable, lag) & same_sites & (np.arange(len(usable)) >= lag)
        if np.all([*rows, row], axis=0).sum() < max(_LEAST_STEPS, usable.sum() / 2):
            break
        rows.append(row)
    return np.array(rows, bool)


def _shares(recruits: Array, parents: Array, interval: Array) -> Array:
    """Estimate the share of the young that take each delay. `parents` is `[delay, arrival]`."""
    # As in the likelihood, half a parent is added so that recruits are never impossible.
    exposure = (parents + 0.5) * interval
    weights = np.ones(len(exposure))
    for _ in range(_ROUNDS):
        # The EM algorithm of a Poisson regression with the identity link keeps weights positive.
        weights *= exposure @ (recruits / (weights @ exposure + _TRACE)) / exposure.sum(axis=1)
    at_once = exposure[0] * recruits.sum() / exposure[0].sum()
    plain, delayed = (2 * kl_div(recruits, x).sum() for x in (at_once, weights @ exposure))
    dispersion = max(delayed / (len(recruits) - len(weights)), 1)
    if plain - delayed <= _CLEARLY_BETTER * dispersion * (len(weights) - 1):
        return np.eye(len(weights))[0]
    return np.asarray(weights / weights.sum())


def _in_words(model: Model, table: pd.DataFrame, delay: float) -> str:
    young, parent = {"female": ("daughters", "female"), "male": ("sons", "male")}.get(
        model.settings.select.sex if model.settings.columns.sex else "", ("recruits", "adult")
    )
    limit = (
        f"The {young} include young immigrants, and the {parent}s only those whose breeding can be "
        "seen, so that number may be well above a litter."
    )
    if delay == 1:
        return (
            "No longer delay between breeding and recruitment fits clearly better than one step, "
            f"so F can be read as the {young} per breeding {parent}. {limit}"
        )
    days = f" ({delay * model.step_days:.0f} days)" if model.step_days else ""
    row = table.iloc[int(np.argmax(table["F"].where(table["estimate"].notna(), 0)))]
    where = "Over the whole study" if row["phase"] == WHOLE_STUDY else f'In "{row["phase"]}"'
    return (
        f"The young enter the traps {delay:.1f} steps{days} after the {parent}s are seen breeding, "
        "on average. F credits them all to those that were breeding one step before, so it carries "
        f"the population from step to step, but is no measure of litters. {where}, F is "
        f"{row['F']:.3g}, while each {parent} that was breeding then left {row['estimate']:.3g} "
        f"{young} a step, allowing for the delay. {limit}"
    )
