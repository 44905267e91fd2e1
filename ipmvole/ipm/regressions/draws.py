"""Name and draw the parameters of a model's regressions, and say what their intervals leave out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import Note
from ipmvole.ipm.functions import MassFunction, Rate, SizeDistribution, at_age, in_floats
from ipmvole.ipm.regressions.fit import Fit
from ipmvole.ipm.regressions.rate import Coefficients, drawn
from ipmvole.ipm.regressions.uses import Use
from ipmvole.messages import listing


def bound(rate: Rate, coefficients: Coefficients) -> Rate:
    """Return the rate, with these coefficients in any regression that it calls."""

    def one(function: MassFunction) -> MassFunction:
        return partial(_with, coefficients, in_floats(function)) if callable(function) else function

    return rate.mapped(one) if isinstance(rate, SizeDistribution) else one(rate)


def _with(
    coefficients: Coefficients, function: Callable[..., Array], sizes: Array, age: int | None = None
) -> Array:
    with drawn(coefficients):
        return cast(Callable[..., Array], at_age(function, age))(sizes)


@dataclass(frozen=True, eq=False)
class Regressions:
    """These are the fits behind a model, with labels such as "growth: Intercept"."""

    labels: Mapping[Fit, list[str]]

    @classmethod
    def of(cls, uses: Mapping[str, list[Use]]) -> "Regressions":
        """Collect the fits, and name each after its first rate, and its phase if that rate has
        several.
        """
        first: dict[Fit, tuple[str, str]] = {}
        for phase, listed in uses.items():
            for use in listed:
                for call in use.calls:
                    first.setdefault(call.regression.fit, (use.name, phase))
        places, labels = list(first.values()), {}
        for index, (fit, (name, phase)) in enumerate(first.items()):
            title = name if {p for n, p in places if n == name} == {phase} else f"{name}, {phase}"
            if places.count((name, phase)) > 1:
                title += f", regression {places[: index + 1].count((name, phase))}"
            labels[fit] = [f"{title}: {parameter}" for parameter in fit.parameters]
        return cls(labels)

    @property
    def estimate(self) -> dict[str, float]:
        return {
            label: value
            for fit, labels in self.labels.items()
            for label, value in zip(labels, fit.parameters.values(), strict=True)
        }

    def coefficients(self, values: Mapping[str, float]) -> Coefficients:
        return {fit: np.array([values[x] for x in labels]) for fit, labels in self.labels.items()}

    def draws(self, count: int, seed: int) -> pd.DataFrame:
        # Spawned streams are independent of the user's own draws, even from the same seed.
        generators = np.random.default_rng(seed).spawn(len(self.labels))
        parts = [fit.draws(count, one) for fit, one in zip(self.labels, generators, strict=True)]
        return pd.DataFrame(np.hstack(parts), columns=list(self.estimate))


def interval_notes(uses: Mapping[str, list[Use]], *, others_drawn: bool) -> list[Note]:
    """Return notes on what the intervals rest on, and on what they leave out."""
    every = [use for listed in uses.values() for use in listed]
    regressions = [call.regression for use in every for call in use.calls]
    fits = list(dict.fromkeys(regression.fit for regression in regressions))
    fixed: dict[str, list[str]] = {}
    for phase, listed in uses.items():
        for label in dict.fromkeys(use.name + use.part for use in listed if not use.calls):
            fixed.setdefault(label, []).append(phase)
    named = [
        f'"{label}"' + ("" if len(phases) == len(uses) else f" in {listing(phases)}")
        for label, phases in fixed.items()
    ]
    numbers = "numbers that are not parameters" if others_drawn else "numbers that you wrote"
    if named and not others_drawn:
        numbers += f", and so all of {', '.join(named)}"
    left_out = [
        f"the uncertainty of {numbers}",
        "that of any fit whose predict() you call yourself",
        *(["covariance between regressions fitted to the same individuals"] * (len(fits) > 1)),
        "the choice of each regression's form",
        *(f'for "{fit.label}", {what}' for fit in fits for what in fit.left_out),
    ]
    whose = "the regressions and your parameters" if others_drawn else "the regressions"
    messages = [f"Intervals come from {whose}. They leave out: {'; '.join(left_out)}."]
    for one in regressions:
        chosen = [factor for factor in one.fit.groups if factor in one.at]
        if one.fit.mixed and not chosen:
            messages.append(
                f'The random effects of "{one.fit.label}" are set to 0, and add nothing to its SD: '
                "the rate is that of a typical group."
            )
        elif chosen:
            messages.append(
                f'"{one.fit.label}" has the random effects of {listing(chosen)}, and any others '
                "are set to 0. Their estimates are shrunk towards 0, so they vary less than the "
                "true ones, while their draws vary as much."
            )
    warnings = [f"{fit}: {doubt}." for fit in fits for doubt in fit.caveats]
    # A function of size usually comes from a fit, unlike a plain number.
    warnings += [
        f'"{use.name}" is a function that no draw changes, so the intervals leave out its '
        "uncertainty. If it comes from a regression, make it with from_regression and not with "
        "predict(). Otherwise, PhaseModel.from_parameters can give its numbers standard errors."
        for use in every
        if callable(use.function) and not use.calls and not others_drawn
    ]
    return [
        *(Note("info", "intervals", message) for message in dict.fromkeys(messages)),
        *(Note("warning", "intervals", message) for message in dict.fromkeys(warnings)),
    ]
