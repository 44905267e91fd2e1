"""Test the multistate model for transients, trap response, and variation in time.

The classical contingency tests take any difference between new and old animals for transience,
but new animals are lighter and survival depends on mass. So the first and last test here use
residuals from each animal's own fitted chance of being seen again. All three ask what is left
once the model's parts have had their say.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from ipmvole._types import Array
from ipmvole.errors import Note, Topic
from ipmvole.fitting.checks.expectations import Expectations
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.parts import Part

_LEAST_VARIANCE = 1.0
"""Strata with less information than this are too far from Normal to count towards χ²."""
_LEAST_FREEDOM = 10
_SIGNIFICANT = 0.01

_DIRECTIONAL: dict[Topic, Part] = {
    "transients": Part.TRANSIENTS,
    "trap response": Part.TRAP_RESPONSE,
}
_LEFT_OVER = {
    "transients": "Newly marked animals vanish {}",
    "trap response": "Adults just caught are caught again {}",
}
_ADVICE = {
    ("transients", True): "Newly marked animals are seen again less often than others of their "
    "stage and size. Transients lower apparent survival and raise recruitment; read survival as "
    "staying on the grid.",
    ("transients", False): "Newly marked animals are seen again more often than others of their "
    "stage and size, as when survival falls with age, which the model lacks.",
    ("trap response", True): "Adults just caught are more likely than others to be caught next "
    "time (trap-happiness, or animals that differ in catchability). Recapture is then too high, "
    "and abundance and survival too low.",
    ("trap response", False): "Adults just caught are less likely than others to be caught next "
    "time (trap-shyness). Recapture is then too low, and abundance and survival too high.",
}


def _chi_square(scores: Array, variances: Array) -> tuple[float, int]:
    counted = variances >= _LEAST_VARIANCE - 1e-9
    return float((scores[counted] ** 2 / variances[counted]).sum()), int(counted.sum())


def _directional(test: str, score: float, variance: float, *strata: Array) -> dict[str, object]:
    z = score / np.sqrt(variance) if variance >= _LEAST_VARIANCE else np.nan
    chi_square, freedom = _chi_square(*strata)
    return {"test": test, "z": z, "chi_square": chi_square, "df": freedom, "p": 2 * ndtr(-abs(z))}


def _trap_response(h: Histories, expected: Expectations) -> dict[str, object]:
    """Do Mantel and Haenszel's test over trapped steps: caught now against caught next time,
    among animals known to be adult before now and alive next time. Being caught is measured from
    each animal's fitted chance of it, which changes nothing where all are equally catchable.
    """
    # The trapped slots are numbered in order, so a site's next session has the next number.
    step_of = np.nonzero(h.open)[1]
    occasion = (np.cumsum(h.open) - 1)[h.slot]
    at_home = np.flatnonzero(h.open[h.home, h.step])
    rows = at_home[h.adult[at_home]]
    adults = pd.Series(occasion[rows]).groupby(h.animal[rows]).agg(["min", "max"])
    spans = np.maximum((adults["max"] - adults["min"]).to_numpy() - 1, 0)
    within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
    when = np.repeat(adults["min"].to_numpy(), spans) + 1 + within
    keys = np.repeat(adults.index.to_numpy(), spans) * len(step_of) + when
    captures = (h.animal * len(step_of) + occasion)[at_home]
    now, then = (np.isin(keys + lag, captures) for lag in (0, 1))
    latest = at_home[np.searchsorted(captures, keys, "right") - 1]
    residual = then - expected.adult_caught(latest, step_of[when + 1])
    when = step_of[when]
    n = np.maximum(sum_by(when, None, h.steps), 1.0)
    x, y = (values - (sum_by(when, values, h.steps) / n)[when] for values in (now, residual))
    scores = sum_by(when, x * y, h.steps)
    variances = sum_by(when, x**2, h.steps) * sum_by(when, y**2, h.steps) / np.maximum(n - 1, 1)
    return _directional("trap response", scores.sum(), variances.sum(), scores, variances)


def goodness_of_fit(h: Histories, expected: Expectations, survival_matrix: Array) -> pd.DataFrame:
    """Return the table of the tests of fit. `survival_matrix` has a row per release."""
    chance = expected.seen_again
    known = ~np.isnan(chance[h.released])
    rows = np.flatnonzero(h.released)[known]
    residual, variance = ~h.last[rows] - chance[rows], chance[rows] * (1 - chance[rows])
    stratum = 2 * h.step[rows] + h.adult[rows]
    information = sum_by(stratum, variance)

    def centred(values: Array) -> Array:
        means = sum_by(stratum, variance * values) / np.maximum(information, 1e-300)
        return values - means[stratum]

    old = centred(1.0 - h.first[rows])
    # What the fitted survival terms could absorb is no evidence either way.
    fitted = np.column_stack([centred(column) for column in survival_matrix[known].T])
    root = np.sqrt(np.maximum(variance, 0))
    old -= fitted @ np.linalg.lstsq(fitted * root[:, None], old * root, rcond=1e-9)[0]
    strata = sum_by(stratum, old * residual), sum_by(stratum, old**2 * variance)
    tests = [
        _directional("transients", *(s.sum() for s in strata), *strata),
        _trap_response(h, expected),
    ]

    chi_square, freedom = _chi_square(sum_by(stratum, residual), information)
    if (absorbed := expected.fitted_variance(rows, stratum)) is None:
        freedom -= survival_matrix.shape[1] - np.linalg.matrix_rank(fitted, tol=1e-6)
    else:
        counted = information >= _LEAST_VARIANCE
        freedom -= round((absorbed[counted] / information[counted]).sum())
    chi_square, freedom = (chi_square, freedom) if freedom > 0 else (0.0, 0)
    tests.append({"test": "variation in time", "chi_square": chi_square, "df": freedom})
    table = pd.DataFrame(tests)
    table.loc[len(table), ["test", "chi_square", "df"]] = [
        "overall",
        *table[["chi_square", "df"]].sum(),
    ]
    table["df"] = table["df"].astype(int)
    enough = table["df"].where(table["df"] >= _LEAST_FREEDOM)
    table.loc[2:, "p"] = chdtrc(enough, table["chi_square"])[2:]
    table["overdispersion"] = table["chi_square"] / enough
    return table


def overdispersion_used(table: pd.DataFrame, setting: str | float) -> float:
    if isinstance(setting, str):
        return float(np.fmax(table["overdispersion"].iloc[-1], 1.0))
    return setting


def _finding(test: Topic, z: float, modelled: bool) -> str:
    if not modelled:
        return f"{_ADVICE[test, z > 0]} (z = {z:.1f})"
    return (
        f"{_LEFT_OVER[test].format('more' if z > 0 else 'less')} often than the model expects "
        f"(z = {z:.1f}), although it allows for {test}. Take abundance, and so F, as approximate."
    )


def goodness_notes(table: pd.DataFrame, used: float, parts: Collection[Part]) -> list[Note]:
    notes = [
        Note("warning", test, _finding(test, z, part in parts))
        for (test, part), z, p in zip(_DIRECTIONAL.items(), table["z"], table["p"], strict=False)
        if p < _SIGNIFICANT
    ]
    estimate, p = table["overdispersion"].iloc[-1], table["p"].iloc[-1]
    if np.isnan(estimate):
        message = "There are too few recaptures per session to estimate overdispersion."
        notes.append(Note("info", "overdispersion", message))
    if used > 1:
        message = (
            "The sampling variances of the capture-recapture fit and of the counts of animals "
            f"are multiplied by {used:.2f} for overdispersion."
        )
        notes.append(Note("info", "overdispersion", message))
    if p < _SIGNIFICANT and estimate > 1.2 * used:
        message = (
            f"The captures vary {estimate:.1f} times as much as the model expects, so the "
            'intervals are too narrow. Set model.overdispersion to "estimate" to widen them.'
        )
        notes.append(Note("warning", "overdispersion", message))
    return notes
