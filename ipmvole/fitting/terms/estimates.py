"""This module defines what a fit hands on, and tells whether the data pin it down."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.fitting.parameters import (
    Key,
    Values,
)
from ipmvole.fitting.terms.design import Coding, Conditions, Design, distinct_rows
from ipmvole.fitting.terms.formula import BREAK, MASS, Formula

BOUNDARY_SE = 3.0
"""With this standard error on the logit scale, the data do not tell a rate from 0 or 1."""
STABILISING_SD = 2.5
"""This is the SD of the Normal prior on the logit of such a rate."""
BORROWING_SD = 2.0
"""This is the SD of the Normal prior on how far a phase's logit lies from their mean;
likewise a season's."""
RECAPTURE_BY_MASS_SD = 1.0
"""This is the SD of the Normal prior on how far logit recapture moves over one SD of a
stage's masses."""
_VAGUE_SD = 100.0


def aicc(neg2_log_lik: float, parameters: int, rows: int) -> float:
    k, spare = parameters, rows - parameters - 1
    return neg2_log_lik + 2 * k + 2 * k * (k + 1) / spare if spare > 0 else np.inf


@dataclass(frozen=True, eq=False)
class Fit:
    """This is one maximised likelihood: of a single response, or of the three multistate ones.

    Attributes:
        designs: the model of each response.
        estimate: the designs' coefficients first and in order, then any other parameters.
        rows: the sample size in AICc.
        parameters: the degrees of freedom in AICc.
        covariance: None until the fit has been examined.
        cells: for probabilities, `cell_errors` of each response once examined.
    """

    designs: Mapping[str, Design]
    estimate: Values
    neg2_log_lik: float
    rows: int
    parameters: int
    converged: bool
    covariance: Array | None = None
    cells: pd.DataFrame | None = None

    @property
    def formulas(self) -> dict[str, Formula]:
        return {response: design.formula for response, design in self.designs.items()}

    @property
    def aicc(self) -> float:
        return aicc(self.neg2_log_lik, self.parameters, self.rows)

    @property
    def at_boundary(self) -> pd.DataFrame:
        cells = pd.DataFrame(columns=["response", "group", "logit_se"])
        cells = cells if self.cells is None else self.cells
        return cells[cells["logit_se"] > BOUNDARY_SE]

    @property
    def vector(self) -> Array:
        return np.array(list(self.estimate.values()))

    def coefficients(self, response: str) -> Array:
        return np.array([self.estimate[key] for key in self.designs[response].keys(response)])

    def variance(self, key: Key) -> float:
        assert self.covariance is not None
        return float(np.diag(self.covariance)[list(self.estimate).index(key)])


