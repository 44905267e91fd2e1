"""The article's seven vital rates."""

from collections.abc import Iterator
from dataclasses import dataclass

from ipmvole.errors import InputError
from ipmvole.ipm.functions import MassFunction, Normal, Rates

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


@dataclass(frozen=True, kw_only=True)
class VitalRates(Rates):
    """The seven functions of one phase, each a number or a function of an array of masses.

    They can be read by label too, as in `rates["Sj"]`.

    Attributes:
        juvenile_survival: Sj, the probability that a juvenile lives to the next step.
        adult_survival: Sa, the same for an adult.
        growth: G, a survivor's mass at the next step (not its gain), for both stages.
        maturation: M, the probability that a surviving juvenile is an adult at the next step.
        reproduction: R, the probability that an adult is reproductive.
        fecundity: F, recruits at the next step per reproductive adult.
        recruit_mass: D, the mass of a recruit, given that of its parent.
    """

    juvenile_survival: MassFunction
    adult_survival: MassFunction
    growth: Normal
    maturation: MassFunction
    reproduction: MassFunction
    fecundity: MassFunction
    recruit_mass: Normal

    def __post_init__(self) -> None:
        for name in ("growth", "recruit_mass"):
            if not isinstance(getattr(self, name), Normal):
                raise InputError(
                    f"{name} is {getattr(self, name)!r}. It is a distribution of masses: "
                    "give Normal(mean, sd)."
                )

    def __getitem__(self, label: str) -> MassFunction | Normal:
        return getattr(self, FUNCTIONS[label])

    def __iter__(self) -> Iterator[str]:
        return iter(FUNCTIONS)

    def __len__(self) -> int:
        return len(FUNCTIONS)
