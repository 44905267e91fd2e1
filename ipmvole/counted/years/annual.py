"""This module works out λ per year, and its life table response experiment by season."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.counted.inputs import USUAL_CURVES, accounts_of, with_intervals
from ipmvole.counted.replay import rates_of, stride_of_draws
from ipmvole.errors import UNSOUND, InputError, Note, notes_on
from ipmvole.fitting import Model
from ipmvole.fitting.model import by_season, calendar_of, record_of
from ipmvole.fitting.terms.design import BREAK_LEVELS
from ipmvole.fitting.terms.formula import BREAK
from ipmvole.fitting.years.breaks import lasting_phases
from ipmvole.fitting.years.calendar import period_name
from ipmvole.fitting.years.kernels import Cycle, Kernels
from ipmvole.messages import listing, quoted
from ipmvole.perturbation.analysis import Analysis, crossed, grid, raise_warnings
from ipmvole.perturbation.choices import Pair, choose_pairs
from ipmvole.perturbation.intervals import few_draws_notes
from ipmvole.perturbation.subject import Subject
from ipmvole.workers import map_tasks, single_threaded

WHOLE_STUDY, ALL_YEAR = "whole study", "all year"
_DRAWS_TOGETHER = 25
_FAR_ABOVE = 1.5
_NOTABLE_ENTRIES = 0.02
"""This is in adults that enter, per animal and step."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AnnualGrowth(Analysis):
    """This holds λ per year, and what made it differ between phases.

    Attributes:
        table: `phase`, `lambda`, `low` and `high`.
        contributions: `before`, `after`, `season`, `function`, `contribution`, `low` and `high`.
            It has no rows unless two of the phases to compare lasted a year.
        differences: `before`, `after`, their λ as `value_before` and `value_after`, and the
            `difference` that the contributions add up to, with `low` and `high`.
        realised: the factor by which the estimated abundance changed per year, from the first
            session to the end of the study's whole years.
    """

    contributions: pd.DataFrame
    differences: pd.DataFrame
    realised: float


@dataclass(frozen=True, eq=False)
class _Years:
    """This says which yearly growth rates and contributions are to be worked out.

    Attributes:
        seasons: in the order in which the study met them.
        by_season: the cycle of the study's whole years, whose periods are numbers of `seasons`.
        periods: for each phase that lasted a year, the number of its period in each season.
        observed: the same cycle with the periods that it had, unless that would add nothing.
    """

    seasons: list[str]
    by_season: Cycle
    periods: dict[str, IntArray]
    observed: Cycle | None

    @property
    def cycles(self) -> list[Cycle]:
        cycle = self.by_season
        of_phases = [cycle._replace(period=each[cycle.period]) for each in self.periods.values()]
        return of_phases + ([] if self.observed is None else [self.observed])

    def settling_for(self, steps: int) -> "_Years":
        observed = self.observed and self.observed._replace(settling=steps)
        return replace(self, by_season=self.by_season._replace(settling=steps), observed=observed)

    @property
    def rows(self) -> list[str]:
        return [*self.periods, *([] if self.observed is None else [WHOLE_STUDY])]


