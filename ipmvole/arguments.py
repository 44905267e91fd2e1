"""Checks of plain arguments."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

from ipmvole.errors import InputError
from ipmvole.messages import listing


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def quoted(names: Iterable[object]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def whole_number(name: str, value: object, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of {listing(choices)}.")
