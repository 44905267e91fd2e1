"""A law is a distribution of size whose parameters have been evaluated for each cell of origin."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.solving.moments import Family, mean_and_variance

_QUARTILES_APART = 1.349


class Law(Protocol):
    """The methods of a law take sizes as a column, and return values as `[size, from]`."""

    @property
    def discrete(self) -> bool: ...

    def log_density(self, sizes: Array) -> Array: ...

    def below(self, sizes: Array) -> Array: ...

    def above(self, sizes: Array) -> Array: ...

    def moments(self) -> tuple[Array, Array]: ...

    def shifted(self, by: Array) -> "Law": ...


@dataclass(eq=False)
class NormalLaw:
    """The Normal law is written out here, because scipy.stats is slow to load and to call."""

    mean: Array
    sd: Array
    discrete = False

    def log_density(self, sizes: Array) -> Array:
        return -0.5 * ((sizes - self.mean) / self.sd) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def below(self, sizes: Array) -> Array:
        from scipy.special import ndtr

        return ndtr((sizes - self.mean) / self.sd)

    def above(self, sizes: Array) -> Array:
        return NormalLaw(-self.mean, self.sd).below(-sizes)

    def moments(self) -> tuple[Array, Array]:
        return self.mean, self.sd

    def shifted(self, by: Array) -> "NormalLaw":
        return NormalLaw(self.mean + by, self.sd)


@dataclass(frozen=True, eq=False)
class ScipyLaw:
    """This law is one of SciPy's families, with parameters that are `[from]`."""

    family: Family
    parameters: Mapping[str, Array]

    @property
    def discrete(self) -> bool:
        return hasattr(self.family, "pmf")

    def log_density(self, sizes: Array) -> Array:
        return self.family.logpdf(sizes, **self.parameters)

    def below(self, sizes: Array) -> Array:
        return self.family.cdf(self._whole(sizes), **self._placed)

    def above(self, sizes: Array) -> Array:
        return self.family.sf(self._whole(sizes), **self._placed)

    def _whole(self, sizes: Array) -> Array:
        """Round sizes down for a discrete family, some of which have no distribution function
        between whole numbers.
        """
        return np.floor(sizes - self.parameters.get("loc", 0)) if self.discrete else sizes

    @property
    def _placed(self) -> Mapping[str, Array | int]:
        return {**self.parameters, "loc": 0} if self.discrete else self.parameters

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and SD. Where they do not exist, the median and the scaled interquartile
        range stand in.
        """
        mean, variance = mean_and_variance(self.family, self.parameters)
        if np.isfinite(mean).all() and np.isfinite(variance).all():
            return mean, np.sqrt(variance)
        low, median, high = self.family.ppf([[0.25], [0.5], [0.75]], **self.parameters)
        return (
            np.where(np.isfinite(mean), mean, median),
            np.where(np.isfinite(variance), np.sqrt(variance), (high - low) / _QUARTILES_APART),
        )

    def support(self) -> Array:
        """Return the least and the greatest possible size, as `[end, from]`."""
        return np.array(np.broadcast_arrays(*self.family.support(**self.parameters)))

    def shifted(self, by: Array) -> "ScipyLaw":
        return ScipyLaw(self.family, {**self.parameters, "loc": self.parameters.get("loc", 0) + by})


@dataclass(frozen=True, eq=False)
class SampleLaw:
    """This law gives the sizes `location + scale * values` equal probabilities.

    Attributes:
        values: `[value]`, in increasing order. A size that is certain has a single one.
        location, scale: `[from]`.
    """

    values: Array
    location: Array
    scale: Array | float = 1.0
    discrete = True

    def log_density(self, sizes: Array) -> Array:
        raise TypeError("A sample of sizes has no density.")

    def below(self, sizes: Array) -> Array:
        # The allowance for rounding keeps a size on the upper limit of a mesh inside it.
        standard = (sizes - self.location) / self.scale + 1e-12
        return np.searchsorted(self.values, standard, side="right") / self.values.size

    def above(self, sizes: Array) -> Array:
        return 1 - self.below(sizes)

    def moments(self) -> tuple[Array, Array]:
        mean = self.location + self.scale * self.values.mean()
        return mean, np.zeros(mean.shape) + self.scale * self.values.std()

    def shifted(self, by: Array) -> "SampleLaw":
        return replace(self, location=self.location + by)
