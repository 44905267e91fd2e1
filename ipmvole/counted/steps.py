"""Split each step's growth among the factors of counted growth."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ipmvole._types import Array, BoolArray
from ipmvole.counted.growth import FACTORS, UNEXPLAINED
from ipmvole.fitting import Model
from ipmvole.fitting.population.demography import Accounts
from ipmvole.fitting.population.step_counts import MASS_EFFECTS
from ipmvole.tables.steps import YEAR_DAYS

LEAST_PERIODS = 3
"""A variance needs at least so many steps, or years."""
_YEAR_TOLERANCE = 0.1
"""Some steps in a row count as a year if their length is within this share of one."""
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class StepParts:
    """Every array of a factor or rate is `[draw, step]`, with the estimate as draw 0.

    Attributes:
        parts: by factor, its part of the step's departure from mean growth. They add up to the log
            of the step's growth over the mean, per step of usual length.
        rates: Sj, Sa, R, F and I, as they came out in each step.
        elasticities: for each of those, its part divided by the log of the rate over its mean.
        periods: by scale, the weight of each step in each period's mean, `[period, step]`. A scale
            with too few periods is absent.
    """

    parts: dict[str, Array]
    rates: dict[str, Array]
    elasticities: dict[str, Array]
    periods: dict[str, Array]

    def shares(self, series: Array) -> dict[str, Array]:
        """Return, by scale, the covariance of each series with growth, over the variance of growth.

        `series` is `[series, draw, step]`, and each result is `[draw, series]`.
        """
        growth, found = np.sum(list(self.parts.values()), axis=0), {}
        for scale, weights in self.periods.items():
            departures = growth @ weights.T
            departures -= departures.mean(axis=1, keepdims=True)
            variance = np.vecdot(departures, departures)
            covariance = np.vecdot(series, departures @ weights)
            found[scale] = (covariance / np.where(variance > _TINY, variance, np.nan)).T
        return found


def step_parts(model: Model, draws: int) -> StepParts:
    """Split the growth of each step into its factors.

    The model must have the animals of each step. `draws` is the most to use.
    """
    accounts = model.accounts
    assert accounts is not None and accounts.steps is not None and model.site_sessions is not None
    interval = accounts.steps["interval"].to_numpy(float)
    counts = _with_average_animal(accounts, draws)
    rates = _rates(counts, np.nan_to_num(interval, nan=1.0))
    parts, elasticities = _split(rates, _means(rates, counts, ~np.isnan(interval)))
    in_break = model.site_sessions.groupby("session")["in_break"].all().to_numpy(bool)
    periods = {"step": _steps(interval, in_break), "year": _years(interval, model.step_days)}
    return StepParts(
        parts=parts,
        rates={name: rates[name] for name in elasticities},
        elasticities=elasticities,
        periods={scale: rows for scale, rows in periods.items() if len(rows) >= LEAST_PERIODS},
    )


def _with_average_animal(accounts: Accounts, draws: int) -> dict[str, Array]:
    """Return the counts as `[draw, step]`, with one more animal at each step that has the mean
    fate.

    That gives every rate a value in a step without juveniles or parents, and growth a logarithm
    in a step that nobody survived.
    """
    assert accounts.drawn_steps is not None
    found = {name: accounts.by_step(name)[: draws + 1] for name in accounts.drawn_steps.columns}
    animals = (found["juveniles"] + found["adults"]).sum(axis=1, keepdims=True)
    counts = {
        name: values + np.maximum(values.sum(axis=1, keepdims=True) / animals, _TINY)
        for name, values in found.items()
    }
    for rate, name in MASS_EFFECTS.items():
        stage = "juveniles" if rate == "Sj" else "adults"
        counts[name] = 1 + (found[name] - 1) * found[stage] / counts[stage]
    return counts


def _rates(counts: dict[str, Array], interval: Array) -> dict[str, Array]:
    """Return the factors, the effects of mass and the `growth`, all for a step of usual length."""
    animals = counts["juveniles"] + counts["adults"]
    adults = counts["adults"] / animals
    young, old = (
        counts[f"surviving_{stage}"] / (counts[f"surviving_{stage}"] + counts[f"dead_{stage}"])
        for stage in ("juveniles", "adults")
    )
    survived = (1 - adults) * young + adults * old
    entered = (counts["recruits"] + counts["immigrants"]) / animals
    # As in a phase's accounts, the entries of one step are its growth less its survival.
    to_one_step = ((survived + entered) ** (1 / interval) - survived ** (1 / interval)) / entered
    to_one_step = np.maximum(to_one_step, _TINY)
    return {
        "Sj": young ** (1 / interval),
        "Sa": old ** (1 / interval),
        "R": counts["parents"] / counts["adults"],
        "F": to_one_step * counts["recruits"] / counts["parents"],
        "I": to_one_step * counts["immigrants"] / animals,
        "adult_share": adults,
        "juvenile_share": counts["juveniles"] / animals,
        "growth": (counts["at_next_step"] / animals) ** (1 / interval),
        **{name: counts[name] for name in MASS_EFFECTS.values()},
    }


def _means(rates: dict[str, Array], counts: dict[str, Array], used: BoolArray) -> dict[str, Array]:
    """Return each rate's mean as `[draw, 1]`, weighting a step by the animals it applies to."""
    juveniles, adults = counts["juveniles"], counts["adults"]
    weights = {"Sj": juveniles, "Sa": adults, "R": adults, "F": counts["parents"]}
    weights |= {name: weights[rate] for rate, name in MASS_EFFECTS.items()}
    return {
        name: np.average(values, 1, weights.get(name, juveniles + adults) * used, keepdims=True)
        for name, values in rates.items()
    }


