"""Report each driver's slope, and the share of the variation in growth that passes through it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ipmvole._types import Array
from ipmvole.counted.drivers.slopes import Slope, inverse_link
from ipmvole.counted.inputs import accounts_of, with_intervals
from ipmvole.counted.steps import StepParts, step_parts
from ipmvole.errors import UNSOUND, InputError, Note, notes_on
from ipmvole.fitting import Model
from ipmvole.fitting.drivers.covariates import lagged, log_density
from ipmvole.fitting.parameters import SESSION_VARIANCE, label
from ipmvole.fitting.population.demography import DRAWS_OF_STEPS
from ipmvole.fitting.terms.responses import IMMIGRATION, RESPONSES
from ipmvole.messages import listing, quoted
from ipmvole.perturbation.analysis import Analysis, grid, raise_warnings
from ipmvole.perturbation.intervals import few_draws_notes
from ipmvole.perturbation.subject import Subject

_DIRECT = ("survival", "reproduction", "fecundity", IMMIGRATION)
"""These are the responses that move the numbers within the step in which they act."""
_NOTABLE_WIDENING = 1.1
_POINTS_OF_A_CURVE = 41


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Effects(Analysis):
    """This holds the drivers of a model's rates.

    Attributes:
        table: `response`, `term`, `estimate`, `low` and `high`, for each coefficient of a driver.
        slopes: `response`, `driver`, its mean slope over the steps and stages as `estimate`, `low`
            and `high`, the driver's `sd` over the steps, and whether it `is_density`.
        shares: `driver`, `scale` ("step" or "year"), `share`, `low` and `high`.
        sessions: `response`, `driver`, `session`, `phase`, the driver's `value`, the `rate` as it
            came out in that step, and the `animals` that it rests on.
        curves: `response`, `driver`, `value`, and the mean `rate` there, from `low` to `high`.
    """

    slopes: pd.DataFrame
    shares: pd.DataFrame
    sessions: pd.DataFrame
    curves: pd.DataFrame


def effects(model: Model, *, draws: int | None = None, jobs: int = 1) -> Effects:
    """Give the slope of each rate on each covariate in its formula, and on density.

    Slopes are per unit of the driver, on the scale of the link: the logit for survival, maturation,
    reproduction and recapture, the log for fecundity and immigration, and the trait's own for
    growth. The steps are the replicates of a driver. So its response keeps its session effects, and
    the interval uses Student's t with the steps' degrees of freedom. It is widened where both the
    driver and what it leaves unexplained run on from one step to the next.

    A driver's share is the covariance of its part of growth with growth itself, over the variance
    of growth, as in `growth_shares`. Its part is what it did within the step, through survival,
    reproduction, fecundity and immigration. What it did through maturation and body growth shows
    only later, and is not counted. A share is below 0 if the driver works against the fluctuation.

    Args:
        model: what `fit` or `load_model` returns.
        draws: use so many of the model's draws for the shares; at most 400 are kept for that. The
            intervals of the slopes need no draws.
        jobs: accepted as by every analysis; one process is enough.

    Returns:
        An `Analysis` whose `table` has `response`, `term`, `estimate`, `low` and `high`. Its
        `slopes` has one mean slope for each response and driver, which differs from the table only
        where a driver is crossed with something. `shares` has `driver`, `scale`, `share`, `low` and
        `high`. `sessions` and `curves` are what `plot_effects` draws.

    Raises:
        InputError: No formula has a driver, or the fit was conditioned on first capture.
    """
    count = min(accounts_of(model, "effects", draws, jobs)[1], DRAWS_OF_STEPS)
    if (drivers := model.drivers) is None:
        raise InputError(
            "This model has no drivers. Name a covariate in [model.formulas], as in fecundity = "
            '"phase + lag(rain, 2)", and fit with model.recruitment = "joint". The slopes of other '
            "fits are in model.coefficients."
        )
    slopes = [
        Slope(model, drivers, response, driver)
        for response in (*RESPONSES, IMMIGRATION)
        if response in drivers.formulas
        for driver in drivers.of(response)
    ]
    terms = [
        (slope.response, name.partition(": ")[2], *slope.interval(weights))
        for slope in slopes
        for name, weights in zip(slope.labels, np.eye(len(slope.labels)), strict=True)
    ]
    means = [
        (
            s.response,
            s.driver,
            *s.interval(s.mean_columns),
            s.values[s.informative].std(),
            s.driver in drivers.densities,
        )
        for s in slopes
    ]
    table = pd.DataFrame(terms, columns=["response", "term", "estimate", "low", "high"])
    return Effects(
        title="Slopes on the drivers",
        table=table.drop_duplicates(["response", "term"], ignore_index=True),
        slopes=pd.DataFrame(
            means, columns=["response", "driver", "estimate", "low", "high", "sd", "is_density"]
        ),
        shares=_shares(model, [slope for slope in slopes if slope.response in _DIRECT], count),
        sessions=pd.concat(map(_sessions, slopes), ignore_index=True),
        curves=pd.concat(map(_curve, slopes), ignore_index=True),
        notes=raise_warnings([*_notes(model, slopes), *few_draws_notes(count)]),
        draws=count,
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )


def _sessions(slope: Slope) -> pd.DataFrame:
    assert slope.model.sessions is not None
    steps = slope.model.sessions[["session", "phase"]].reset_index(drop=True)
    steps.insert(0, "driver", slope.driver)
    steps.insert(0, "response", slope.response)
    rate = slope.drivers.rates.get(slope.response, np.nan)
    steps = steps.assign(value=slope.values, rate=rate, animals=slope.weights)
    return steps[slope.informative & steps["rate"].notna()]


def _curve(slope: Slope) -> pd.DataFrame:
    """Return the rate along the mean slope, at the level that gives the steps their mean rate."""
    steps, response = _sessions(slope), slope.response
    values = steps["value"].to_numpy()
    rates: Array = np.empty((3, 0))
    along = np.linspace(values.min(), values.max(), _POINTS_OF_A_CURVE) if len(steps) else values
    if len(steps):
        animals = steps["animals"].to_numpy() / steps["animals"].sum()
        centre, mean = animals @ values, animals @ steps["rate"].to_numpy()
        slopes = np.array(slope.interval(slope.mean_columns))

        def excess(level: float) -> float:
            return float(
                animals @ inverse_link(response, level + slopes[0] * (values - centre)) - mean
            )

        reach = 30 + abs(mean)
        level = brentq(excess, -reach, reach) if excess(-reach) < 0 < excess(reach) else np.nan
        rates = inverse_link(response, level + slopes[:, None] * (along - centre))
    columns = {
        "value": along,
        "rate": rates[0],
        "low": rates.min(axis=0),
        "high": rates.max(axis=0),
    }
    return pd.DataFrame({"response": response, "driver": slope.driver, **columns})


def _shares(model: Model, slopes: list[Slope], draws: int) -> pd.DataFrame:
    parts, names = step_parts(model, draws), list(dict.fromkeys(slope.driver for slope in slopes))
    series = np.zeros((len(names), *parts.rates["F"].shape))
    for slope in slopes:
        series[names.index(slope.driver)] += _part_of_growth(slope, parts, draws)
    by_scale = parts.shares(series)
    values = np.array(list(by_scale.values())).reshape(len(by_scale), draws + 1, len(names))
    return with_intervals(
        grid(driver=names, scale=list(by_scale)), values.transpose(1, 2, 0), "share"
    )


def _part_of_growth(slope: Slope, parts: StepParts, draws: int) -> Array:
    """Return `[draw, step]`, what the driver's departure from its mean added to the log of
    growth.
    """
    model, rates, elasticity = slope.model, parts.rates, parts.elasticities
    assert model.parameters is not None and model.accounts is not None
    estimate = np.array([[model.parameters.estimate[name] for name in slope.labels]])
    coefficients = estimate
    if draws and model.parameters.draws is not None:
        drawn = model.parameters.draws[slope.labels].to_numpy()[:draws]
        coefficients = np.vstack([estimate, estimate + slope.widening * (drawn - estimate)])
    departure = np.nan_to_num(slope.values - np.nanmean(slope.values))
    if (lag := slope.drivers.densities.get(slope.driver)) is not None:
        # Each drawn population has its own density, whose error goes with that of its growth.
        animals = sum(
            model.accounts.by_step(stage)[: draws + 1] for stage in ("juveniles", "adults")
        )
        density = log_density(np.asarray(animals))
        departure = departure + lagged(density - density[0], lag, 0.0)

    def on_link(adult: bool) -> Array:
        return np.asarray(coefficients @ slope.columns(adult).T * departure)

    def through(rate: str, adult: bool) -> Array:
        return np.asarray(elasticity[rate] * (1 - rates[rate]) * on_link(adult))

    others = np.array(slope.drivers.young_immigrants)
    if slope.response == "survival":
        return through("Sj", False) + through("Sa", True)
    if slope.response == "reproduction":
        return through("R", True) * (1 - others)
    if slope.response == "fecundity":
        return np.asarray(elasticity["F"] * (1 - others) * on_link(True))
    return np.asarray((elasticity["I"] + elasticity["F"] * others) * on_link(True))


def _notes(model: Model, slopes: list[Slope]) -> list[Note]:
    assert model.parameters is not None
    names = [quoted(slope.driver) for slope in slopes]
    notes = notes_on(model.notes, UNSOUND, "density")
    notes += [n for n in notes_on(model.notes, "covariates") if n.message.startswith(tuple(names))]
    fixed = [
        s.response
        for s in slopes
        if label(SESSION_VARIANCE[s.response]) not in model.parameters.estimate
    ]
    if fixed:
        message = (
            f"The model of {listing(dict.fromkeys(fixed))} has no session effects, so it takes the "
            "animals and not the steps as the replicates of a driver. Those intervals can be "
            "far too narrow. Session effects need model.session_effects to be on, and 8 more "
            "trapped steps than phases."
        )
        notes.append(Note("warning", "covariates", message))
    if wide := [s for s in slopes if s.widening > _NOTABLE_WIDENING]:
        listed = "; ".join(
            f"{s.response} on {quoted(s.driver)} by {s.widening - 1:.0%}" for s in wide
        )
        message = (
            "Good and bad sessions come in runs, as the drivers do, so there are fewer independent "
            f"steps than there seem to be. The intervals are widened for that: {listed}."
        )
        notes.append(Note("info", "covariates", message))
    return notes
