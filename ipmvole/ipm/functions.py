"""Evaluate the functions of size that users give as rates, and check what they return."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar, Literal, NoReturn, Self, TypeVar

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError, IpmvoleError
from ipmvole.ipm.mesh import Ages, Domain, ages_in
from ipmvole.ipm.solving.laws import Law

MassFunction = Callable[..., Array] | float
"""A rate is a number, or a function that turns an array of sizes into one of values."""

Kind = Literal["probability", "count", "number", "sd"]
_ROUNDING = 1e-12
_PROBES = 9
_SAME = 1e-5
_ANY_SIZES = np.array([np.nan, -1e9, -1.0, 0.0, 0.5, 1.0, 10.0, 100.0, 1e9])
_HUGE = float(np.finfo(float).max)
_ALLOWED: dict[Kind, tuple[float, float, str]] = {
    "probability": (0.0, 1.0, "a probability, from 0 to 1"),
    "count": (0.0, _HUGE, "finite and not negative"),
    "number": (-1e100, 1e100, "finite"),
    "sd": (1e-50, 1e100, "finite and above 0"),
}


class SizeDistribution:
    """This is the base of the distributions of size at the next step."""

    is_increment: ClassVar[bool] = False

    @property
    def parts(self) -> Mapping[str, MassFunction]:
        """Return the parameters, by name."""
        return vars(self)

    @property
    def form(self) -> str:
        """Return the names of the family and its parameters.

        Only distributions of one form can be compared.
        """
        return type(self).__name__

    def kind(self, parameter: str) -> Kind:
        return "sd" if parameter in ("sd", "log_sd", "scale") else "number"

    def mapped(self, change: Callable[[MassFunction], MassFunction]) -> Self:
        """Return the same distribution with `change` applied to each of its parameters."""
        return type(self)(**{name: change(part) for name, part in self.parts.items()})

    @abstractmethod
    def law(self, values: Mapping[str, Array]) -> Law:
        """Return the distribution with these parameter values.

        For an increment it is that of the gain.
        """


Rate = MassFunction | SizeDistribution
Rates = Mapping[str, Rate]
"""The rates of one phase are held by name."""


Value = TypeVar("Value")


class Fixed(dict[str, Value]):
    """This dict refuses edits, because a model's cached results would not follow them."""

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
    """Return the start of a message about a rate, which names its phase if it has one."""
    return name if phase is None else f'Phase "{phase}", {name}'


def plural(noun: str) -> str:
    return "masses" if noun == "mass" else "sizes"


def evaluate(
    function: MassFunction, mass: Array, kind: Kind, place: str, noun: str = "size"
) -> Array:
    """Return the function's checked value at each mass. `place` begins any error message."""
    least, most, meaning = _ALLOWED[kind]
    if isinstance(function, float) and least <= function <= most:
        return np.full(mass.shape, function)
    values = _values(function, mass, place, noun)
    if least <= values.min() and values.max() <= most:
        return values
    slack = _ROUNDING if kind in ("probability", "count") else 0.0
    wrong = ~((values >= least - slack) & (values <= most + slack))
    if wrong.any():
        first = int(wrong.argmax())
        if isinstance(function, float) and np.isnan(function):
            raise InputError(
                f"{place}: the value is nan, but it must be {meaning}. If it was worked out from "
                "data, drop their missing values first."
            )
        if np.isnan(mass[first]):
            raise InputError(f"{place}: the value is {values[0]:.13g}, but it must be {meaning}.")
        raise InputError(
            f"{place}: the value at {noun} {mass[first]:g} is {values[first]:.13g}, but it must be "
            f"{meaning} ({wrong.sum()} of the {mass.size} {plural(noun)} from {mass[0]:g} to "
            f"{mass[-1]:g} fail). Change the function, or narrow the mesh to where it holds."
        )
    return np.clip(values, least, most)


def evaluate_by_age(
    function: MassFunction, domain: Domain, mass: Array, kind: Kind, place: str, noun: str = "size"
) -> Array:
    """Evaluate the function as `evaluate` does, for each age of a state in turn."""
    if not isinstance(domain, Ages):
        return evaluate(function, mass, kind, place, noun)
    return np.concatenate(
        [
            evaluate(at_age(function, age), mass, kind, f"{place} at age {age}", noun)
            for age in ages_in(domain)
        ]
    )


