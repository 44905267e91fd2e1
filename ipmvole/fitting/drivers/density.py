"""This module allows for the error in a fitted density, and warns of a series that merely drifts.

The fit takes the density x(t) at its expected value given the captures. But those captures also
give each step's score s(t), the survivors or entries beyond those expected, and the two errors go
together, since the more animals a step had, the fewer of them must have survived. The score
of a slope on the true density is

    Σ E[x(t) s(t)]  =  Σ E[x(t)] E[s(t)]  +  Σ Cov[x(t), s(t)]

and the fit sets only the first sum to zero. The second is worked out from populations that are
drawn given the captures, and one step of Newton's method then allows for it.
"""

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import Note
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.drivers.covariates import lagged, log_density
from ipmvole.fitting.likelihood.entry.sources import SOURCES_OF_EFFECT
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.predictors import Prediction
from ipmvole.fitting.likelihood.states import ADULT
from ipmvole.fitting.likelihood.study.step_kinds import StepKinds
from ipmvole.fitting.parameters import Key, Values
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.sequence import Fits
from ipmvole.fitting.terms.design import Design, stage_columns
from ipmvole.fitting.terms.formula import DENSITY
from ipmvole.fitting.terms.responses import IMMIGRATION

_POPULATIONS = 60
_DRIFTING = -2.86
"""This is the 5% point of Dickey and Fuller's test, with an intercept."""
_CORRECTED = ("survival", "maturation", "fecundity", IMMIGRATION)
"""The errors of growth and reproduction hardly go with that of density."""


def density_correction(data: Prepared, fits: Fits, seed: int) -> Values:
    """Return what to add to the coefficients of the responses that depend on density."""
    designs = fits.designs | data.immigration_design
    driven = {
        response: design
        for response, design in designs.items()
        if response in _CORRECTED and design.formula.variables.intersection(data.drivers.densities)
    }
    if not driven:
        return {}
    fitted, fit = fits.fitted, fits.choices["multistate"].fit
    model, rng = fitted.predictors, np.random.default_rng([seed, 1])
    expected = Numbers.of(model, fitted.at(fit.estimate))
    fixed = np.array([fit.estimate[key] for key in model.keys])
    usual = model.predict(fixed, np.zeros((data.histories.steps, len(model.varying))))
    density, scores = [], {response: list[Array]() for response in driven}
    for _ in range(_POPULATIONS):
        numbers = Numbers.drawn(model, fitted.at(fit.estimate, rng), fitted.sds, rng)
        density.append(log_density(numbers.by_slot.sum(axis=(0, 2))))
        for response, drawn in scores.items():
            drawn.append(_score(fits, response, usual, numbers, expected))
    errors = np.array(density) - np.mean(density, axis=0)

    gradient: dict[Key, float] = {}
    for response, design in driven.items():
        slots, mass = _rows(fits, response)
        total = np.zeros(len(design.names))
        for name, steps in data.drivers.densities.items():
            error = lagged(errors, steps, 0.0)[:, None, slots % data.histories.steps]
            covariance = (error * np.array(scores[response])).sum(axis=0) / (_POPULATIONS - 1)
            for stage, by_row in enumerate(covariance):
                conditions = _conditions(data, design, response, slots) | {
                    "stage": stage_columns(stage)
                }
                total += by_row @ design.slopes(mass, conditions, name)
        gradient |= dict(zip(design.keys(response), total, strict=True))
    shift = np.asarray(fit.covariance) @ [gradient.get(key, 0.0) for key in fit.estimate]
    return {key: float(x) for key, x in zip(fit.estimate, shift, strict=True) if key in gradient}


def _rows(fits: Fits, response: str) -> tuple[np.ndarray, Array]:
    """Return the slot and the mass of each of the response's scores."""
    layout = fits.fitted.layout
    if response in SOURCES_OF_EFFECT:
        return np.arange(layout.within.size), np.zeros(layout.within.size)
    return layout.slot, layout.mass


def _conditions(
    data: Prepared, design: Design, response: str, slots: np.ndarray
) -> dict[str, Array]:
    variables = design.formula.variables
    kinds = StepKinds.of(data.histories, data.sessions, data.coding, variables, response)
    return {name: values[kinds.of_slot[slots]] for name, values in kinds.conditions.items()}


def _score(
    fits: Fits, response: str, usual: Prediction, drawn: Numbers, expected: Numbers
) -> Array:
    """Return `[stage, row]`, the score of one population with the session effects integrated out.

    An effect of variance σ² divides a step's score by 1 + σ² w, where w is its information.
    """
    layout, variance = fits.fitted.layout, fits.fitted.sds.get(response, 0.0) ** 2
    if response in SOURCES_OF_EFFECT:
        assert usual.entry is not None
        sources, stages = (
            SOURCES_OF_EFFECT[response],
            slice(ADULT if response == "fecundity" else 0, None),
        )
        exposure, fitted = (n.by_slot[..., stages].sum(axis=2) + 0.5 for n in (drawn, expected))
        entered, mean = (
            np.roll(x[..., sources].sum(axis=2), -1, axis=1)
            for x in (drawn.entries, usual.entry.entries)
        )
        entered[:, -1], mean[:, -1] = 0, 0
        mean *= np.exp(variance / 2) * exposure / fitted
        return ((entered - mean) / (1 + variance * mean.sum(axis=0))).reshape(1, -1)
    rates = usual.transition
    chance = rates.survival if response == "survival" else rates.maturation[None]
    at_risk = drawn.animals if response == "survival" else drawn.animals[:1] * rates.survival[0]
    information = sum_by(layout.step, (at_risk * chance * (1 - chance)).sum(axis=0))
    return rates.score(drawn.moves)[response] / (1 + variance * information)[layout.step]


def density_notes(data: Prepared, abundance: Array) -> list[Note]:
    """Say what the density is, and warn if it merely drifts.

    `abundance` is that of all sites, by step.
    """
    message = (
        f'"{DENSITY}" is the log of the abundance that the same model finds without it, for the '
        "animals analysed. The slopes of survival, maturation and the entries allow for its error."
    )
    if data.settings.formulas.immigration is None and data.immigration_design:
        message += (
            " Immigration was given a slope on it too. A steady stream of immigrants is fewer per "
            "resident when residents are many, and would otherwise pass for poor survival."
        )
    notes = [Note("info", "density", message)]
    if not drift_statistic(log_density(abundance[data.histories.trapped])) < _DRIFTING:
        message = (
            "Abundance cannot be told from a series that merely drifts. Any such series falls "
            "after its highs and rises after its lows, so it gives negative slopes on density, "
            "even with true counts. Do not take those slopes as evidence of regulation."
        )
        notes.append(Note("warning", "density", message))
    return notes


def drift_statistic(series: Array) -> float:
    """Return the t of the augmented Dickey-Fuller test, which is low if the series returns to a
    mean.
    """
    series = series[np.isfinite(series)]
    change = np.diff(series)
    if len(change) < 6:
        return np.nan
    matrix = np.column_stack([series[1:-1], change[:-1], np.ones(len(change) - 1)])
    slopes = np.linalg.lstsq(matrix, change[1:])[0]
    variance = ((change[1:] - matrix @ slopes) ** 2).sum() / (len(matrix) - 3)
    return float(slopes[0] / np.sqrt(variance * np.linalg.pinv(matrix.T @ matrix)[0, 0]))
