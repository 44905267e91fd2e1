"""Rates as plain functions of mass, and their checked values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NoReturn, TypeVar

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError, IpmvoleError

MassFunction = Callable[[Array], Array] | float
"""A function from an array of masses to an array of values, or one value for every mass."""

Kind = Literal["probability", "count", "number", "sd"]
_ROUNDING = 1e-12
_PROBES = 9
_SAME = 1e-5
_HUGE = float(np.finfo(float).max)
_ALLOWED: dict[Kind, tuple[float, float, str]] = {
    "probability": (0.0, 1.0, "a probability, from 0 to 1"),
    "count": (0.0, _HUGE, "finite and not negative"),
    "number": (-1e100, 1e100, "finite"),
    "sd": (1e-50, 1e100, "finite and above 0"),
}


@dataclass(frozen=True)
class Normal:
    """Mass at the next step: Normal, with a mean and SD that may depend on mass now."""

    mean: MassFunction
    sd: MassFunction


Rates = Mapping[str, MassFunction | Normal]
"""The rates of one phase, by name."""


Value = TypeVar("Value")


class Fixed(dict[str, Value]):
    """A model's dict, which refuses the edits that results already worked out would not follow."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "A model cannot be edited in place. Make a changed copy, as in "
            'dataclasses.replace(model, rates={**model.rates, "peak": new_rates}).'
        )

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[object, ...]:
        return Fixed, (dict(self),)


def place_of(name: str, phase: str | None) -> str:
    return name if phase is None else f'Phase "{phase}", {name}'


def evaluate(function: MassFunction, mass: Array, kind: Kind, place: str) -> Array:
    """The function's checked value at each mass. `place` begins any error message."""
    least, most, meaning = _ALLOWED[kind]
    if isinstance(function, float) and least <= function <= most:
        return np.full(mass.shape, function)
    values = _as_numbers(_call(function, mass, place), mass, place, called=callable(function))
    if least <= values.min() and values.max() <= most:
        return values
    slack = _ROUNDING if kind in ("probability", "count") else 0.0
    wrong = ~((values >= least - slack) & (values <= most + slack))
    if wrong.any():
        first = int(wrong.argmax())
        if np.isnan(mass[first]):
            raise InputError(f"{place}: the value is {values[0]:.13g}, but it must be {meaning}.")
        raise InputError(
            f"{place}: the value at mass {mass[first]:g} is {values[first]:.13g}, but it must be "
            f"{meaning} ({wrong.sum()} of the {mass.size} masses from {mass[0]:g} to "
            f"{mass[-1]:g} fail). Change the function, or narrow the mesh to where it holds."
        )
    return np.clip(values, least, most)


def depends_on_other_masses(function: MassFunction, mass: Array) -> tuple[int, float] | None:
    """A cell at which the function gives another value when it is asked for that mass alone."""
    if not callable(function):
        return None
    together = _as_numbers(_call(function, mass, ""), mass, "", called=True)
    for cell in np.linspace(mass.size - 1, 0, min(mass.size, _PROBES), dtype=int).tolist():
        one = mass[cell : cell + 1]
        try:
            alone = float(_as_numbers(_call(function, one, ""), one, "", called=True)[0])
        except (InputError, IndexError):
            return None
        if not abs(alone - together[cell]) <= _SAME * np.abs(together).max():
            return cell, alone
    return None


def _call(function: MassFunction, mass: Array, place: str) -> object:
    if not callable(function):
        return function
    if isinstance(function, np.vectorize) and function.otypes is None and not function.signature:
        # It would take its type from the first mass, and cut every value to an integer after a 0.
        function = np.vectorize(function.pyfunc, otypes=[float])
    try:
        # Overflow in a logistic curve is harmless, and a NaN is reported with its mass afterwards.
        with np.errstate(all="ignore"):
            return function(mass.copy())
    except IpmvoleError:
        raise
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"{place}: the function failed on the array of masses from {mass[0]:g} to "
            f"{mass[-1]:g} ({error}). It must take all masses at once: use numpy.exp and "
            "numpy.where for math.exp and `if`, or wrap it in numpy.vectorize(f, otypes=[float])."
        ) from error


def _as_numbers(result: object, mass: Array, place: str, *, called: bool) -> Array:
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"{place}: {result!r:.60} is not a number. Give a number, or a function that returns "
            "one for each mass."
        )
    if values.ndim == 0:
        return np.full(mass.shape, float(values))
    if not called:
        raise InputError(
            f"{place}: an array does not say which masses it belongs to. Give a number or a "
            "function of mass, such as lambda z: numpy.interp(z, masses, values)."
        )
    if values.shape != mass.shape:
        raise InputError(
            f"{place}: the function returned shape {values.shape} for {mass.size} masses from "
            f"{mass[0]:g} to {mass[-1]:g}. Return one value for each mass."
        )
    return values.astype(float)
