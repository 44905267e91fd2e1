"""This module projects a population that lives through a given sequence of phases."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import frexp
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError, Note
from ipmvole.ipm.graph import Counts
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.model import trajectory
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.checks import undefined
from ipmvole.ipm.solving.eigen import bounds_meet, dominant
from ipmvole.ipm.varying import Covariates, VaryingModel
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_sequence, start_vector
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.subject import Subject
from ipmvole.perturbation.varying.fitted import Fitted, endless_season, project_fitted, with_seasons
from ipmvole.perturbation.varying.magnitudes import estimate_numbers, with_logs
from ipmvole.perturbation.varying.projection import project_varying

_MOST_CYCLES = 20
_YEAR_DAYS = 365.25


def _matrices(model: LifeCycleModel, sequence: Sequence[str]) -> list[Blocks]:
    distinct = {phase: kernel_of(model, phase).whole for phase in dict.fromkeys(sequence)}
    return [distinct[phase] for phase in sequence]


def project(
    model: LifeCycleModel,
    sequence: Sequence[str] | None = None,
    *,
    start: Counts | Literal["last"] | None = None,
    restart: Literal["never", "phase", "step"] = "never",
    covariates: Covariates | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Project a population through a sequence of phases, applying each step's kernel in turn.

    Over a long series errors multiply, which `restart` prevents. The intervals carry the
    uncertainty of the rates, and not that of the counts or chance in births and deaths. Phases that
    were derived from the counts follow them by construction, so agreement is then a weak test.
    Unlike `hindcast`, this adds no adult immigrants.

    Where a fitted model's rates change with the seasons, or have breaks in trapping, each step has
    the rates of its time of year. A sequence of your own then begins at the time of year of the
    first session. If one of its phases never lasted a year, each step has its phase's mean rates.

    With `covariates` or `start="last"`, a fitted model's `log_abundance` is that of the projected
    population, and a covariate that is not given stays at its mean in the phase. Without either,
    all drivers stay at those means.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        sequence: the phase of each step; by default the observed one.
        start: the population at step 0. By default it has the first phase's starting structure and,
            for the observed sequence, begins at the first abundance above 0. "last" starts a fitted
            model from its last session, and at that time of year.
        restart: reset numbers, but not structure, to the observed abundance at the start of each
            "phase" or at every "step". Values shown are those projected before a reset.
        covariates: a row for each step, or one for all. For a fitted model, give the covariates
            of its formulas without their lags; after `start="last"`, the lags reach back into the
            study. For a model of your own whose rates vary, they take the place of its own. Such a
            model needs a start, and its table also has the number in each state.
        draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` by `quantity`, `step` and `phase`, with `session` and `date` for the observed
        sequence. The quantities are "abundance" and each mean size, such as "adult_mass".
        `observed` is the abundance in the model's `sessions`, which in a fitted model is the
        animals caught, corrected for recapture. `log_estimate`, `log_low` and `log_high` are the
        natural logarithms of the numbers, which stay exact in a run of any length.
    """
    check_request(model, draws, jobs, varying=True)
    check_choice("restart", restart, ("never", "phase", "step"))
    if isinstance(start, str):
        check_choice("start", start, ("last",))
    if (
        isinstance(model, Fitted)
        and model.parameters
        and (covariates is not None or isinstance(start, str))
    ):
        if restart != "never":
            raise InputError("restart needs the observed sequence and its rates. Leave it out.")
        return project_fitted(model, sequence, start, covariates, draws, jobs)
    if isinstance(start, str):
        raise InputError('start="last" needs a fitted model. Give the numbers to start from.')
    if isinstance(model, VaryingModel):
        if restart != "never":
            raise InputError("restart needs fixed rates and an observed sequence. Leave it out.")
        return project_varying(model, sequence, start, covariates, draws, jobs)
    if covariates is not None:
        raise InputError("The model's rates are fixed, and use no covariates. Leave them out.")
    steps, notes = _steps(model, sequence), []
    seen = (steps["observed"] > 0).to_numpy()
    if restart != "never" and not seen.any():
        raise InputError("restart needs the observed sequence, with an abundance above 0.")
    if start is None and seen.any() and (skipped := int(seen.argmax())):
        steps, seen = steps.iloc[skipped:], seen[skipped:]
        message = f"The projection starts at step {skipped}, the first at which any were observed."
        notes.append(Note("info", "projection", message))
    phases = list(steps["phase"].dropna())
    first = int(steps["step"].iloc[0]) if sequence is None else None
    stepping, kernels, of_seasons = with_seasons(model, phases, first)
    if start_vector(model, phases[0], start) is None:
        if not kernel_of(model, phases[0]).stable.defined:
            raise InputError(f'Phase "{phases[0]}" has no starting population. Give start=.')
        message = f'Without a starting population, that of "{phases[0]}" is its stable one.'
        notes.append(Note("info", "projection", message))

    resets = _resets(steps["phase"], seen, restart)
    resets[0] = seen[0] and start is None
    targets = np.where(resets, steps["observed"], np.nan)
    means = model.life_cycle.means
    labels = grid(quantity=["abundance", *means]).merge(steps, how="cross")
    labels.loc[labels["quantity"] != "abundance", "observed"] = np.nan
    measure = partial(_projection, kernels, start, targets)
    found = estimate_numbers(stepping, labels, measure, draws=draws, jobs=jobs)
    for quantity in found.table.loc[found.table["estimate"].isna(), "quantity"].unique():
        message = f"{quantity} is undefined at steps where no {means[quantity]} is alive."
        notes.append(Note("info", "undefined", message))
    result = analysis(model, "Projection", found, phases, [*notes, *of_seasons])
    return replace(result, subject=Subject.of(stepping))


