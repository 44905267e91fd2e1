"""This module works out the hindcast of abundance, and how it changes when one rate is held
constant.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole.counted.course import Course
from ipmvole.counted.inputs import USUAL_CURVES, accounts_of, with_intervals
from ipmvole.counted.replay import replay
from ipmvole.errors import Note, Topic
from ipmvole.fitting import Model
from ipmvole.ipm.life_cycle_model import rate_names
from ipmvole.perturbation.analysis import Analysis, crossed, grid, raise_warnings
from ipmvole.perturbation.intervals import few_draws_notes
from ipmvole.perturbation.subject import Subject

_FAR = 2.0
NO_ENTRIES: Topic = "counted growth"
"""This is the topic of the note that the delayed effect of I is chance."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Hindcast(Analysis):
    """This holds the numbers that the fitted rates and immigration give, beside the estimated ones.

    Attributes:
        table: `session`, `date`, the `observed` abundance, `estimate`, `low` and `high`; and
            `restart`, where the next step starts from `observed` and not from `estimate`. A fit
            that is conditioned on first capture has no estimate within a break, and the first
            after it is `observed`.
        counted_mean, mean: of `observed` and of `estimate`, over the trapped steps.
        within_factor_2: the share of those steps at which the two are so close.
        correlation: of their logs, over the steps at which animals were caught.
    """

    counted_mean: float
    mean: float
    within_factor_2: float
    correlation: float


def hindcast(model: Model, *, draws: int | None = None, jobs: int = 1) -> Hindcast:
    """Run the phases' kernels through the study, to see whether they reproduce abundance.

    Each step adds the phase's mean number of entering adults, if that is above 0, with the masses
    of that phase's adults. Where sites differ in phase, each sequence of phases is followed and
    their sum is shown. Where the rates change through the year, each step has the rates and the
    entries of its phase in its season, and a break in trapping has its own.

    The total, but not the structure, is set to the abundance at the start of each "increase" phase.
    Without such a phase, or where sites differ in phase, that happens once a year, or every 12
    steps if there are no dates. A restart at a step without an estimate waits for the next. A fit
    that is conditioned on first capture has no rates for a break, and starts again after it.

    Intervals are for this expected course, not for single steps. For speed, the draws follow
    masses two thirds of an SD of growth apart, and only the estimate uses every cell. A warning is
    given if the mean is over a factor of 2 from that of abundance.

    Args:
        model: what `fit` or `load_model` returns.
        draws: use so many of the model's draws; by default at most 200.
        jobs: the number of processes for the draws, or -1 for every core.

    Returns:
        An `Analysis` whose `table` has `session`, `date`, the `observed` abundance, `estimate`,
        `low`, `high` and `restart`. At a restart, `estimate` is the value that was projected before
        it. The result also has the `mean` and the `counted_mean` over the trapped steps, the share
        of those `within_factor_2` of the abundance, and the `correlation` of the logs.
    """
    _, count = accounts_of(model, "hindcast", draws, jobs)
    count, course = _limited(count, draws), Course.of(model)
    totals = replay(course, (), count, jobs)[:, 0].sum(axis=1)
    totals[:, course.blind] = np.where(course.restart, course.observed, np.nan)[course.blind]
    labels = course.sessions[["session", "date"]].assign(observed=course.observed)
    table = with_intervals(labels, totals).assign(restart=course.restart)
    trapped = table[~course.blind & course.sessions["trapped"]].dropna(subset="observed")
    counted, mean = float(trapped["observed"].mean()), float(trapped["estimate"].mean())
    with np.errstate(all="ignore"):
        logs = np.log(trapped.query("observed > 0 and estimate > 0")[["observed", "estimate"]])
    seasons = "" if course.seasonal is model else " Rates and immigrants follow the time of year."
    message = (
        "The hindcast adds each phase's mean number of adult immigrants, with the "
        f"{Subject.of(model).plural} of that phase's adults. Its total is set to the estimated "
        f"abundance {course.rule}.{seasons}"
    )
    notes = [Note("info", "hindcast", message), *few_draws_notes(count)]
    if not counted / _FAR <= mean <= counted * _FAR:
        message = (
            f"The fitted model does not reproduce the numbers. Run through the study, it averages "
            f"{mean:,.1f} animals against an estimated {counted:,.1f}. The phases' rates miss much "
            "of what moved the numbers, so do not rely on λ, its contributions or the delayed "
            "effects. Look at the hindcast, and try phases that follow abundance more closely."
        )
        notes.insert(0, Note("warning", "hindcast", message))
    return Hindcast(
        title="Hindcast",
        table=table.reset_index(drop=True),
        counted_mean=counted,
        mean=mean,
        within_factor_2=float((trapped["estimate"] / trapped["observed"]).between(0.5, 2).mean()),
        correlation=float(pd.DataFrame(logs).corr().to_numpy()[0, 1]),
        notes=raise_warnings(notes),
        draws=count,
        synthetic=model.synthetic,
        subject=Subject.of(course.seasonal),
    )


