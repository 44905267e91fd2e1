"""A `Fit` holds what an IPM needs to know of a regression, whichever library fitted it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias
from weakref import WeakSet

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.sampling import correlation_root

Result: TypeAlias = Any
"""A result is a fit of statsmodels or pyGAM. Neither has type annotations, and neither is imported.
"""
Columns = Mapping[str, np.ndarray]
"""Columns give, by variable, a number or a level for each row."""

RESIDUAL_SD = "residual SD"
# Sound fits stay below 10 or so. Separation takes it to thousands.
_SEPARATED = 100.0

FITS_IN_MEMORY: WeakSet["Fit"] = WeakSet()
"""These are all the fits in memory. While there is none, no model is searched for regressions."""


@dataclass(frozen=True)
class Variable:
    """A variable records a predictor's range in the data, or its levels if it is a category.

    Attributes:
        advice: what to tell a user who asks for another level.
    """

    low: float = -np.inf
    high: float = np.inf
    levels: tuple[object, ...] | None = None
    advice: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The mean of this regression is `inverse_link(encode(columns) @ estimate + offset)`.

    Attributes:
        label: what messages call it.
        columns: for a fit to an array, the variable in each column; None for the constant.
        unnamed: those variables have no names of the user's.
        linear: the variables that enter only as they are, alone or in products with others.
        extras: which of "offset", "exposure" and "weights" it was fitted with.
        ignored: which of those it was given, but the library did not use.
        mixed: whether it has random effects.
        groups: by the name that `at` knows it by, the levels of each grouping factor whose random
            effects can be asked for.
        aliases: other names for those factors.
        unreadable: the columns that have random effects which cannot be asked for; None if it is
            not known which those are.
        null_space: `[coefficient, direction]`, the combinations that the data leave open.
        sd, residual_df: the residual SD of a Gaussian fit, and its degrees of freedom.
        cluster_df: the degrees of freedom of the covariance, if it is clustered.
        left_out, caveats: what its intervals do not cover, and why they may be too narrow.
        cache: design matrices, which cost far more than the rest of a draw.
    """

    label: str
    names: list[str]
    estimate: Array
    covariance: Array
    encode: Callable[[Columns], Array]
    inverse_link: Callable[[Array], Array]
    variables: Mapping[str, Variable]
    columns: tuple[str | None, ...] = ()
    unnamed: bool = False
    linear: frozenset[str] = frozenset()
    extras: frozenset[str] = frozenset()
    ignored: frozenset[str] = frozenset()
    mixed: bool = False
    groups: Mapping[str, tuple[object, ...]] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    unreadable: frozenset[str] | None = None
    null_space: Array | None = None
    sd: float | None = None
    residual_df: float = np.inf
    cluster_df: float | None = None
    left_out: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    cache: dict[object, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        finite = np.isfinite(self.estimate).all() and np.isfinite(self.covariance).all()
        if not (finite and (np.diag(self.covariance) >= 0).all()):
            raise InputError(
                f"{self} has coefficients or standard errors that are not finite. Check it for "
                "missing values and separation, or simplify it."
            )
        if self.sd is not None and not (self.sd > 0 and self.residual_df > 0):
            raise InputError(f"{self} has no residual variation. It needs more data.")
        if self.cluster_df is not None and self.cluster_df < 1:
            raise InputError(f"{self} has a single cluster. Clustered errors need several.")
        FITS_IN_MEMORY.add(self)

    def __deepcopy__(self, _: object) -> "Fit":
        # A copied model's functions still call this one.
        return self

    def __str__(self) -> str:
        return f'The regression "{self.label}"'

    @cached_property
    def parameters(self) -> dict[str, float]:
        """Return the coefficients, and then any residual SD."""
        found = dict(zip(self.names, self.estimate.tolist(), strict=True))
        return found if self.sd is None else found | {RESIDUAL_SD: self.sd}

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        """Draw the parameters, as `[draw, parameter]`.

        Coefficients follow Student's t if their covariance rests on a residual SD or on clusters,
        with the degrees of freedom of that. Otherwise they are Normal.
        """

        def sd_ratios(df: float) -> Array:
            if np.isinf(df):
                return np.ones((count, 1))
            return np.sqrt(df / generator.chisquare(df, (count, 1)))

        errors = np.sqrt(np.diag(self.covariance))
        root = correlation_root(self.covariance) * errors
        noise = generator.standard_normal((count, errors.size)) @ root
        residual = sd_ratios(np.inf if self.sd is None else self.residual_df)
        noise *= residual if self.cluster_df is None else sd_ratios(self.cluster_df)
        if self.sd is None:
            return self.estimate + noise
        return np.hstack([self.estimate + noise, residual * self.sd])


def check_separation(
    label: str, design: Array, covariance: Array, names: list[str], sides: Array | None = None
) -> None:
    """Refuse a regression of probabilities or counts whose data show separation.

    Args:
        sides: for each row, -1 if its outcome is the least possible, 1 if the most, else 0.
    """
    variance = np.vecdot(design @ covariance, design).max()
    suspect = variance > 1 and sides is not None and _separable(design, sides)
    if suspect or not variance <= _SEPARATED**2:
        worst = names[int(np.nan_to_num(np.diag(covariance) * (design**2).max(axis=0)).argmax())]
        raise InputError(
            f'The regression "{label}" shows separation, most of all in "{worst}": for some '
            "sizes or groups every outcome is the same, so the coefficients have no finite "
            "estimate. Drop that term or merge groups, or give this rate as a number."
        )


def _separable(design: Array, sides: Array) -> bool:
    """Return whether the likelihood rises without end in some direction of the coefficients.

    An optimiser may stop on the way and report success, with standard errors that look possible.
    """
    from scipy.optimize import linprog

    scaled = design / np.abs(design).max(axis=0).clip(min=1e-300)
    extreme, inner = (sides[:, None] * scaled)[sides != 0], scaled[sides == 0]
    best = linprog(
        -extreme.sum(axis=0),
        A_ub=-extreme,
        b_ub=np.zeros(len(extreme)),
        A_eq=inner,
        b_eq=np.zeros(len(inner)),
        bounds=(-1, 1),
    )
    return best.fun is not None and best.fun < -1e-4


def unconverged(label: str) -> InputError:
    return InputError(
        f'The regression "{label}" did not converge. Fit it again with more iterations, rescaled '
        "predictors or fewer terms, and check it for separation."
    )
