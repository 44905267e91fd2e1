"""Labels and sentences learn here what a result is about."""

from dataclasses import dataclass

import pandas as pd

from ipmvole.ipm.functions import plural


@dataclass(frozen=True)
class Subject:
    """A subject names the trait, and the limits that go with the rates.

    The default is mass in grams.

    Attributes:
        part_of_year: the months that the rates rest on, unless they are all twelve.
        tagged_from: the size below which animals were counted but not tagged.
        defines_stage: size alone tells adults from juveniles, so there is no M.
        treatments: each site or group kept one phase throughout, so phases are not periods.
        groups: those treatments are groups of animals.
    """

    name: str = "mass"
    unit: str = "g"
    part_of_year: str | None = None
    tagged_from: float | None = None
    defines_stage: bool = False
    treatments: bool = False
    groups: bool = False

    @classmethod
    def of(cls, model: object) -> "Subject":
        """Read the subject of a model.

        Any model names its trait, but only a fitted one knows the rest.
        """
        if (trait := getattr(model, "trait", None)) is None:
            return cls(
                getattr(model, "trait_name", cls.name), getattr(model, "trait_unit", cls.unit)
            )
        sites: pd.DataFrame | None = getattr(model, "site_sessions", None)
        groups = sites is not None and "group" in sites
        treatments = groups or (
            sites is not None
            and sites["phase"].nunique() > 1
            and sites.groupby("site")["phase"].nunique().max() == 1
        )
        months = getattr(model, "part_of_year", None)
        limits = months, trait.tagged_from, trait.defines_stage
        return cls(trait.name, trait.unit, *limits, bool(treatments), groups)

    @property
    def plural(self) -> str:
        return plural(self.name)

    @property
    def suffix(self) -> str:
        """Return the unit as it follows a value of the trait, with a space before it."""
        return f" {self.unit}" if self.unit else ""

    @property
    def axis(self) -> str:
        """Return the label for an axis of the trait, such as "Length (mm)"."""
        return self.in_unit(self.name[:1].upper() + self.name[1:])

    def in_unit(self, label: str) -> str:
        return f"{label} ({self.unit})" if self.unit else label

    def in_months(self, label: str) -> str:
        return f"{label} for {self.part_of_year}" if self.part_of_year else label

    @property
    def months_remark(self) -> str:
        return f"The rates rest on {self.part_of_year} only." if self.part_of_year else ""

    @property
    def fecundity_remark(self) -> str:
        if self.tagged_from is None:
            return ""
        return f"F rests on the recapture of animals of {self.tagged_from:g}{self.suffix} and more."

    def limited(self, remark: str = "") -> str:
        """Return the remark, followed by those that go wherever the rates are shown."""
        return " ".join(filter(None, [remark, self.months_remark, self.fecundity_remark]))
