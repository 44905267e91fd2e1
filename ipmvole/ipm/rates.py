"""The article's seven vital rates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ipmvole.errors import InputError
from ipmvole.ipm.functions import MassFunction, Rate, Rates, SizeDistribution

FUNCTIONS = {
    "Sj": "juvenile_survival",
    "Sa": "adult_survival",
    "G": "growth",
    "M": "maturation",
    "R": "reproduction",
    "F": "fecundity",
    "D": "recruit_mass",
}
"""The label of each function in tables and figures, and its name in code."""
_WITHOUT_M = tuple(label for label in FUNCTIONS if label != "M")


@dataclass(frozen=True)
class FromSize:
    """In place of a rate of maturation: a juvenile is adult as soon as it grows to this size."""

    size: float


@dataclass(frozen=True, kw_only=True)
class VitalRates(Rates):
    """The seven functions of one phase, each a number or a function of an array of masses.

    They can be read by label too, as in `rates["Sj"]`.

    Attributes:
        juvenile_survival: Sj, the probability that a juvenile lives to the next step.
        adult_survival: Sa, the same for an adult.
        growth: G, a survivor's mass at the next step (not its gain), for both stages.
        maturation: M, the probability that a surviving juvenile is an adult at the next step.
            A model fitted where size alone defines stage holds that size here, and has no M.
        reproduction: R, the probability that an adult is reproductive.
        fecundity: F, recruits at the next step per reproductive adult.
        recruit_mass: D, the mass of a recruit, given that of its parent.
    """

    juvenile_survival: MassFunction
    adult_survival: MassFunction
    growth: SizeDistribution
    maturation: MassFunction | FromSize
    reproduction: MassFunction
    fecundity: MassFunction
    recruit_mass: SizeDistribution

    def __post_init__(self) -> None:
        for name in ("growth", "recruit_mass"):
            if not isinstance(getattr(self, name), SizeDistribution):
                raise InputError(
                    f"{name} is {getattr(self, name)!r}. It is a distribution of masses: "
                    "give Normal(mean, sd)."
                )

    @property
    def adult_from(self) -> float | None:
        """The size that defines an adult, if one does."""
        return self.maturation.size if isinstance(self.maturation, FromSize) else None

    def with_labelled(self, rates: Rates) -> "VitalRates":
        """A copy with these rates, given by label."""
        named: dict[str, Any] = {FUNCTIONS[label]: rate for label, rate in rates.items()}
        return replace(self, **named)

    def __getitem__(self, label: str) -> Rate:
        if isinstance(rate := getattr(self, FUNCTIONS[label]), FromSize):
            raise KeyError(label)
        return rate

    def __iter__(self) -> Iterator[str]:
        return iter(FUNCTIONS if self.adult_from is None else _WITHOUT_M)

    def __len__(self) -> int:
        return len(FUNCTIONS) - (self.adult_from is not None)