def annual_growth(
    model: Model,
    before: str | None = None,
    after: str | None = None,
    *,
    draws: int | None = None,
    jobs: int = 1,
) -> AnnualGrowth:
    """Give λ per year, through every season and every break in trapping.

    A phase's λ per year is the dominant eigenvalue of the product of a year's kernels, each with
    the phase's rates for that time of year. It is given for each phase that lasted a year or more.
    The row "whole study" takes the phases in the order in which they came, over as many whole years
    as the study has, and so also serves where the phases are parts of a year. Where the calendar
    differed between years, λ is the geometric mean over the study's own calendar.

    The year has four seasons if "season" is in the chosen formula of any rate, and a break counts
    as one more. Each phase has its own births in each of them, as the fit found them.

    As with any λ, adult immigrants are left out. Young that are born and mature within a break
    cannot be told from those, so λ is then a lower bound, and a note says so. The kernels have
    each rate at its mean over the sessions, so where those differ greatly λ can lie far above the
    growth that was realised. A warning is given if it does so by over half.

    The contributions say in which season each rate made λ differ. All rates move together from one
    phase to the other, and each one's effect is summed along the way. Within a break F is per
    adult and stands for R too, since nobody was examined.

    Args:
        model: what `fit` or `load_model` returns.
        before, after: the phases to compare; by default, those transitions of `ltre` in which both
            phases lasted a year.
        draws: use so many of the model's draws; by default at most 200.
        jobs: the number of processes for the draws, or -1 for every core.

    Returns:
        An `Analysis` whose `table` has `phase`, `lambda`, `low` and `high`. Its `contributions` has
        `before`, `after`, `season`, `function`, `contribution`, `low` and `high`, and `differences`
        has what those add up to.

    Raises:
        InputError: The study has no dates, is shorter than a year, or has breaks for which the
            model has no rates; or a phase that you named never lasted a year.
    """
    _, count = accounts_of(model, "annual_growth", draws, jobs)
    count = min(count, USUAL_CURVES) if draws is None else count
    if reason := against_annual_growth(model):
        raise InputError(f"There is no λ per year for this model. {reason}")
    seasonal = by_season(model)
    years = _years(model, seasonal)
    pairs = _pairs(model, years, before, after)
    growth, parts = _over_draws(seasonal, years, pairs, count, jobs)

    transitions = pd.DataFrame(pairs, columns=["before", "after"])
    functions = Kernels(seasonal, 1).labels
    labels = crossed(transitions, grid(season=years.seasons, function=functions))
    contributions = with_intervals(labels, parts, "contribution")
    unseen = (contributions["season"] == BREAK_LEVELS[1]) & (contributions["function"] == "R")
    ends = growth[:, [years.rows.index(phase) for pair in pairs for phase in pair]]
    transitions = transitions.assign(value_before=ends[0, ::2], value_after=ends[0, 1::2])
    table, realised = with_intervals(grid(phase=years.rows), growth, "lambda"), _realised(model)
    whole = years.observed is not None or len(model.rates) == 1
    return AnnualGrowth(
        title="λ per year",
        table=table,
        realised=realised,
        contributions=contributions[~unseen].reset_index(drop=True),
        differences=with_intervals(transitions, ends[:, 1::2] - ends[:, ::2], "difference"),
        notes=raise_warnings(
            [
                *notes_on(model.notes, UNSOUND),
                *(_against_the_numbers(growth[0, -1], realised) if whole else []),
                *_notes(model, seasonal, years, bool(pairs)),
                *few_draws_notes(count),
            ]
        ),
        draws=count,
        synthetic=model.synthetic,
        subject=Subject.of(seasonal),
    )


def against_annual_growth(model: Model) -> str:
    """Say why a fitted model has no λ per year, and what to do; or nothing, if it has one."""
    if model.step_days is None or model.site_sessions is None:
        return "The length of its steps is not known. Give dates, or set time.step_days."
    if not calendar_of(model).whole_years:
        return "The study is shorter than a year."
    if model.site_sessions["in_break"].any() and not record_of(model).curves.periods:
        return (
            f"Its rates are those of {model.part_of_year} alone. Fit again with model.recruitment "
            '= "joint", which gives the rest of the year rates of its own.'
        )
    if not _lasting(model) and not _one_sequence(model):
        return "No phase lasted a year, and the sites did not go through the same phases."
    return ""


def _by_site(model: Model, column: str) -> np.ndarray:
    assert model.site_sessions is not None and model.sessions is not None
    return model.site_sessions[column].to_numpy().reshape(-1, len(model.sessions))


def _lasting(model: Model) -> list[str]:
    found = lasting_phases(_by_site(model, "phase"), _by_site(model, "interval"), model.step_days)
    return [phase for phase in model.rates if phase in found]


def _one_sequence(model: Model) -> bool:
    phases = _by_site(model, "phase")
    return bool((phases == phases[0]).all())


def _years(model: Model, seasonal: Model) -> _Years:
    calendar, labels = calendar_of(model), pd.Index(list(seasonal.rates))
    steps = calendar.whole_years
    of_step = record_of(model).curves.seasons[:steps] or (ALL_YEAR,) * steps
    season, seasons = pd.factorize(pd.Index(of_step))
    cycle = Cycle(season, calendar.interval[:steps], calendar.year)

    def periods_of(phase: str) -> IntArray:
        names = [phase] if seasonal is model else [period_name(phase, name) for name in seasons]
        return labels.get_indexer(pd.Index(names))

    periods, observed = {phase: periods_of(phase) for phase in _lasting(model)}, None
    if _one_sequence(model) and len(model.rates) > 1:
        sequence = pd.Index(_by_site(seasonal, "phase")[0, :steps])
        observed = cycle._replace(period=labels.get_indexer(sequence))
    return _Years(list(seasons), cycle.shortest(), periods, observed)


def _pairs(model: Model, years: _Years, before: str | None, after: str | None) -> list[Pair]:
    if before is None and after is None:
        usual = choose_pairs(model, None, None) if len(years.periods) > 1 else []
        return [pair for pair in usual if set(pair).issubset(years.periods)]
    pairs = choose_pairs(model, before, after)
    for phase in set(pairs[0]).difference(years.periods):
        raise InputError(
            f"Phase {quoted(phase)} never lasted a year, so it has no λ per year. Compare its "
            "rates per step with ltre."
        )
    return pairs


