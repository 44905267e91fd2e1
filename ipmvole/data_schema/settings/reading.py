"""Define the sections of the settings that concern reading. docs/settings.md explains each one."""

import codecs
from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.dataclasses import dataclass

from ipmvole.messages import quoted
from ipmvole.tables.text import as_text, code_key

STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)


def _as_codes(value: Any) -> Any:
    """Let `2` and `"SV"` stand for `["2"]` and `["SV"]`."""
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(as_text(item) if isinstance(item, int | float) else item for item in values)


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Give a number")
    return value


def _known_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
    except LookupError:
        raise ValueError('Give an encoding such as "utf-8", "cp1250" or "mac-roman"') from None
    return name


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_codes)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Column = str | tuple[str, ...] | None


@dataclass(frozen=True, config=STRICT, kw_only=True)
class FileSettings:
    sheet: Annotated[Texts, Field(min_length=1)] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    delimiter: Annotated[str, Field(pattern='^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True, config=STRICT, kw_only=True)
class Columns:
    """This holds the export's name for each column: None to look for it, "" to do without it.

    `group` is never looked for, and nor is `pregnant`, except by a known layout.
    """

    id: Column = None
    date: Column = None
    year: Column = None
    month: Column = None
    day: Column = None
    time: Column = None
    session: Column = None
    mass: Column = None
    sex: Column = None
    reproductive: Column = None
    stage: Column = None
    phase: Column = None
    species: Column = None
    site: Column = None
    fate: Column = None
    new: Column = None
    status: Column = None
    effort: Column = None
    previous_id: Column = None
    other_ids: Texts = ()
    pregnant: Column = None
    group: Column = None


@dataclass(frozen=True, config=STRICT, kw_only=True)
class Codes:
    """This says what the values in those columns mean: None for the usual words."""

    missing: Texts | None = None
    missing_id: Texts | None = None
    missing_mass: Texts | None = None
    male: Texts | None = None
    female: Texts | None = None
    juvenile: Texts | None = None
    adult: Texts | None = None
    reproductive: Texts | None = None
    non_reproductive: Texts | None = None
    removed: Texts | None = None
    new: Texts | None = None
    not_trapped: Texts | None = None
    mature: Texts | None = None
    added: Texts | None = None
    pregnant: Texts | None = None

    @model_validator(mode="after")
    def _one_meaning_each(self) -> Self:
        for names in (
            "male female",
            "juvenile adult",
            "reproductive non_reproductive",
            "removed added",
        ):
            for one, other in combinations(names.split(), 2):
                keys = {code_key(code) for code in getattr(self, one) or ()}
                for code in getattr(self, other) or ():
                    if code_key(code) in keys:
                        raise ValueError(
                            f"{quoted(code)} is under both {one} and {other}. Keep it under one"
                        )
        return self


@dataclass(frozen=True, config=STRICT, kw_only=True)
class Selection:
    sex: Literal["male", "female", "both"] = "male"
    where: dict[str, Annotated[Texts, Field(min_length=1)]] = Field(default_factory=dict)


@dataclass(frozen=True, config=STRICT, kw_only=True)
class TimeSettings:
    step_days: Annotated[Number, Field(ge=1, le=40_000)] | None = None
    max_gap_steps: Annotated[Whole, Field(ge=1)] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    night_gap_days: Annotated[Whole, Field(ge=0, le=366)] = 3
    steps_from: Literal["dates", "sessions"] | None = None
    hemisphere: Literal["north", "south"] = "north"
    calendar: Literal["sites", "pooled"] = "sites"
    intervals: Literal["exact", "whole"] = "exact"
    irregular: Literal["auto"] | bool = "auto"
    effort: Literal["auto", "column", "traps", "nights", "none"] = "auto"
    sessions_restart: bool | None = None
    pool_sessions: bool | None = None

    @property
    def first_month(self) -> int:
        """Return the month in which a year begins, which is in winter."""
        return 1 if self.hemisphere == "north" else 7


@dataclass(frozen=True, config=STRICT, kw_only=True)
class TraitSettings:
    """This says what the column that `columns.mass` names is a measure of."""

    name: Annotated[str, Field(min_length=1, max_length=40)] = "mass"
    unit: Annotated[str, Field(max_length=20)] | None = None
    adult_from: Number | None = None
    signed: bool | None = None


@dataclass(frozen=True, config=STRICT, kw_only=True)
class TagSettings:
    replaced: dict[str, str] = Field(default_factory=dict)
    look_alikes: bool = True


@dataclass(frozen=True, config=STRICT, kw_only=True)
class AuditSettings:
    """These settings say what to do about each kind of doubtful record. "flag" changes nothing."""

    no_tag: Literal["count", "drop"] = "count"
    no_tag_or_mass: Literal["count", "drop"] = "count"
    below_tagging: Literal["count", "flag"] = "count"
    ruined_tag: Literal["count", "drop", "flag"] = "count"
    similar_tags: Literal["flag", "merge"] = "flag"
    two_species: Literal["auto", "split", "majority", "drop"] = "auto"
    two_sexes: Literal["majority", "drop"] = "majority"
    two_sites: Literal["auto", "flag", "split", "drop"] = "auto"
    two_animals: Literal["split", "flag"] = "split"
    after_death: Literal["split", "flag", "drop"] = "split"
    long_gap: Literal["split", "flag", "drop"] = "split"
    new_twice: Literal["auto", "flag", "split", "drop"] = "auto"
    impossible_mass: Literal["blank", "flag", "stop"] = "blank"
    mass_range: tuple[Number, Number] | None = None
    mass_jump: Literal["flag", "blank"] = "flag"
    mass_jump_ratio: Annotated[Number, Field(gt=1)] = 1.6
    missing_code: Literal["blank", "flag"] = "blank"
    stray_date: Literal["stop", "drop", "flag"] = "stop"
    far_date: Literal["flag", "drop"] = "flag"
    far_date_days: Annotated[Number, Field(gt=0)] = 21.0
    negative_session: Literal["keep", "drop"] | None = None
    uneven_interval: Literal["flag", "stop"] = "flag"
    uneven_interval_steps: Share = 0.35

    @model_validator(mode="after")
    def _ordered_range(self) -> Self:
        if self.mass_range and not self.mass_range[0] < self.mass_range[1]:
            raise ValueError("mass_range is the least and the greatest possible value, in order")
        return self


@dataclass(frozen=True, config=STRICT, kw_only=True)
class PhaseSettings:
    source: Literal["given", "counts", "year", "season", "site", "group"] = "given"
    rounds: Annotated[Whole, Field(ge=1, le=1000)] = 30
    response_sd: Annotated[Number, Field(ge=0.3, le=50)] = 1.3
    prominence: Annotated[Number, Field(ge=0)] = 0.8
    noise: Annotated[Number, Field(ge=0)] = 3.0
    distance: Annotated[Whole, Field(ge=1)] = 4
    dip: Share = 0.6
    increase_start: Share = 0.06
    decline_end: Share = 0.15
    peak_level: Share = 0.75
    thin: Literal["merge", "keep"] = "merge"
    whole_years: Literal["auto"] | bool = "auto"
    time_scale: Literal["auto", "steps"] = "auto"

    @property
    def in_steps(self) -> bool:
        """This says whether `derive_phases` is asked for, outright or by a setting that only it
        has.
        """
        names = "time_scale", "rounds", "response_sd", "prominence", "distance", "whole_years"
        usual = PhaseSettings()
        return any(getattr(self, name) != getattr(usual, name) for name in names)


FORMAT_1_READING: dict[str, dict[str, Any]] = {
    "columns": {"previous_id": ""},
    "codes": {"mature": ()},
    "tags": {"look_alikes": False},
    "time": {
        "calendar": "pooled",
        "intervals": "whole",
        "effort": "none",
        "sessions_restart": False,
    },
    "trait": {"signed": False},
    "audit": {
        "no_tag_or_mass": "drop",
        "below_tagging": "flag",
        "two_species": "split",
        "two_sites": "flag",
        "two_animals": "flag",
        "new_twice": "flag",
    },
    "phases": {"thin": "keep", "whole_years": False},
}
"""How a settings file of format 1 has its records read."""
