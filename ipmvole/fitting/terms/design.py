"""From a formula to a model matrix, coded the same way for fitting and for prediction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.errors import InputError
from ipmvole.fitting.terms.formula import MASS, SPLINE, SQUARE, Formula, Term, in_order

MASS_UNIT = 10.0
SPLINE_SIZE = 10

Conditions = Mapping[str, Array]
"""Variables other than mass, as columns: a factor's share of each level, or a centred covariate.

Each array has a row per observation, or one row that holds for all.
"""


@dataclass(frozen=True)
class Coding:
    """What a study fixes about its variables: levels, centres and the ends of the spline."""

    levels: dict[str, tuple[str, ...]]
    covariate_means: dict[str, float]
    mass_centre: float
    mass_range: tuple[float, float]

    def scaled(self, mass: Array) -> Array:
        return (mass - self.mass_centre) / MASS_UNIT

    def at_steps(
        self, sessions: pd.DataFrame, steps: IntArray, variables: Collection[str]
    ) -> dict[str, Array]:
        """The conditions at these steps, for those of `variables` that belong to a session."""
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


@lru_cache(maxsize=16)
def _spline(mass_range: tuple[float, float]) -> tuple[Any, Array, Array]:
    """pyGAM's P-spline, and the map to its curved part, on which the penalty is a sum of squares.

    The straight line, which the penalty leaves free, is a term of its own in every formula.
    """
    from pygam.terms import SplineTerm

    grid = np.linspace(*mass_range, 101)[:, None]
    term = SplineTerm(0, n_splines=SPLINE_SIZE, lam=1.0).compile(grid)
    penalty = term.build_penalties().toarray()
    # The penalty is D'D for second differences D. A right inverse of D whitens it and, unlike its
    # eigenvectors, has the same signs everywhere, which saved coefficients rely on.
    curved = np.linalg.pinv(penalty, hermitian=True, rcond=1e-10) @ np.diff(np.eye(SPLINE_SIZE), 2)
    line = np.column_stack([np.ones(len(grid)), grid])
    trend = np.linalg.lstsq(line, term.build_columns(grid) @ curved)[0]
    return term, curved, trend


def spline_columns(mass: Array, mass_range: tuple[float, float]) -> Array:
    term, curved, trend = _spline(mass_range)
    distinct, index = np.unique(mass, return_inverse=True)
    columns = term.build_columns(distinct[:, None]) @ curved
    return (columns - trend[0] - np.outer(distinct, trend[1]))[index]


@dataclass(frozen=True)
class Design:
    """A formula under a coding. Factors are contrasts with their first level."""

    formula: Formula
    coding: Coding

    @cached_property
    def _terms(self) -> list[Term]:
        # With a spline for each level of a factor, a shared one would add nothing.
        by_level = any(SPLINE in term and len(term) > 1 for term in self.formula.terms)
        return [term for term in self.formula.ordered if not (by_level and term == {SPLINE})]

    def _labels(self, variable: str, term: Term) -> list[str]:
        if variable == SPLINE:
            return [f"{SPLINE}[{number}]" for number in range(1, SPLINE_SIZE - 1)]
        if variable in self.coding.levels:
            levels = self.coding.levels[variable][0 if SPLINE in term else 1 :]
            return [f"{variable}[{level}]" for level in levels]
        return [variable]

    @cached_property
    def _columns(self) -> list[tuple[str, ...]]:
        labels = ([self._labels(name, term) for name in in_order(term)] for term in self._terms)
        return [("intercept",), *(column for term in labels for column in product(*term))]

    @property
    def names(self) -> list[str]:
        return [":".join(column) for column in self._columns]

    @cached_property
    def smooth(self) -> IntArray:
        """For each column, the number of the spline whose penalty it is under, or -1."""
        numbers: dict[tuple[str, ...], int] = {}
        return np.array(
            [
                numbers.setdefault(column[1:], len(numbers)) if column[0].startswith(SPLINE) else -1
                for column in self._columns
            ]
        )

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
