"""Share out the differences among the composites in one of three ways, each a linear map."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb
from typing import Any

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError
from ipmvole.ipm.graph import NOT_RATES
from ipmvole.messages import listing

_NO_VARIATION = 1e-8
_ROUNDING = 1e-14
POOR_FIT = 0.9
"""An R² below this is remarked on, as the rates then interact."""
Term = tuple[str, ...]
"""A term lists the rates of a main effect or an interaction."""
Groups = Mapping[str, str]
"""Groups give, for each rate that is in one, the name of its group."""
NO_GROUPS: Groups = {}


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Contributions are `weights` times the composites' responses.

    Attributes:
        weights: `[term, composite]`.
        design: `[composite, term]`, the columns of the regression, if there is one.
    """

    terms: list[str]
    weights: Array
    design: Array | None

    def contributions(self, responses: Array) -> Array:
        """Turn responses `[..., composite]` into contributions `[..., term]`."""
        # The weights of each term sum to 0, so an offset only adds rounding error.
        found = (responses - responses[..., :1]) @ self.weights.T
        # A function that both phases share must show 0, not an interval around rounding error.
        found[np.abs(found) < _ROUNDING * np.abs(responses).max(axis=-1, keepdims=True)] = 0
        return found

    def r_squared(self, responses: Array) -> float:
        """Return the regression's R², which is NaN without one, or where the composites do not
        differ.
        """
        if self.design is None or not np.ptp(responses) > _NO_VARIATION * np.abs(responses).max():
            return np.nan
        return float(
            1 - np.var(responses - self.design @ self.contributions(responses)) / np.var(responses)
        )


def origins(count: int) -> IntArray:
    """Return `[composite, rate]`, which is 0 where the rate is from the first phase and 1 from the
    second.
    """
    return np.array(list(product((0, 1), repeat=count)))


def decomposition(
    method: str, names: Sequence[str], switched: Sequence[str], interactions: Sequence[Term] = ()
) -> Decomposition:
    """Return the weights of a method.

    Every rate in `names` has a term, but only those `switched` vary.
    """
    count, origin = len(switched), origins(len(switched))
    terms: list[Term] = [(name,) for name in switched]
    if method == "exact":
        terms = [term for size in range(count) for term in combinations(switched, size + 1)]
    terms = list(dict.fromkeys([*terms, *interactions]))
    member = np.array([[name in term for name in switched] for term in terms], dtype=float)
    # [term, composite]: how many of the term's rates come from the second phase.
    taken, sizes = member @ origin.T, member.sum(axis=1, keepdims=True)
    design = (taken == sizes).T.astype(float)
    if method == "shapley":
        share = 1 / (count * np.array([comb(count - 1, size) for size in range(count)]))
        weights = (2 * origin.T - 1) * share[origin.sum(axis=1) - origin.T]
    elif method == "exact":
        weights = (taken == origin.sum(axis=1)) * (1 - 2 * ((sizes - taken) % 2))
    else:
        weights = np.linalg.pinv(np.column_stack([np.ones(len(origin)), design]))[1:]

    every = list(dict.fromkeys([*((name,) for name in names), *terms]))
    row = {term: position for position, term in enumerate(terms)}
    # A rate that is not switched takes the row of zeros, put last.
    rows, zeros = [row.get(term, -1) for term in every], np.zeros(len(origin))
    return Decomposition(
        [":".join(term) for term in every],
        np.vstack([weights, zeros])[rows],
        None if method == "shapley" else np.column_stack([design, zeros])[:, rows],
    )


def grouped(names: Iterable[str], groups: Groups) -> list[str]:
    """Return the distinct names, with that of its group in place of each rate that has one."""
    return list(dict.fromkeys(groups.get(name, name) for name in names))


def parse_groups(groups: Mapping[str, Sequence[str]] | None, names: Sequence[str]) -> Groups:
    """Check a user's lists of rates by group, and return the group of each rate."""
    if not isinstance(groups, Mapping | None):
        raise InputError(f'groups is {groups!r:.60}. Give lists of rates by name: {{"a": [...]}}.')
    found: dict[str, str] = {}
    for group, given in (groups or {}).items():
        members: list[Any] = list(given) if isinstance(given, list | tuple | set) else [given]
        if not members or not all(isinstance(rate, str) and rate in names for rate in members):
            raise InputError(
                f'The group "{group}" is {given!r:.60}. List one or more of {listing(names)}.'
            )
        if twice := [rate for rate in members if rate in found]:
            raise InputError(
                f'"{twice[0]}" is in both "{found[twice[0]]}" and "{group}". Put it in one group.'
            )
        found |= dict.fromkeys(members, group)
    for group in groups or ():
        outside = group in names and group not in found
        if not isinstance(group, str) or ":" in group or group in NOT_RATES or outside:
            raise InputError(
                f"A group cannot be called {group!r}: results use colons, {listing(NOT_RATES)} and "
                "the names of ungrouped rates for other things. Rename it."
            )
    return found


def parse_interactions(
    method: str, interactions: str | Sequence[str], names: Sequence[str]
) -> list[Term]:
    check_choice("method", method, ("regression", "shapley", "exact"))
    listed = [interactions] if isinstance(interactions, str) else interactions
    terms = [_parse(term, names) for term in listed]
    if terms and method != "regression":
        raise InputError(
            f'interactions belong to method="regression". "{method}" accounts for them already.'
        )
    return terms


def _parse(term: object, names: Sequence[str]) -> Term:
    parts = [part.strip() for part in term.split(":")] if isinstance(term, str) else []
    if len(parts) < 2 or len(set(parts)) < len(parts) or not set(parts) <= set(names):
        raise InputError(
            f"The interaction {term!r} is not understood. Join two or more of {listing(names)} "
            f'with colons, as in "{":".join(names[:2])}".'
        )
    return tuple(name for name in names if name in parts)
