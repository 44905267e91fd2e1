"""Check plain arguments, and refuse a bad one with a message that names it."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

from ipmvole.errors import InputError
from ipmvole.messages import listing


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _span(least: float, most: float, above: bool) -> str:
    if least == -math.inf:
        return "" if most == math.inf else f", {most:g} or less"
    if most == math.inf:
        return f" above {least:g}" if above else f" of at least {least:g}"
    return f" above {least:g}, up to {most:g}" if above else f" from {least:g} to {most:g}"


def real_number(
    name: str,
    value: object,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    above: bool = False,
) -> float:
    """Return the value if it is a finite number within limits.

    With `above`, `least` itself is refused.
    """
    if not is_number(value) or not least <= value <= most or (above and value == least):
        shown = f"{value:g}" if is_number(value) else repr(value)
        raise InputError(f"{name} is {shown}. Give a number{_span(least, most, above)}.")
    return float(value)


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(name: str, value: object, *, least: float, most: float = math.inf) -> int:
    if not is_whole(value) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number{_span(least, most, False)}.")
    return int(value)


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give true or false.")
    return bool(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of {listing(choices)}.")