class Evidence:
    """This holds the masses and conditions at which the data bear on one response.

    Attributes:
        borrow: each phase's rate has a weak prior centred on that of all, as has each season's.
    """

    def __init__(
        self,
        response: str,
        coding: Coding,
        mass: Array,
        conditions: Conditions,
        borrow: bool = False,
    ) -> None:
        self.response, self.coding, self.borrow = response, coding, borrow
        self.mass, self.conditions = mass, conditions
        # Masses are rounded and conditions repeat, so sums over rows need few distinct ones.
        examples, index = distinct_rows(mass, *conditions.values())
        self._counts = np.bincount(index)
        self._mass = mass[examples]
        self._conditions = {name: values[examples] for name, values in conditions.items()}

    def matrix(self, formula: Formula) -> Array:
        return Design(formula, self.coding).matrix(self.mass, self.conditions)

    def _weighted(self, formula: Formula, **conditions: Array) -> Array:
        """Return the distinct rows of the matrix, scaled so that they have its sums of products."""
        matrix = Design(formula, self.coding).matrix(self._mass, self._conditions | conditions)
        return matrix * np.sqrt(self._counts)[:, None]

    def gram(self, formula: Formula, other: Formula | None = None) -> Array:
        """Return the sums of products of the columns of one matrix with those of another, or its
        own.
        """
        matrix = self._weighted(formula)
        return matrix.T @ (matrix if other in (None, formula) else self._weighted(other))

    def supports(self, formula: Formula) -> bool:
        """Return False if some coefficient has no data, or is a combination of the others."""
        free = self._weighted(formula)[:, Design(formula, self.coding).smooth < 0]
        lengths = np.linalg.norm(free, axis=0)
        if not lengths.all():
            return False
        return bool(np.linalg.eigvalsh((free / lengths).T @ (free / lengths))[0] > 1e-10)

    def _groups(self, variables: Collection[str]) -> Iterator[tuple[str, BoolArray, int]]:
        """Return the distinct rows, and all the rows, of each combination of these factors."""
        factors = [name for name in self.coding.levels if name in variables]
        codes = np.zeros((len(self._mass), len(factors) + 1), int)
        for column, name in enumerate(factors):
            codes[:, column] = self._conditions[name].argmax(axis=1)
        combinations, index = np.unique(codes, axis=0, return_inverse=True)
        for number, combination in enumerate(combinations):
            levels = [self.coding.levels[f][i] for f, i in zip(factors, combination, strict=False)]
            rows = index.ravel() == number
            yield ", ".join(levels) or "all", rows, int(self._counts[rows].sum())

    def cell_errors(self, formula: Formula, covariance: Array) -> pd.DataFrame:
        """Return, per group, the root mean square standard error of the linear predictor over its
        rows.
        """
        matrix = self._weighted(formula)
        variance = np.abs(((matrix @ covariance) * matrix).sum(axis=1))
        return pd.DataFrame(
            [
                (self.response, group, count, np.sqrt(variance[rows].sum() / count))
                for group, rows, count in self._groups(formula.variables)
            ],
            columns=["response", "group", "rows", "logit_se"],
        )

    def prior_precision(self, formula: Formula, boundary: pd.DataFrame | None = None) -> Array:
        """Return a penalty on the logits: too vague to matter unless an estimate would run to
        infinity, of SD `STABILISING_SD` in the groups that `boundary` lists, and what `borrow`
        adds.
        """
        matrix = self._weighted(formula)
        precision = matrix.T @ matrix / len(self.mass) / _VAGUE_SD**2
        if boundary is not None:
            listed = set(boundary["group"][boundary["response"] == self.response])
            for group, rows, count in self._groups(formula.variables):
                if group in listed:
                    precision += matrix[rows].T @ matrix[rows] / count / STABILISING_SD**2
        if self.response == "recapture" and MASS in formula.variables:
            # Unseen animals could otherwise hide in any number at the masses that are never caught.
            design = Design(formula, self.coding)
            for _, rows, count in self._groups({"stage"}):
                usual = np.average(self._mass[rows], weights=self._counts[rows])
                level = design.matrix(np.full(len(rows), usual), self._conditions)
                apart = (matrix - level * np.sqrt(self._counts)[:, None])[rows]
                precision += apart.T @ apart / count / RECAPTURE_BY_MASS_SD**2
        factors = formula.variables & {"phase", "season"} if self.borrow else frozenset()
        if self.coding.has_breaks:
            # All the young may have matured by the end of a break, which says nothing of how fast.
            factors |= formula.variables & {BREAK}
        for factor in sorted(factors):
            levels = len(self.coding.levels[factor])
            mean = self._weighted(formula, **{factor: np.full((1, levels), 1 / levels)})
            # No term crosses season with stage unless the user's does, so a season is one group.
            within = {factor, "stage"} & formula.variables if factor == "phase" else {factor}
            for _, rows, count in self._groups(within):
                apart = (matrix - mean)[rows]
                precision += apart.T @ apart / count / BORROWING_SD**2
        return precision


def central_differences(function: Callable[[Array], Any], point: Array, step: float) -> Array:
    """Return the gradient of a function, or the Jacobian of one with several values."""
    shifts = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in shifts]) / (2 * step)
