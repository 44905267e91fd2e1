"""Three ways to share out the differences among the 128 composites. Each is a linear map."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError
from ipmvole.ipm.rates import FUNCTIONS
from ipmvole.messages import listing

LABELS = tuple(FUNCTIONS)
ORIGINS = np.array(list(product((0, 1), repeat=len(LABELS))))
"""For each composite, whether each function comes from the first phase (0) or the second (1)."""

_NO_VARIATION = 1e-8
_ROUNDING = 1e-14
Term = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Contributions are `weights` times the composites' responses.

    Attributes:
        design: the regression's columns for the terms, without its intercept, if there is one.
    """

    terms: list[str]
    weights: Array
    design: Array | None

    def contributions(self, responses: Array) -> Array:
        # The weights of each term sum to 0, so an offset only adds rounding error.
        found = self.weights @ (responses - responses[0])
        # A function that both phases share must show 0, not an interval around rounding error.
        found[np.abs(found) < _ROUNDING * np.abs(responses).max()] = 0
        return found

    def r_squared(self, responses: Array) -> float:
        """NaN without a regression, or where the composites do not differ."""
        if self.design is None or not np.ptp(responses) > _NO_VARIATION * np.abs(responses).max():
            return np.nan
        return float(
            1 - np.var(responses - self.design @ self.contributions(responses)) / np.var(responses)
        )


def decomposition(method: str, interactions: str | Sequence[str] = ()) -> Decomposition:
    check_choice("method", method, ("regression", "shapley", "exact"))
    extra = [
        _parse(term) for term in ([interactions] if isinstance(interactions, str) else interactions)
    ]
    if extra and method != "regression":
        raise InputError(
            f'interactions belong to method="regression". "{method}" accounts for them already.'
        )
    count = len(LABELS)
    if method == "shapley":
        others = ORIGINS.sum(axis=1) - ORIGINS.T
        share = 1 / (count * np.array([comb(count - 1, size) for size in range(count)]))
        return Decomposition(list(LABELS), (2 * ORIGINS.T - 1) * share[others], None)
    sizes = range(1, count + 1 if method == "exact" else 2)
    listed = [term for size in sizes for term in combinations(range(count), size)]
    terms = list(dict.fromkeys([*listed, *extra]))
    design = np.array([ORIGINS[:, list(term)].prod(axis=1) for term in terms], dtype=float).T
    weights = np.linalg.pinv(np.column_stack([np.ones(len(ORIGINS)), design]))[1:]
    names = [":".join(LABELS[index] for index in term) for term in terms]
    return Decomposition(names, weights.round() if method == "exact" else weights, design)


def _parse(term: object) -> Term:
    parts = [part.strip() for part in term.split(":")] if isinstance(term, str) else []
    if len(parts) < 2 or len(set(parts)) < len(parts) or not set(parts) <= set(LABELS):
        raise InputError(
            f"The interaction {term!r} is not understood. Join two or more of {listing(LABELS)} "
            'with colons, as in "Sj:F".'
        )
    return tuple(sorted(LABELS.index(part) for part in parts))
