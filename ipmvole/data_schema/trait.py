"""A trait is the measure of size that a study follows, such as mass or length."""

from dataclasses import dataclass

from ipmvole.data_schema.settings.reading import TraitSettings


@dataclass(frozen=True)
class Trait:
    """This says what the columns called `mass` hold.

    Attributes:
        unit: "" if it has none, or none was given.
        signed: values of zero and below are real, as on a log scale.
        adult_from: the size from which a capture without a recorded stage is adult.
        defines_stage: nothing but `adult_from` tells adults from juveniles.
        tagged_from: where small animals are counted but not tagged, the size at which tagging
            begins. Nothing is known of the recapture of smaller ones.
    """

    name: str = "mass"
    unit: str = "g"
    signed: bool = False
    adult_from: float | None = None
    defines_stage: bool = False
    tagged_from: float | None = None

    @classmethod
    def of(cls, settings: TraitSettings) -> "Trait":
        """Describe the trait as far as the settings alone tell."""
        usual = "g" if settings.name.casefold() in ("mass", "body mass", "weight") else ""
        unit = usual if settings.unit is None else settings.unit
        return cls(settings.name, unit, bool(settings.signed), settings.adult_from)

    @property
    def label(self) -> str:
        """This is the label of an axis, such as "length (mm)"."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def is_mass(self) -> bool:
        """This says whether pregnancy adds to it, as it does not to a length."""
        return "mass" in self.name.casefold() or "weight" in self.name.casefold()

    @property
    def measured(self) -> str:
        """This is the verb for a sentence: "weighed" or "measured"."""
        return "weighed" if self.name == "mass" else "measured"

    def amount(self, value: float, form: str = "g") -> str:
        """Write a value for a sentence, such as "110 mm"."""
        return f"{value:{form}} {self.unit}".rstrip()

    def between(self, low: float, high: float) -> str:
        """Write a range for a sentence: "15-25 g", or "-1 to 2" where a dash could be a minus."""
        return f"{low:g}{'-' if low >= 0 else ' to '}{self.amount(high)}"
