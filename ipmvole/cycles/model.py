"""Every model of cycles is a frozen, checked set of parameters that can produce one run."""

import dataclasses
import difflib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from html import escape
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice, is_number, real_number, true_or_false, whole_number
from ipmvole.display import tabulate
from ipmvole.errors import InputError

Link = tuple[str, str]
"""A link is a predator and its prey."""


@dataclass(frozen=True, eq=False)
class Run:
    """This holds one run. Its yearly arrays begin at year 1, and end with the last completed year.

    `time`, `densities` and `kill_rates` follow the run within years, and are empty unless that
    detail was asked for.
    """

    outcome: Literal["completed", "extinct", "diverged", "failed"]
    end: float
    note: str
    census: dict[str, Array]
    kills: dict[Link, Array]
    time: Array
    densities: dict[str, Array]
    kill_rates: dict[Link, Array]


@dataclass(frozen=True)
class _Rule:
    unit: str
    meaning: str
    low: float = 0.0
    high: float = math.inf
    positive: bool = False
    choices: tuple[str, ...] = ()

    def checked(self, name: str, kind: object, value: object) -> object:
        """Check the value, and return it as a plain `kind`."""
        if kind is bool:
            return true_or_false(name, value)
        if kind is str:
            check_choice(name, value, self.choices)
            return str(value)
        if kind is int:
            # The command line gives every number as a float.
            value = int(value) if is_number(value) and value == int(value) else value
            return whole_number(name, value, least=max(self.low, self.positive), most=self.high)
        return real_number(name, value, least=self.low, most=self.high, above=self.positive)


def parameter(default: float | str, unit: str, meaning: str, **limits: Any) -> Any:
    """Declare a parameter of a model. Numbers may not be negative unless `low` says so."""
    return field(default=default, metadata={"rule": _Rule(unit, meaning, **limits)})


def switch(default: bool, meaning: str) -> Any:
    return parameter(default, "", meaning)


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """This holds the parameters of a model of cycles. `table()` lists them with their units."""

    name: ClassVar[str]
    """The command line calls the model by this name."""
    source: ClassVar[str]
    _years: ClassVar[int]
    _first_year: ClassVar[int]

    def __new__(cls, **values: Any) -> Self:
        cls._check_names(values)
        return super().__new__(cls)

    @classmethod
    def _check_names(cls, names: Iterable[str]) -> None:
        known = [item.name for item in dataclasses.fields(cls)]
        for name in names:
            if name not in known:
                near = [other for other in known if other.lower() == name.lower()]
                near = near or difflib.get_close_matches(name, known, n=1)
                hint = f' Did you mean "{near[0]}"?' if near else ""
                raise InputError(
                    f'{cls.name} has no parameter "{name}".{hint} It has: {", ".join(known)}.'
                )

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            rule, value = item.metadata["rule"], getattr(self, item.name)
            name = f"{self.name}: {item.name} ({rule.meaning})"
            object.__setattr__(self, item.name, rule.checked(name, item.type, value))

    def replace(self, **changes: Any) -> Self:
        """Return the same model with some parameters changed."""
        return dataclasses.replace(self, **changes)

    def table(self) -> pd.DataFrame:
        """Return a row for each parameter, with `parameter`, `value`, `default`, `unit` and
        `meaning`.
        """
        rows = []
        for item in dataclasses.fields(self):
            rule = item.metadata["rule"]
            rows.append(
                [item.name, getattr(self, item.name), item.default, rule.unit, rule.meaning]
            )
        columns = ["parameter", "value", "default", "unit", "meaning"]
        return pd.DataFrame(rows, columns=columns, dtype=object)

    def _repr_html_(self) -> str:
        # Every parameter is shown, which `as_html` does not do for a long table.
        title = escape(f"{self.name}: {self.source}")
        return f"<p><strong>{title}</strong></p>{tabulate(self.table()).html()}"

    @property
    @abstractmethod
    def prey(self) -> tuple[str, ...]:
        """Return the rodents in the model."""

    @property
    @abstractmethod
    def stochastic(self) -> bool:
        """Return whether runs differ from each other."""

    @abstractmethod
    def _run(self, years: int, rng: np.random.Generator, detail: bool) -> Run: ...