def _over_draws(
    seasonal: Model, years: _Years, pairs: list[Pair], draws: int, jobs: int
) -> tuple[Array, Array]:
    """Return λ as `[draw, row]` and the contributions as `[draw, value]`, the estimate first."""
    curves = rates_of(seasonal, draws)

    def some(rows: slice) -> dict[str, Array]:
        return {name: values[rows] for name, values in curves.items()}

    with single_threaded():
        exact = Kernels(seasonal, 1)
        rates = exact.rates(some(slice(1)))
        years = years.settling_for(max(exact.settling(rates, cycle) for cycle in years.cycles))
        values = _values(exact, years, pairs, some(slice(1)))
    rows = len(years.rows)
    if draws:
        work = partial(
            _values, Kernels(seasonal, stride_of_draws(curves, seasonal.mesh)), years, pairs
        )
        batches = [
            some(slice(i, i + _DRAWS_TOGETHER)) for i in range(0, draws + 1, _DRAWS_TOGETHER)
        ]
        rough = np.concatenate(map_tasks(work, batches, jobs=jobs, label="λ per year"))
        # The draws are on fewer cells, so they are moved by the error that this makes.
        rough[:, :rows] *= values[:, :rows] / rough[:1, :rows]
        rough[:, rows:] += values[:, rows:] - rough[:1, rows:]
        values = np.vstack([values, rough[1:]])
    return values[:, :rows], values[:, rows:]


def _values(kernels: Kernels, years: _Years, pairs: list[Pair], curves: dict[str, Array]) -> Array:
    rates = kernels.rates(curves)
    found = [kernels.growth(rates, cycle)[:, None] for cycle in years.cycles]
    for pair in pairs:
        before, after = ({k: x[years.periods[phase]] for k, x in rates.items()} for phase in pair)
        found.append(
            kernels.contributions(before, after, years.by_season).reshape(len(found[0]), -1)
        )
    return np.hstack(found)


def _realised(model: Model) -> float:
    assert model.sessions is not None
    calendar = calendar_of(model)
    known = model.sessions["abundance"].interpolate(limit_direction="both").clip(lower=1).to_numpy()
    last = calendar.whole_years
    return float((known[last] / known[0]) ** (calendar.year / calendar.time[last]))


def _against_the_numbers(growth: float, realised: float) -> list[Note]:
    message = (
        f"λ per year is {growth:.2f} over the whole study, but the numbers changed by a factor of "
        f"{realised:.2f} a year. The kernels have each rate at its mean over the sessions. Where "
        "sessions differ greatly, or crowded ones do worse, a population grows far more slowly "
        "than those means would have it. Do not read λ per year as the growth to be expected."
    )
    return [Note("warning", "hindcast", message)] if growth > _FAR_ABOVE * realised else []


def _notes(model: Model, seasonal: Model, years: _Years, compared: bool) -> list[Note]:
    assert seasonal.accounts is not None
    notes, curves = [], record_of(model).curves
    if brief := [phase for phase in model.rates if phase not in years.periods]:
        message = f"There is no λ per year for {listing(brief)}, which never lasted a year."
        notes.append(Note("info", "season", message))
    entries = seasonal.accounts.estimate["I"].to_numpy()
    in_break = np.array([period.season == BREAK_LEVELS[1] for period in curves.periods], bool)
    if in_break.any():
        most = entries[in_break].max()
        message = (
            "Young that are born and mature within a break pass for adult immigrants, which λ per "
            "year leaves out. So it is a lower bound. In the breaks, adult entries were at most "
            f"{most:.3f} per animal and step."
        )
        notes.append(Note("warning" if most > _NOTABLE_ENTRIES else "info", "breaks", message))
    if (most := entries.max()) > _NOTABLE_ENTRIES:
        message = (
            "λ per year leaves out the animals that enter as adults, whether they are immigrants "
            f"or young that grew up unseen. Those were up to {most:.2f} per animal and step, so it "
            "can be far below 1 where numbers held level."
        )
        notes.append(Note("info", "realised growth", message))
    if compared and len(years.seasons) > 1:
        terms = curves.formulas["survival"].terms
        needed = [BREAK] * curves.coding.has_breaks + ["season"] * (
            len(set(years.seasons) - {BREAK_LEVELS[1]}) > 1
        )
        lacking = [f'"phase:{name}"' for name in needed if {"phase", name} not in terms]
        message = (
            f"The model of survival has no term {' or '.join(lacking)}, so it takes the phases to "
            "differ alike in those seasons. The split of survival's contribution among them "
            "follows from that, and is no finding."
        )
        notes += [Note("info", "season", message)] if lacking else []
    return notes
