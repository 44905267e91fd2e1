"""This module projects a fitted population under future covariates, with its own density acting
back on its rates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.errors import InputError, Note
from ipmvole.fitting.curves import Basis, Builder
from ipmvole.fitting.drivers.covariates import log_density
from ipmvole.fitting.drivers.record import Drivers
from ipmvole.fitting.parameters import LAST_CENSUS, label
from ipmvole.fitting.terms.design import Conditions, Design
from ipmvole.fitting.terms.formula import DENSITY, Lag
from ipmvole.fitting.years.kernels import Kernels
from ipmvole.messages import listing, quoted

Now = Mapping[str, Array]
"""This gives each driver's centred value in one step: one for each draw, or one for all."""


def _corners(design: Design, now: Now) -> list[tuple[Array, Conditions]]:
    """Return conditions that are the same in every draw, each with its weight by draw.

    A predictor is linear in each driver, so it is the weighted sum of its values under these.
    """
    used = {name: x for name, x in now.items() if name in design.formula.variables}
    varying = [name for name, x in used.items() if len(x) > 1]
    corners: list[tuple[Array, Conditions]] = []
    for ends in product((0.0, 1.0), repeat=len(varying)):
        weight = np.ones(1)
        for name, end in zip(varying, ends, strict=True):
            weight = weight * (used[name] if end else 1 - used[name])
        values = {name: x[0] for name, x in used.items()} | dict(zip(varying, ends, strict=True))
        corners.append((weight, {name: np.full((1, 1), x) for name, x in values.items()}))
    return corners


class _Driven(Basis):
    """This is a basis with the drivers at the values of one step. It takes many draws at once."""

    def __init__(self, usual: Basis, now: Now) -> None:
        super().__init__(usual.design, usual.conditions, usual.limits, usual.mixes_seasons)
        self._corners = [
            (
                weight,
                Basis(self.design, {**self.conditions, **corner}, self.limits, self.mixes_seasons),
            )
            for weight, corner in _corners(self.design, now)
        ]

    def by_season(self, mass: Array, coefficients: Array) -> Array:
        parts = (
            w[:, None, None] * basis.by_season(mass, coefficients) for w, basis in self._corners
        )
        return np.sum(list(parts), axis=0)