def _arguments(function: object) -> list[str]:
    inner = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        return list(inspect.signature(inner).parameters) if callable(inner) else []
    except ValueError:  # Compiled functions need not say what they take.
        return []


def at_age(function: MassFunction, age: int | None) -> MassFunction:
    """Return the function of size alone at this age.

    It is unchanged unless it has an argument `age`.
    """
    if age is None or not callable(function) or "age" not in (names := _arguments(function)):
        return function
    if names == ["age"]:
        return lambda _: function(age)
    return partial(in_floats(function), age=age)


def depends_on_other_masses(function: MassFunction, mass: Array) -> tuple[int, float, float] | None:
    """Look for a cell whose value alone differs from its value when all cells are evaluated
    together.

    That happens if the function uses `z.mean()` or the like. The result is the cell and both
    values, or None.
    """
    if not callable(function):
        return None
    together = _values(function, mass)
    for cell in np.linspace(mass.size - 1, 0, min(mass.size, _PROBES), dtype=int).tolist():
        one = mass[cell : cell + 1]
        try:
            alone = float(_values(function, one)[0])
        except (InputError, IndexError):
            return None
        if not abs(alone - together[cell]) <= _SAME * np.abs(together).max():
            return cell, alone, float(together[cell])
    return None


def ignores_trait(function: MassFunction) -> bool:
    """Return whether it gives one value whatever the trait, as a state without a trait needs."""
    if not callable(function):
        return True
    try:
        values = _values(function, _ANY_SIZES)
    except InputError:
        return False
    return bool(np.ptp(values) <= _ROUNDING * abs(values[0]) < np.inf)


def in_floats(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return the function in a form that gives floats, if it was made by `numpy.vectorize`."""
    if isinstance(function, np.vectorize) and function.otypes is None and not function.signature:
        # It would take its type from the first mass, and cut every value to an integer after a 0.
        return np.vectorize(function.pyfunc, otypes=[float])
    return function


def _values(function: MassFunction, mass: Array, place: str = "", noun: str = "size") -> Array:
    result = _call(function, mass, place, noun) if callable(function) else function
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"{place}: {result!r:.60} is not a number. Give a number, or a function that returns "
            f"one for each {noun}."
        )
    if values.ndim == 0:
        return np.full(mass.shape, float(values))
    if not callable(function):
        many = plural(noun)
        raise InputError(
            f"{place}: an array does not say which {many} it belongs to. Give a number or a "
            f"function of {noun}, such as lambda z: numpy.interp(z, {many}, values)."
        )
    if values.shape != mass.shape:
        raise InputError(
            f"{place}: the function returned shape {values.shape} for {mass.size} {plural(noun)} "
            f"from {mass[0]:g} to {mass[-1]:g}. Return one value for each {noun}."
        )
    return values.astype(float)


def _call(function: Callable[[Array], Array], mass: Array, place: str, noun: str) -> object:
    try:
        # Overflow in a logistic curve is harmless, and a NaN is reported with its mass afterwards.
        with np.errstate(all="ignore"):
            return in_floats(function)(mass.copy())
    except IpmvoleError:
        raise
    except (TypeError, ValueError, ArithmeticError) as error:
        many = plural(noun)
        if isinstance(error, TypeError) and "required positional argument" in str(error):
            raise InputError(
                f"{place}: the function failed ({error}). It must take all {many} at once, and "
                "nothing else, except for an argument named `age` in a state declared with Ages."
            ) from error
        raise InputError(
            f"{place}: the function failed on the array of {many} from {mass[0]:g} to "
            f"{mass[-1]:g} ({error}). It must take all {many} at once, and nothing else: use "
            "numpy.exp and numpy.where for math.exp and `if`, or wrap it in "
            "numpy.vectorize(f, otypes=[float])."
        ) from error


def functions_of(rate: Rate) -> Mapping[str, MassFunction]:
    """Return the functions that make up a rate, each by its suffix in messages, such as ".mean" or
    "".
    """
    if isinstance(rate, SizeDistribution):
        return {f".{part}": function for part, function in rate.parts.items()}
    return {"": rate}
