"""Turn a regression into a function of size.

Users wrap such functions in their own, where nothing can be replaced. So a regression looks up its
coefficients when it is called, and reports the call to whoever is listening.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.arguments import is_number, is_whole
from ipmvole.errors import InputError
from ipmvole.ipm.distributions import Normal
from ipmvole.ipm.functions import at_age
from ipmvole.ipm.regressions.fit import Fit, Result
from ipmvole.ipm.regressions.libraries import fit_of
from ipmvole.messages import listing, nearest

Coefficients = Mapping[Fit, Array]
"""Coefficients give, for each fit, values in the order of its `parameters`."""
AGE = "age"
"""A predictor of this name is the age in a state with `Ages`, unless `at` sets it."""
_MOST_CACHED = 2000
_MOST_LINEAR = 3
_BEYOND = (1e-9, 1.0, 1e3)
"""A formula is tried this far beyond the data, in multiples of their range."""
_BISECTIONS = 24


class Call(NamedTuple):
    regression: "Regression"
    sizes: Array
    age: int | None = None


DRAWN: ContextVar[Coefficients | None] = ContextVar("drawn", default=None)
_CALLS: ContextVar[list[Call] | None] = ContextVar("calls", default=None)


@contextmanager
def drawn(coefficients: Coefficients) -> Iterator[None]:
    """Give regressions these coefficients within the block. With none, they keep their own.

    Models that are made here are those of draws, and so are not searched for regressions.
    """
    token = DRAWN.set(coefficients)
    try:
        yield
    finally:
        DRAWN.reset(token)


@contextmanager
def listening() -> Iterator[list[Call]]:
    """Record the calls of regressions within this block."""
    calls: list[Call] = []
    token = _CALLS.set(calls)
    try:
        yield calls
    finally:
        _CALLS.reset(token)


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """This gives a fit's mean, or with `spread` its residual SD, as a function of the variable
    `trait`.
    """

    fit: Fit
    trait: str | None
    at: Mapping[str, object]
    spread: bool = False

    def __repr__(self) -> str:
        return f'<{"SD" if self.spread else "mean"} of "{self.fit.label}">'

    def __call__(self, size: ArrayLike, age: int | None = None) -> Array:
        given = np.asarray(size, dtype=float)
        if (calls := _CALLS.get()) is not None:
            calls.append(Call(self, given.copy(), age))
        return self.for_age(age)._values(given)

    def for_age(self, age: int | None) -> "Regression":
        """Return the regression with any predictors that depend on age set for this one."""
        fit, values = self.fit, dict(self.at)
        if age is not None:
            values = {name: at_age(v, age) if callable(v) else v for name, v in values.items()}
        if AGE in fit.variables and self.trait != AGE and AGE not in values:
            if age is None:
                raise InputError(
                    f'{fit} also needs "{AGE}". Use it in a state with Ages, passing the age on if '
                    "your own function calls it: lambda z, age: rate(z, age). Or set it with at=."
                )
            values[AGE] = _checked(fit, AGE, age)
        return self if age is None else replace(self, at=values)

    def _values(self, given: Array) -> Array:
        fit, sizes, coefficients = self.fit, given.ravel(), DRAWN.get()
        if coefficients and fit not in coefficients:
            raise InputError(
                f"{fit} was not in use when the model was made, so it has no draws. Fit it once, "
                "outside your functions, and use it whatever the conditions."
            )
        values = coefficients[fit] if coefficients else np.array(list(fit.parameters.values()))
        if self.spread:
            found = values[-1] / np.sqrt(self._extra("weights", sizes, 1.0))
        else:
            linear = self._design(sizes) @ values[: fit.estimate.size]
            linear = linear + self._extra("offset", sizes, 0.0)
            found = fit.inverse_link(linear + np.log(self._extra("exposure", sizes, 1.0)))
        return (found + np.zeros(sizes.size)).reshape(given.shape)

    def _refuse_arithmetic(self, other: object) -> NoReturn:
        raise InputError(
            f"{self.fit} is a function of size, and not a number. Do the arithmetic in the flow, "
            "or in a function of your own: lambda z: flowering(z) * flowers(z)."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = _refuse_arithmetic
    __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _refuse_arithmetic

    def _extra(self, name: str, sizes: Array, default: float) -> Array:
        if name in self.fit.extras and name not in self.at:
            raise InputError(
                f"{self.fit} has weights, so its residual SD depends on the weight. Give "
                'at={"weights": ...}, a number or a function of size, or use only its .mean.'
            )
        value = self.at[name] if name in self.fit.extras else default
        return np.asarray(value(sizes) if callable(value) else value, dtype=float)

    @property
    def limits(self) -> tuple[float, float]:
        """Return the sizes between which the formula can be evaluated, such as the ends of a
        spline.

        Beyond them the rate is held level.
        """
        fit, trait = self.fit, self.trait
        if trait is None:
            return -np.inf, np.inf
        if (key := ("limits", trait)) not in fit.cache:
            low, high = fit.variables[trait].low, fit.variables[trait].high
            ends = _limit(fit, trait, low, low - high), _limit(fit, trait, high, high - low)
            fit.cache[key] = np.array(ends)
        low, high = fit.cache[key]
        return low, high

    def _design(self, sizes: Array) -> Array:
        """Return the design `[size, coefficient]`, with one row if size makes no difference."""
        fit, given = self.fit, {}
        for name, value in self.at.items():
            if name not in fit.extras:
                given[name] = (
                    np.broadcast_to(value(sizes), sizes.shape)
                    if callable(value)
                    else np.array([value])
                )
        if self.trait is not None:
            given[self.trait] = sizes.clip(*self.limits)
        # Density and weather change at every step, and need no new design if it is linear in them.
        linear = [name for name in given if name in fit.linear and given[name].size == 1]
        design = _interpolated(fit, given, linear[:_MOST_LINEAR])
        if fit.null_space is not None:
            not_estimable = np.abs(design[:, : len(fit.null_space)] @ fit.null_space) > 1e-6
            if not_estimable.any():
                raise InputError(
                    f"{fit} has redundant terms, and its data do not settle its value for "
                    f"{dict(self.at) or 'all sizes'}. Drop a term, or choose values that occur "
                    "together in the data."
                )
        return design


def _limit(fit: Fit, trait: str, end: float, outward: float) -> float:
    """Return the furthest size beyond this end of the data at which the formula can be evaluated.

    A spline's basis can reach further than the rows that were fitted, because its bounds also take
    in those that were dropped for a missing outcome.
    """
    usual = {
        name: np.array([other.levels[0] if other.levels else other.low])
        for name, other in fit.variables.items()
    }

    def works(size: float) -> bool:
        try:
            fit.encode(usual | {trait: np.array([size])})
        except Exception:  # Each formula library has errors of its own.
            return False
        return True

    inside = end
    for share in _BEYOND:
        if not works(outside := end + share * outward):
            for _ in range(_BISECTIONS if inside != end else 0):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if works(middle) else (inside, middle)
            return inside
        inside = outside
    return np.copysign(np.inf, outward)


def _interpolated(fit: Fit, given: dict[str, np.ndarray], linear: list[str]) -> Array:
    """Return the design matrix, from cached ones at 0 and 1 of each predictor in which it is
    linear.
    """
    if not linear:
        return _encoded(fit, given)
    name, *others = linear
    zero, one = (_interpolated(fit, given | {name: np.array([x])}, others) for x in (0.0, 1.0))
    return zero + float(given[name][0]) * (one - zero)


def _encoded(fit: Fit, given: Mapping[str, np.ndarray]) -> Array:
    key = tuple(
        (name, values.tobytes() if values.dtype == float else tuple(values.tolist()))
        for name, values in given.items()
    )
    if key not in fit.cache:
        if len(fit.cache) > _MOST_CACHED:
            fit.cache.clear()
        columns = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
        try:
            fit.cache[key] = fit.encode(columns)
        except Exception as error:  # A formula runs the user's code.
            spans = (f"{name} from {min(x)} to {max(x)}" for name, x in given.items())
            raise InputError(
                f"{fit} cannot be evaluated for {', '.join(spans)} ({str(error).splitlines()[0]}). "
                "If it has a spline, give that bounds which include these values."
            ) from error
    return fit.cache[key]


def from_regression(
    result: Result,
    trait: str | int = "size",
    *,
    at: Mapping[str, object] | Mapping[int, object] | None = None,
) -> Regression | Normal:
    """Turn a fitted regression into a rate or, if it is Gaussian, a `Normal` with its residual SD.

    A model that uses it has intervals in every analysis, also where your own function calls it.
    Rates made from one `result` share their draws. A Gaussian fit's `.mean` is a plain rate.

    Args:
        result: a fit of statsmodels (OLS, WLS, GLM, GEE, Logit, Probit, Poisson,
            NegativeBinomial, MixedLM, BinomialBayesMixedGLM, PoissonBayesMixedGLM), by formula or
            to arrays, or of pyGAM.
        trait: the predictor that is the trait on the mesh, by name or, for arrays, by column
            number. It is not needed if `at` sets every predictor.
        at: the value of each other predictor, by name or column number: a number, a level, or a
            function of the trait. Also "offset", "exposure" and "weights", if the fit has them;
            and for a mixed model the column of its groups, or "group", without which random
            effects are 0. A predictor named "age" needs no value in a state with `Ages`; for
            one of another name, give `lambda age: age`.

    Raises:
        InputError: if the fit did not converge, shows separation or may model the wrong level of
            its outcome, or if a predictor or level is missing or unknown.
    """
    from formulaic.utils.context import capture_context

    return rate_of(fit_of(result, capture_context(1)), trait, at)


def rate_of(
    fit: Fit, trait: str | int, at: Mapping[str, object] | Mapping[int, object] | None
) -> Regression | Normal:
    """Make a rate of a regression that has been read already. See `from_regression`."""
    if not isinstance(at, Mapping | None):
        raise InputError(f'at is {at!r:.60}. Give values by predictor: at={{"site": "ridge"}}.')
    given = {_name(fit, key): value for key, value in (at or {}).items()}
    known = list(dict.fromkeys([*fit.variables, *sorted(fit.extras), *fit.groups]))
    for name, value in given.items():
        if name in fit.ignored:
            raise InputError(
                f"{fit} was fitted without its {name}, which statsmodels ignores in this kind of "
                "model. Fit it with glm, or leave the "
                f"{name} out."
            )
        if name not in known:
            raise InputError(f'{fit} has no predictor "{name}" to set. {_hint(name, known)}')
        given[name] = _checked(fit, name, value)
    free, chosen = [name for name in fit.variables if name not in given], _name(fit, trait)
    if chosen != AGE and AGE in free:
        free.remove(AGE)
    if fit.unnamed and isinstance(trait, str) and len(free) == 1:
        chosen = free[0]
    if chosen in given:
        raise InputError(f'{fit}: "{chosen}" is the trait, so at= cannot set it.')
    if free and chosen not in free:
        hint = "Give its column number." if fit.unnamed else _hint(chosen, free)
        raise InputError(
            f'{fit} has no predictor "{chosen}" to be the trait. {hint} Name the trait with '
            "trait=, and set the others with at=."
        )
    if free and fit.variables[chosen].levels:
        raise InputError(f'{fit}: "{chosen}" is a category, and cannot be the trait. Use at=.')
    needed = [*free, *sorted(fit.extras - {"weights"})]
    if unset := [name for name in needed if name != chosen and name not in given]:
        key = fit.columns.index(unset[0]) if fit.unnamed and unset[0] in free else f'"{unset[0]}"'
        raise InputError(
            f"{fit} also needs {listing(unset)}. Give the value for this phase, as in "
            f"at={{{key}: ...}}."
        )
    mean = Regression(fit, chosen if free else None, given)
    return mean if fit.sd is None else Normal(mean, replace(mean, spread=True))


def _name(fit: Fit, key: object) -> str:
    if is_whole(key) and 0 <= key < len(fit.columns):
        return fit.columns[key] or f"column {key}"
    return str(key) if key in fit.variables else fit.aliases.get(str(key), str(key))


def _hint(name: str, known: list[str]) -> str:
    meant = nearest(name, known)
    return f'Did you mean "{meant}"?' if meant else f"It has {listing(known) or 'none'}."


def _checked(fit: Fit, name: str, value: object) -> object:
    """Return the value of a predictor as the data have it. A level may also be given as text."""
    variable = fit.variables.get(name)
    levels = fit.groups.get(name) or (variable.levels if variable else None)
    if levels is None:
        positive = variable is None and name != "offset"
        if not (callable(value) or (is_number(value) and (value > 0 or not positive))):
            raise InputError(
                f'{fit}: "{name}" is {value!r:.60}. Give a number{" above 0" * positive}, or a '
                "function of the trait."
            )
        return value
    if callable(value) and name not in fit.groups and not fit.unnamed:
        return value
    for level in levels if pd.api.types.is_scalar(value) else ():
        if _is_level(value, level):
            return level
    shown = (level.item() if isinstance(level, np.generic) else level for level in levels[:12])
    raise InputError(
        f'{fit}: "{name}" has no level {value!r:.60} in its data. It has '
        f"{', '.join(map(repr, shown))}.{variable.advice if variable else ''}"
    )


def _is_level(value: object, level: object) -> bool:
    if isinstance(level, date) and isinstance(value, str | date | np.datetime64):
        return bool(pd.to_datetime(value, errors="coerce", format="ISO8601") == pd.Timestamp(level))
    if isinstance(value, str) and isinstance(level, pd.Interval | pd.Period):
        return value == str(level)
    return value is not pd.NA and bool(value == level)