def _steps(model: LifeCycleModel, sequence: Sequence[str] | None) -> pd.DataFrame:
    """Return a row per census. A given sequence has one more census than steps, with no phase."""
    phases = choose_sequence(model, sequence)
    if sequence is not None or model.sessions is None:
        steps = pd.DataFrame({"phase": [*phases, None], "observed": np.nan})
    else:
        sessions = model.sessions.reset_index(drop=True)
        steps = sessions.filter(["session", "date", "phase"]).assign(
            observed=sessions.get("abundance", np.nan)
        )
        if steps["observed"].dtype.kind not in "iuf":
            raise InputError("sessions: abundance must be numbers, with NaN where not trapped.")
    return steps.astype({"observed": float}).rename_axis("step").reset_index()


def _resets(phases: pd.Series, seen: BoolArray, restart: str) -> BoolArray:
    if restart != "phase":
        return seen & (restart == "step")
    stretch = (phases != phases.shift()).cumsum().to_numpy()
    return seen & (pd.Series(seen).groupby(stretch).cumsum() == 1).to_numpy()


def _projection(
    phases: list[str], start: Counts | None, targets: Array, model: LifeCycleModel, _: object
) -> Array:
    vector = start_vector(model, phases[0], start)
    if vector is None:
        vector = kernel_of(model, phases[0]).stable.vector
    shares, growth = trajectory(_matrices(model, phases[: targets.size - 1]), vector)
    # Each number is a fraction times a power of 2.
    numbers = [frexp(vector.sum() if np.isnan(targets[0]) else targets[0])]
    for target, factor in zip(targets[:-1], np.nan_to_num(growth), strict=True):
        fraction, exponent = numbers[-1] if np.isnan(target) else frexp(target)
        fraction, more = frexp(fraction * factor)
        numbers.append((fraction, exponent + more))
    fractions, exponents = map(np.array, zip(*numbers, strict=True))
    means = model.life_cycle.mean_masses(model.life_cycle.split(shares))
    return with_logs(fractions[None], exponents, list(means.values()))


def periodic_growth(
    model: LifeCycleModel,
    sequence: Sequence[str] | None = None,
    *,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Find the long-run growth if a sequence of phases repeats for ever.

    Where a fitted model's rates change through the year, each step has those of its season, as in
    `project`. The observed series is then cut to whole years. A sequence of your own that does not
    fill whole years has each phase's mean rates. For λ per year, see `annual_growth`.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        sequence: the phase of each step of one cycle; by default the whole observed series.
        draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` by `quantity`. "growth_per_cycle" is the dominant eigenvalue of the product of
        the cycle's T kernels, and "growth_per_step" is its T-th root.
    """
    check_request(model, draws, jobs)
    phases = choose_sequence(model, sequence)
    stepping, kernels, notes = _cycle(model, phases, observed=sequence is None)

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        return np.exp(_log_growth(_matrices(drawn, kernels)) / np.array([len(kernels), 1]))

    labels = grid(quantity=["growth_per_step", "growth_per_cycle"])
    title = f"Growth over a repeating sequence of {len(kernels)} steps"
    found = estimate(stepping, labels, measure, draws=draws, jobs=jobs, title=title)
    too_large = np.isinf(found.table["estimate"]).any()
    notes += [undefined("growth_per_cycle", "it is too large to hold")] if too_large else []
    return replace(analysis(model, title, found, phases, notes), subject=Subject.of(stepping))


def _cycle(
    model: LifeCycleModel, phases: list[str], observed: bool
) -> tuple[LifeCycleModel, list[str], list[Note]]:
    """Do as `with_seasons`, for a sequence that repeats. Its seasons must then join up."""
    stepping, kernels, notes = with_seasons(model, phases, 0 if observed else None)
    if stepping is model:
        return model, phases, notes
    assert isinstance(model, Fitted) and model.step_days
    year = _YEAR_DAYS / model.step_days
    if observed and (steps := model._whole_years()):
        message = f"The cycle is the first {steps} of {len(phases)} steps, which make whole years."
        return stepping, kernels[:steps], [*notes, Note("info", "season", message)]
    if not observed and abs(len(phases) - year * round(len(phases) / year)) <= 0.5:
        return stepping, kernels, notes
    return model, phases, endless_season(model)


def _log_growth(matrices: list[Blocks]) -> float:
    """Return the log of the dominant eigenvalue of the matrices' product."""
    vector = np.full(len(matrices[0]), 1 / len(matrices[0]))
    for _ in range(_MOST_CYCLES):
        shares, growth = trajectory(matrices, vector)
        if not (growth > 0).all():
            return -np.inf
        if bounds_meet(vector, shares[-1], 1.0):
            return float(np.log(growth).sum())
        vector = shares[-1]
    product = np.eye(vector.size)
    for matrix, factor in zip(matrices, growth, strict=True):
        product = matrix @ product / factor
    return float(np.log(growth).sum() + np.log(dominant(product).value))
