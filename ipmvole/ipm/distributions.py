"""These classes describe an individual's size at the next step, given its size now."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.functions import Kind, MassFunction, SizeDistribution
from ipmvole.ipm.solving.laws import Law, NormalLaw, SampleLaw, ScipyLaw
from ipmvole.ipm.solving.moments import Family
from ipmvole.messages import listing


@dataclass(frozen=True)
class Normal(SizeDistribution):
    """Size at the next step is Normal, with a mean and SD that may depend on size now.

    Each is a number, or a function of an array of sizes. The mean is that of the next size, and not
    of the gain; for a gain, see `Increment`.
    """

    mean: MassFunction
    sd: MassFunction

    def law(self, values: Mapping[str, Array]) -> Law:
        return NormalLaw(values["mean"], values["sd"])


@dataclass(frozen=True)
class Lognormal(SizeDistribution):
    """The natural logarithm of size at the next step is Normal, with this mean and SD."""

    log_mean: MassFunction
    log_sd: MassFunction

    def law(self, values: Mapping[str, Array]) -> Law:
        from scipy.stats import lognorm

        return ScipyLaw(lognorm, {"s": values["log_sd"], "scale": np.exp(values["log_mean"])})


@dataclass(frozen=True)
class Exponential(SizeDistribution):
    """Size at the next step is exponential from 0, with this mean, which is 1 over its rate."""

    mean: MassFunction

    def kind(self, parameter: str) -> Kind:
        return "sd"

    def law(self, values: Mapping[str, Array]) -> Law:
        from scipy.stats import expon

        return ScipyLaw(expon, {"scale": values["mean"]})


class Distribution(SizeDistribution):
    """Size at the next step follows any SciPy family: `Distribution(stats.gamma, a=4, scale=f)`.

    Args:
        family: the family itself, not a frozen distribution. A discrete one, such as
            `stats.poisson`, is always summed over cells by its distribution function.
        parameters: by SciPy's names, each a number or a function of size now.
    """

    def __init__(self, family: Family, /, **parameters: MassFunction) -> None:
        from scipy.stats import rv_continuous, rv_discrete

        given: object = family
        if not isinstance(given, rv_continuous | rv_discrete):
            raise InputError(
                f"The family is {family!r:.60}. Give one of scipy.stats without calling it, as in "
                "Distribution(scipy.stats.gamma, a=4, scale=lambda z: z / 4)."
            )
        shapes = (family.shapes or "").replace(",", " ").split()
        optional = ["loc", "scale"] if isinstance(given, rv_continuous) else ["loc"]
        if not (parameters and {*shapes} <= parameters.keys() <= {*shapes, *optional}):
            raise InputError(
                f'The family "{family.name}" was given {listing(parameters) or "no parameter"}. '
                f"It {f'needs {listing(shapes)}, and ' if shapes else ''}takes {listing(optional)}."
            )
        self._family = family
        self._parts = {name: parameters[name] for name in shapes + optional if name in parameters}

    @property
    def parts(self) -> Mapping[str, MassFunction]:
        return self._parts

    @property
    def form(self) -> str:
        return f"Distribution({self._family.name}, {', '.join(self._parts)})"

    def mapped(self, change: Callable[[MassFunction], MassFunction]) -> Self:
        return type(self)(self._family, **{name: change(f) for name, f in self._parts.items()})

    def law(self, values: Mapping[str, Array]) -> Law:
        return ScipyLaw(self._family, values)

    def __repr__(self) -> str:
        return self.form


@dataclass(frozen=True)
class Exactly(SizeDistribution):
    """Size at the next step is certain: a number, or a function of size now.

    A size between two midpoints of the mesh is shared between them, which keeps its mean.
    """

    size: MassFunction

    def law(self, values: Mapping[str, Array]) -> Law:
        return SampleLaw(np.zeros(1), values["size"])


@dataclass(frozen=True)
class Unchanged(SizeDistribution):
    """Size at the next step is the same as now, as for a dormant plant."""

    is_increment: ClassVar[bool] = True

    def law(self, values: Mapping[str, Array]) -> Law:
        return SampleLaw(np.zeros(1), np.zeros(1))


class Measured(SizeDistribution):
    """Size at the next step follows measured values: `Measured(seedlings["size"])`.

    Each value is shared between the two nearest midpoints of the mesh, which keeps their mean. The
    values are taken as known, and add nothing to the intervals.

    Args:
        values: the sizes that were measured.
        mean, sd: if given, the values are shifted and scaled to have these, each a number or a
            function of size now. `Measured(fit.resid, mean=growth.mean)` is growth with the
            residuals of a regression in place of a Normal distribution.
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        mean: MassFunction | None = None,
        sd: MassFunction | None = None,
    ) -> None:
        try:
            sizes = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            sizes = np.array([])
        if sizes.ndim != 1 or not sizes.size:
            raise InputError(f"The measured values are {values!r:.60}. Give a list of numbers.")
        if missing := np.count_nonzero(~np.isfinite(sizes)):
            raise InputError(
                f"{missing} of the {sizes.size} measured values are missing or infinite. Leave "
                "them out, for example with .dropna()."
            )
        if np.ptp(sizes) == 0:
            raise InputError(f"Every measured value is {sizes[0]:g}. Give Exactly({sizes[0]:g}).")
        self._standardised = np.sort(sizes - sizes.mean()) / sizes.std()
        self._parts = {
            "mean": float(sizes.mean()) if mean is None else mean,
            "sd": float(sizes.std()) if sd is None else sd,
        }

    @property
    def parts(self) -> Mapping[str, MassFunction]:
        return self._parts

    def mapped(self, change: Callable[[MassFunction], MassFunction]) -> Self:
        changed = copy(self)
        changed._parts = {name: change(part) for name, part in self._parts.items()}
        return changed

    def law(self, values: Mapping[str, Array]) -> Law:
        return SampleLaw(self._standardised, values["mean"], values["sd"])

    def __repr__(self) -> str:
        return f"Measured({self._standardised.size} values)"


@dataclass(frozen=True)
class Increment(SizeDistribution):
    """Size at the next step is size now plus a gain with this distribution.

    Tables and figures still show the mean size at the next step, and not the gain.
    """

    gain: SizeDistribution

    is_increment: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.gain, SizeDistribution) or self.gain.is_increment:
            raise InputError(
                f"The gain is {self.gain!r:.60}. Give its distribution: Increment(Normal(2, 0.5))."
            )

    @property
    def parts(self) -> Mapping[str, MassFunction]:
        return self.gain.parts

    @property
    def form(self) -> str:
        return self.gain.form

    def kind(self, parameter: str) -> Kind:
        return self.gain.kind(parameter)

    def mapped(self, change: Callable[[MassFunction], MassFunction]) -> Self:
        return type(self)(self.gain.mapped(change))

    def law(self, values: Mapping[str, Array]) -> Law:
        return self.gain.law(values)
