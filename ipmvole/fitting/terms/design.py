"""This module leads from a formula to a model matrix, coded the same way for fitting and for
prediction.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ipmvole._types import Array, IntArray
from ipmvole.errors import InputError
from ipmvole.fitting.parameters import (
    FILED_UNDER,
    Coefficient,
    ImmigrationSlope,
    Key,
)
from ipmvole.fitting.terms.formula import (
    BREAK,
    FACTORS,
    MASS,
    MASS_VARIABLES,
    SPLINE,
    SQUARE,
    Formula,
    Term,
    in_order,
)

_GRAMS_UNIT = 10.0
SPLINE_SIZE = 10
BREAK_LEVELS = ("trapping season", "break")

Conditions = Mapping[str, Array]
"""These are the variables other than mass, as columns: a factor's share of each level, or a
centred covariate.

Each array has a row per observation, or one row that holds for all.
"""


@dataclass(frozen=True)
class Coding:
    """This holds what a study fixes about its variables: levels, centres and the ends of the
    spline.

    Attributes:
        trait_unit: what coefficients are per, for a trait that is not in grams.
    """

    levels: dict[str, tuple[str, ...]]
    covariate_means: dict[str, float]
    mass_centre: float
    mass_range: tuple[float, float]
    trait_unit: float | None = None

    @property
    def has_breaks(self) -> bool:
        """Say whether the breaks in trapping have rates of their own."""
        return self.levels.get(BREAK) == BREAK_LEVELS

    def scaled(self, mass: Array) -> Array:
        return (mass - self.mass_centre) / (self.trait_unit or _GRAMS_UNIT)

    def at_steps(
        self, sessions: pd.DataFrame, steps: IntArray, variables: Collection[str]
    ) -> dict[str, Array]:
        """Return the conditions in these rows of `sessions`, for those of `variables` that it
        holds.
        """
        conditions = {}
        for name in sorted(set(variables).intersection({*self.levels, *self.covariate_means})):
            if name == "stage":
                continue
            values = sessions[name].to_numpy()[steps][:, None]
            if (missing := pd.isna(values[:, 0])).any():
                raise InputError(
                    f'"{name}" is in a formula but has no value for session '
                    f"{sessions['session'].iloc[steps[missing].min()]}. Give it for every step in "
                    "the sessions file, untrapped ones too, or take it out of the formula."
                )
            if name in self.levels:
                conditions[name] = (values == np.array(self.levels[name], object)).astype(float)
            else:
                conditions[name] = values.astype(float) - self.covariate_means[name]
        return conditions


def stage_columns(adult: Any) -> Array:
    return np.eye(2)[np.atleast_1d(adult).astype(int)]


def distinct_rows(*columns: np.ndarray) -> tuple[IntArray, IntArray]:
    """Treat these columns or blocks of columns as a table, and return the first row of each
    distinct kind, and the kind of every row.
    """
    table = pd.DataFrame(np.column_stack(columns))
    kinds = table.groupby(list(table.columns), sort=False, dropna=False).ngroup().to_numpy()
    return np.unique(kinds, return_index=True)[1], kinds


def spline_basis(mass: Array, mass_range: tuple[float, float]) -> Array:
    """Return cubic B-splines on even knots, going on as straight lines beyond the range, as in
    pyGAM.
    """
    position = (mass - mass_range[0]) / (mass_range[1] - mass_range[0])
    inside = np.clip(position, 0, 1)
    splines = BSpline(np.arange(-3, SPLINE_SIZE + 1) / (SPLINE_SIZE - 3), np.eye(SPLINE_SIZE), 3)
    return splines(inside) + (position - inside)[:, None] * splines(inside, 1)


@lru_cache(maxsize=1)
def _curved_part() -> tuple[Array, Array]:
    """Return the map from the basis to its curved part, on which the penalty is a sum of squares,
    and the straight line through each curved column, by position in the range.

    The straight line, which the penalty leaves free, is a term of its own in every formula.
    """
    # The penalty is D'D for second differences D. A right inverse of D whitens it and, unlike its
    # eigenvectors, has the same signs everywhere, which saved coefficients rely on.
    curved = np.linalg.pinv(np.diff(np.eye(SPLINE_SIZE), 2, axis=0))
    grid = np.linspace(0, 1, 101)
    line = np.column_stack([np.ones(len(grid)), grid])
    return curved, np.linalg.lstsq(line, spline_basis(grid, (0, 1)) @ curved)[0]


def spline_columns(mass: Array, mass_range: tuple[float, float]) -> Array:
    curved, trend = _curved_part()
    distinct, index = np.unique(mass, return_inverse=True)
    position = (distinct - mass_range[0]) / (mass_range[1] - mass_range[0])
    columns = spline_basis(distinct, mass_range) @ curved
    return (columns - trend[0] - np.outer(position, trend[1]))[index]


class Design:
    """This is a formula under a coding. Factors are contrasts with their first level.

    Attributes:
        names, column_terms: of the columns.
        smooth: for each column, the number of the spline whose penalty it is under, or -1.
    """

    def __init__(self, formula: Formula, coding: Coding) -> None:
        self.formula, self.coding = formula, coding
        # With a spline for each level of a factor, a shared one would add nothing.
        by_level = any(SPLINE in term and len(term) > 1 for term in formula.terms)
        self._terms = [term for term in formula.ordered if not (by_level and term == {SPLINE})]
        self.names, smooth = ["intercept"], [-1]
        self.column_terms: list[Term] = [frozenset()]
        splines: dict[tuple[str, ...], int] = {}
        for term in self._terms:
            for column in product(*(self._labels(name, term) for name in in_order(term))):
                self.names.append(":".join(column))
                self.column_terms.append(term)
                number = splines.setdefault(column[1:], len(splines)) if SPLINE in term else -1
                smooth.append(number)
        self.smooth: IntArray = np.array(smooth)

    def _labels(self, variable: str, term: Term) -> list[str]:
        if variable == SPLINE:
            return [f"{SPLINE}[{number}]" for number in range(1, SPLINE_SIZE - 1)]
        if variable in self.coding.levels:
            levels = self.coding.levels[variable][0 if SPLINE in term else 1 :]
            return [f"{variable}[{level}]" for level in levels]
        # A covariate must not pass for the intercept, a level of a factor or an interaction.
        ours = {"intercept", *FACTORS, *MASS_VARIABLES, *self.coding.covariate_means}
        like_ours = variable == "intercept" or any(
            variable.startswith((f"{name}[", f"{name}:")) for name in ours
        )
        return [f"`{variable}`" if like_ours else variable]

    def keys(self, response: str) -> list[Key]:
        if response == ImmigrationSlope("").response:
            return [ImmigrationSlope(name) for name in self.names]
        return [Coefficient(FILED_UNDER.get(response, response), name) for name in self.names]

    def slopes(self, mass: Array, conditions: Conditions, variable: str) -> Array:
        """Return how much each entry of the matrix changes for one more unit of a numeric
        variable.
        """
        one, none = (
            self.matrix(mass, {**conditions, variable: np.full((1, 1), x)}) for x in (1, 0)
        )
        return one - none

    def matrix(self, mass: Array, conditions: Conditions) -> Array:
        x = self.coding.scaled(mass)[:, None]
        values = {**conditions, MASS: x, SQUARE: x**2}
        if SPLINE in self.formula.variables:
            values[SPLINE] = spline_columns(mass, self.coding.mass_range)
        blocks = [np.ones_like(x)]
        for term in self._terms:
            block = blocks[0]
            for name in in_order(term):
                contrast = name in self.coding.levels and SPLINE not in term
                outer = block[:, :, None] * values[name][:, None, int(contrast) :]
                block = outer.reshape(len(mass), outer.shape[1] * outer.shape[2])
            blocks.append(block)
        return np.hstack(blocks)