def _logarithmic_mean(first: Array, second: Array) -> Array:
    """Return the difference of two positive numbers, over the difference of their logarithms."""
    return np.asarray(second * exprel(np.log(first / second)))


def _split(
    rates: dict[str, Array], means: dict[str, Array]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the parts and the elasticities of `StepParts`.

    Growth is the sum of four products. The departure of each from its value at the means is shared
    among its factors in proportion to their departures on the log scale, which leaves no remainder.
    """
    departure = {name: np.log(rates[name] / means[name]) for name in rates}
    growth = _logarithmic_mean(rates["growth"], means["growth"])

    def weight(*names: str) -> Array:
        own, usual = (np.prod([of[name] for name in names], axis=0) for of in (rates, means))
        return _logarithmic_mean(own, usual) / growth

    young, old = weight("juvenile_share", "Sj"), weight("adult_share", "Sa")
    born = weight("adult_share", "R", "F")
    elasticities = {"Sj": young, "Sa": old, "R": born, "F": born, "I": weight("I")}
    parts = {name: values * departure[name] for name, values in elasticities.items()}
    parts["stages"] = young * departure["juvenile_share"] + (old + born) * departure["adult_share"]
    by_mass = {rate: elasticities[rate] * departure[name] for rate, name in MASS_EFFECTS.items()}
    parts |= {rate: parts[rate] - values for rate, values in by_mass.items()}
    parts["masses"] = np.sum(list(by_mass.values()), axis=0)
    parts[UNEXPLAINED] = departure["growth"] - np.sum([parts[name] for name in FACTORS], axis=0)
    return parts, elasticities


def _steps(interval: Array, in_break: BoolArray) -> Array:
    """Return `[period, step]`: each step on its own, but for those that start or end within a
    break.
    """
    used = ~np.isnan(interval) & ~in_break & ~np.roll(in_break, -1)
    return np.eye(len(interval))[used]


def _years(interval: Array, step_days: float | None) -> Array:
    """Return `[period, step]`: the year that follows each step, so that no month is singled out as
    the first. There are none in a study that has fewer than `LEAST_PERIODS` years of steps.
    """
    length = np.nan_to_num(interval, nan=1.0) * (step_days or 0) / YEAR_DAYS
    time, years = np.append(0, length.cumsum()), []
    for first in range(len(interval)):
        end = np.abs(time - time[first] - 1).argmin()
        whole = abs(time[end] - time[first] - 1) <= _YEAR_TOLERANCE
        if whole and not np.isnan(interval[first:end]).any():
            years.append(np.pad(length[first:end], (first, len(interval) - end)))
    rows = np.reshape(years, (-1, len(interval)))
    if length[rows.any(axis=0)].sum() < LEAST_PERIODS - _YEAR_TOLERANCE:
        return rows[:0]
    return rows / rows.sum(axis=1, keepdims=True)