@dataclass(frozen=True, eq=False)
class Forecast:
    """This is a projection that is ready to run for any draws of the parameters.

    Attributes:
        build: of the model whose phases the steps take, which may be by season.
        periods: by step, the label of that phase.
        slots: by such label, which of the study's sites and steps had it.
        series: by covariate, its values up to the last step of the projection. They begin with the
            study's own if it starts from the last census, and then there are `past` of those.
        last: `[stage, cell]`, the shares of the cells at the last census, if it starts from there.
    """

    build: Builder
    kernels: Kernels
    drivers: Drivers | None
    periods: Sequence[str]
    slots: Mapping[str, BoolArray]
    series: Mapping[str, Array]
    past: int
    last: Array | None

    def run(self, names: Sequence[str], rows: Array, start: Array | None) -> tuple[Array, Array]:
        """Return the shares `[draw, step, cell]` of both stages, and log abundance `[draw, step]`.

        `rows` are draws of the parameters with these names. Without a `start`, that is the last
        census or else the first phase's starting population.
        """
        values = dict(zip(names, rows.T, strict=True))
        if self.last is not None:
            start = (
                np.column_stack([values[label(key)] for key in LAST_CENSUS])[..., None] * self.last
            )
        elif start is None:
            starts = self.build.starts_of_draws(names, rows)
            start = (
                starts[self.periods[0]]
                if starts
                else self.build.curves.phases[self.periods[0]].shapes
            )
        cells = self.build.curves.mesh.cells
        animals = np.broadcast_to(start.reshape(-1, 2, cells), (len(rows), 2, cells))
        shares, logs = [], [np.zeros(len(rows))]
        for step in range(len(self.periods) + 1):
            total = np.maximum(animals.sum(axis=(1, 2)), 1e-300)
            shares.append(animals / total[:, None, None])
            logs.append(logs[-1] + np.log(total))
            if step < len(self.periods):
                now, period = self._drivers_at(step, logs[1:]), self.periods[step]
                curves = self.build.curves_under(period, names, rows, partial(_Driven, now=now))
                curves["F"] = curves["F"] * self._fecundity(period, now, values)
                rates = self.kernels.rates({name: x[:, None] for name, x in curves.items()})
                animals = self.kernels.step(rates, 0, shares[-1])
        return np.stack(shares, axis=1).reshape(len(rows), -1, 2 * cells), np.transpose(logs[1:])

    def _drivers_at(self, step: int, logs: Sequence[Array]) -> dict[str, Array]:
        """Return the drivers whose values at this step are known. The others stay at their means in
        the phase.
        """
        now: dict[str, Array] = {}
        if self.drivers is None:
            return now
        for name in map(str, self.drivers.uncovered):
            lag = Lag.of(name)
            earlier, known = step - lag.steps, self.series.get(lag.variable, np.empty(0))
            if name in self.drivers.densities and earlier >= 0:
                now[name] = log_density(np.exp(logs[earlier].clip(max=700)))
            elif 0 <= self.past + earlier < len(known) and np.isfinite(known[self.past + earlier]):
                now[name] = known[[self.past + earlier]]
        means = self.build.curves.coding.covariate_means
        return {name: x - means[name] for name, x in now.items()}

    def _fecundity(self, period: str, now: Now, values: Mapping[str, Array]) -> Array | float:
        """Return the factor on the period's F, `[draw, 1]`: the recruits that its steps would have
        had under these drivers, over those under their own. Young immigrants stay as they were.
        """
        drivers, coding = self.drivers, self.build.curves.coding
        if drivers is None or "fecundity" not in drivers.formulas:
            return 1.0
        design = Design(drivers.formulas["fecundity"], coding)
        slopes = np.array([values[label(key)] for key in design.keys("fecundity")])
        step = np.arange(len(drivers.conditions)) % len(drivers.weights)
        parents = drivers.weights["fecundity"].to_numpy()[step]
        in_period = self.slots[period].reshape(-1, len(drivers.weights))[drivers.strata["block"]]
        slots = np.flatnonzero(in_period.ravel() & (parents > 0))
        slots = slots if len(slots) else np.flatnonzero(parents > 0)
        own = coding.at_steps(drivers.conditions, slots, design.formula.variables)

        def logs(conditions: Conditions) -> Array:
            return design.matrix(np.zeros(len(slots)), {**own, **conditions}) @ slopes

        driven = np.sum([weight * logs(corner) for weight, corner in _corners(design, now)], axis=0)
        ratio = parents[slots] @ np.exp(driven.clip(max=50)) / (parents[slots] @ np.exp(logs({})))
        recruits = (drivers.rates["fecundity"].to_numpy()[step] * parents)[slots] + 1e-12
        others = np.average(np.take(drivers.young_immigrants, step[slots]), weights=recruits)
        return (others + (1 - others) * ratio)[:, None]

    def notes(self, log_abundance: Array) -> list[Note]:
        """Return notes on drivers that were not given, and on those beyond the values seen, in a
        run that had this log abundance by step.
        """
        if self.drivers is None:
            return []
        seen, means = self.drivers.conditions, self.build.curves.coding.covariate_means
        logs = list(log_abundance[:, None])
        steps = pd.DataFrame(
            [
                {k: x[0] + means[k] for k, x in self._drivers_at(step, logs).items()}
                for step in range(len(self.periods))
            ],
            columns=_acting(self.drivers),
            dtype=float,
        )
        notes = []
        if held := [
            f"{quoted(name)} in {x.isna().sum()}" for name, x in steps.items() if x.isna().any()
        ]:
            message = (
                f"A driver without a value is held at its mean in the phase. Of the {len(steps)} "
                f"steps, that is so of {', '.join(held)}."
            )
            notes.append(Note("info", "covariates", message))
        beyond = [
            name
            for name, x in steps.items()
            if x.min() < seen[name].min() or x.max() > seen[name].max()
        ]
        message = (
            f"The projection takes {listing(beyond)} beyond the values seen in the study. The "
            "slopes are extended there, though the data say nothing of that."
        )
        return notes + ([Note("warning", "extrapolation", message)] if beyond else [])


def _acting(drivers: Drivers) -> list[str]:
    """Return the drivers that a projection feels. It catches no animals, and has no adult
    immigrants.
    """
    responses = [name for name in drivers.formulas if name not in ("recapture", "immigration")]
    return sorted({name for response in responses for name in drivers.of(response)})


def future_series(drivers: Drivers | None, table: pd.DataFrame, past: int) -> dict[str, Array]:
    """Return `Forecast.series`, from the user's table and the first `past` steps of the study.

    Raises:
        InputError: A column is no covariate of the model's rates, or is not of numbers.
    """
    names = [] if drivers is None else [n for n in _acting(drivers) if n not in drivers.densities]
    wanted = list(dict.fromkeys(Lag.of(name).variable for name in names))
    for name in table:
        if name not in wanted:
            known = f"Give any of {listing(wanted)}, without lags." if wanted else "Leave them out."
            raise InputError(
                f"covariates has a column {quoted(name)}, but none of the projected rates depends "
                f"on such a covariate. {known}"
            )
        column: Any = table[name]
        if column.dtype.kind not in "iufb" or not np.isfinite(column.to_numpy(float)).all():
            raise InputError(
                f"covariates, column {quoted(name)}: give a finite number for each step."
            )
    if drivers is None:
        return {}
    series = {}
    for name in [*wanted, *[DENSITY] * bool(drivers.densities)]:
        earlier = drivers.conditions[name].to_numpy(float).reshape(-1, len(drivers.weights))
        future = table[name].to_numpy(float) if name in table else np.empty(0)
        series[name] = np.append(earlier.mean(axis=0)[:past], future)
    return series
