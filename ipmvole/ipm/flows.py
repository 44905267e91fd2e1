"""The ways in which the members of one state give rise to those of another."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError

_EXAMPLE = "lambda r: r.survival * (1 - r.maturation)"


class RateValues:
    """What a flow's function is given: each rate's values, as `r.name` or `r["name"]`."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self.__values = values

    def __getitem__(self, name: str) -> Array:
        return self.__values[name]

    def __getattr__(self, name: str) -> Array:
        return self.__values[name]


@dataclass(frozen=True)
class Flow:
    """What `Survive` and `Reproduce` share. `uses` names the rates that `rate` reads."""

    source: str
    target: str
    rate: Callable[[RateValues], Array | float]
    size: str | None = None
    uses: tuple[str, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.size, str | None):
            raise InputError(f'{self}: size is {self.size!r:.60}. Give a name, such as "growth".')
        object.__setattr__(self, "uses", self._rates_read())

    def __str__(self) -> str:
        return f'{type(self).__name__}("{self.source}", "{self.target}")'

    def amount(self, values: Mapping[str, Array]) -> Array:
        """Arrivals per member of the source, in whatever shape the values broadcast to."""
        return np.asarray(self.rate(RateValues(values)), dtype=float)

    def _rates_read(self) -> tuple[str, ...]:
        """Try the function on made-up values, together and one by one.

        Composites pass it many cells and phases at once, so it must treat each value alone.
        """
        generator = np.random.default_rng(0)
        trial: dict[str, Array] = defaultdict(lambda: generator.uniform(0.1, 0.9, 3))
        remedy = f"Give arithmetic on named rates, value by value, such as {_EXAMPLE}."
        try:
            with np.errstate(all="ignore"):
                together = np.broadcast_to(self.amount(trial), 3)
                alone = [
                    self.amount({name: values[[cell]] for name, values in trial.items()}).item()
                    for cell in range(3)
                ]
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            raise InputError(f"{self}: its function failed ({error}). {remedy}") from error
        if not np.allclose(together, alone, equal_nan=True):
            raise InputError(f"{self}: its function mixes the values of several cells. {remedy}")
        return tuple(trial)


class Survive(Flow):
    """Members of `source` that are alive, and in `target`, at the next step.

    Attributes:
        rate: the probability of that, from the named rates: `lambda r: r.Sj * r.M`.
        size: the name of the distribution of the trait on arrival; None if `target` has no trait.
    """


class Reproduce(Flow):
    """New members of `target` at the next step, born of those in `source`.

    Attributes:
        rate: their number per parent, from the named rates: `lambda r: r.R * r.F`.
        size: the name of the distribution of the trait on arrival; None if `target` has no trait.
    """
