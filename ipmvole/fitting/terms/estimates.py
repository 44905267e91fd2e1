"""What a fitted model hands on, and how to tell whether the data pin it down."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.fitting.parameters import (
    Key,
    Values,
)
from ipmvole.fitting.terms.design import Coding, Conditions, Design
from ipmvole.fitting.terms.formula import FACTORS, Formula

BOUNDARY_SE = 3.0
"""With this standard error on the logit scale, the data do not tell a rate from 0 or 1."""
STABILISING_SD = 2.5
"""SD of the Normal prior on the logit of such a rate."""
_VAGUE_SD = 100.0


@dataclass(frozen=True, eq=False)
class Fit:
    """One maximised likelihood: of a single response, or of the three multistate ones.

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
        k, spare = self.parameters, self.rows - self.parameters - 1
        return self.neg2_log_lik + 2 * k + 2 * k * (k + 1) / spare if spare > 0 else np.inf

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


@dataclass(frozen=True, eq=False)
class Evidence:
    """The masses and conditions at which the data bear on one response."""

    response: str
    coding: Coding
    mass: Array
    conditions: Conditions

    def matrix(self, formula: Formula) -> Array:
        return Design(formula, self.coding).matrix(self.mass, self.conditions)

    def supports(self, formula: Formula) -> bool:
        """False if some coefficient has no data, or is a combination of the others."""
        free = self.matrix(formula)[:, Design(formula, self.coding).smooth < 0]
        lengths = np.linalg.norm(free, axis=0)
        if not lengths.all():
            return False
        return bool(np.linalg.eigvalsh((free / lengths).T @ (free / lengths))[0] > 1e-10)

    def groups(self, formula: Formula) -> Iterator[tuple[str, BoolArray]]:
        """The rows of each combination of the formula's factors."""
        factors = [name for name in FACTORS if name in formula.variables]
        codes = np.zeros((len(self.mass), len(factors) + 1), int)
        for column, name in enumerate(factors):
            codes[:, column] = self.conditions[name].argmax(axis=1)
        combinations, index = np.unique(codes, axis=0, return_inverse=True)
        for number, combination in enumerate(combinations):
            levels = [self.coding.levels[f][i] for f, i in zip(factors, combination, strict=False)]
            yield ", ".join(levels) or "all", index.ravel() == number

    def cell_errors(self, formula: Formula, covariance: Array) -> pd.DataFrame:
        """Per group, the root mean square standard error of the linear predictor over its rows."""
        matrix = self.matrix(formula)
        variance = np.abs(((matrix @ covariance) * matrix).sum(axis=1))
        return pd.DataFrame(
            [
                (self.response, group, int(rows.sum()), np.sqrt(variance[rows].mean()))
                for group, rows in self.groups(formula)
            ],
            columns=["response", "group", "rows", "logit_se"],
        )

    def prior_precision(self, formula: Formula, boundary: pd.DataFrame | None = None) -> Array:
        """A penalty on the logits: too vague to matter unless an estimate would run to infinity,
        and of SD `STABILISING_SD` in the groups that `boundary` lists."""
        matrix = self.matrix(formula)
        precision = matrix.T @ matrix / len(matrix) / _VAGUE_SD**2
        if boundary is not None:
            listed = set(boundary["group"][boundary["response"] == self.response])
            for group, rows in self.groups(formula):
                if group in listed:
                    precision += matrix[rows].T @ matrix[rows] / rows.sum() / STABILISING_SD**2
        return precision


def central_differences(function: Callable[[Array], Any], point: Array, step: float) -> Array:
    """The gradient of a function, or the Jacobian of one with several values."""
    shifts = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in shifts]) / (2 * step)