def delayed_effects(model: Model, *, draws: int | None = None, jobs: int = 1) -> Analysis:
    """Find how the hindcast changes when one rate, or immigration "I", is held at its mean.

    This follows a rate's effects through later steps, and so is where G, M and D show. The effects
    do not add up, and the hindcast's restarts limit how far its amplitude can change. Adult entries
    cannot be negative, so chance alone can give "I" an effect. A
    note says when no phase's entries can be told from zero. The mean is over phases and seasons,
    but the breaks in trapping keep a mean of their own.

    Args:
        model, draws, jobs: as for `hindcast`.

    Returns:
        An `Analysis` with a row for each `rate` and `quantity`. That is "amplitude", the SD of
        log10 numbers, or the "growth" per step of a `phase`. `hindcast` is its value with the
        fitted rates, and `estimate`, `low` and `high` are for the change from that.
    """
    accounts, count = accounts_of(model, "delayed_effects", draws, jobs)
    count, course = _limited(count, draws), Course.of(model)
    rates = (*rate_names(model), "I")
    totals = replay(course, rates, count, jobs)
    # [track, step, phase], without the last step, which leads nowhere, or those into a break.
    member = (course.phase[:, :-1, None] == np.arange(len(model.rates))) & ~course.blind[1:, None]
    restarted = np.where(course.restart, course.counts, totals)
    with np.errstate(all="ignore"):
        before, after = (np.tensordot(n, member) for n in (restarted[..., :-1], totals[..., 1:]))
        lengths = np.tensordot(restarted[..., :-1] * course.interval[:, :-1], member) / before
        amplitude = np.log10(totals.sum(axis=2)[..., ~course.blind]).std(axis=-1)
        values = np.dstack([amplitude, (after / before) ** (1 / lengths)])
    quantities = pd.DataFrame(
        {
            "quantity": ["amplitude", *["growth"] * len(model.rates)],
            "phase": [None, *model.rates],
            "hindcast": values[0, 0],
        }
    )
    notes = few_draws_notes(count)
    if count and not (np.nanquantile(accounts.stacked("I", count)[1:], 0.025, axis=0) > 0).any():
        message = (
            "In no phase can adult immigration be told from zero. It cannot be negative, "
            "so chance alone can give it a delayed effect: do not read one."
        )
        notes.append(Note("info", NO_ENTRIES, message))
    return Analysis(
        title="Delayed effects: the change in the hindcast when a rate is held at its mean",
        table=with_intervals(crossed(grid(rate=rates), quantities), values[:, 1:] - values[:, :1]),
        notes=raise_warnings(notes),
        draws=count,
        synthetic=model.synthetic,
        subject=Subject.of(course.seasonal),
    )


def _limited(count: int, asked: int | None) -> int:
    return min(count, USUAL_CURVES) if asked is None else count
