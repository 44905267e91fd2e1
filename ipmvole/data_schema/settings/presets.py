"""A preset holds the settings for reading a well-known layout of export."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Preset:
    """This is a layout.

    Attributes:
        signature: columns that identify it, each as the spellings it may have.
        columns: the spellings to look for, best first. A column that is absent is done without.
        settings: values for the settings that the user leaves unset.
        session_columns: our name for each special column of its sessions file.
        field_tag: where the id is a cleaned one, the column that shows if there was a tag at all.
        sites: the columns of what is trapped on its own dates. Unless the calendar is pooled,
            they come before the site in `columns`.
        region: the column of places that are too far apart to share a population.
        full_traps: in a separate table of traps, the statuses whose animals are in the captures.
        female_columns: the columns of a female's reproductive state, with that of pregnancy first.
        female_codes: the codes in them, which add to the lists under `settings`.
    """

    signature: tuple[tuple[str, ...], ...] = ()
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    session_columns: Mapping[str, str] = field(default_factory=dict)
    field_tag: str | None = None
    sites: tuple[str, ...] = ()
    region: str | None = None
    full_traps: tuple[str, ...] = ()
    female_columns: tuple[str, ...] = ()
    female_codes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


PRESETS = {
    "none": Preset(
        sites=(
            *("site", "siteID", "grid", "gridID", "plot", "plotID"),
            *("enclosure", "trapline", "transect", "reach"),
        )
    ),
    "portal": Preset(
        signature=(("period",), ("wgt",), ("tag",), ("testes",), ("yr", "year"), ("species",)),
        columns={
            "id": ("id", "tag"),
            "year": ("yr", "year"),
            "month": ("mo", "month"),
            "day": ("dy", "day"),
            "session": ("period",),
            "mass": ("wgt",),
            "reproductive": ("testes",),
            "fate": ("note5",),
            "new": ("note2",),
            "status": ("note1",),
            "previous_id": ("prevrt",),
        },
        settings={
            "codes": {
                "missing_id": ("0", "-1"),
                "reproductive": ("S",),
                "mature": ("R",),
                "removed": ("R", "D"),
                "new": ("*",),
                "not_trapped": ("4",),
            },
            "audit": {"negative_session": "drop"},
        },
        field_tag="tag",
        sites=("plot",),
        female_columns=("pregnant", "lactation", "nipples"),
        # Pregnant; lactating; and nipples that are enlarged, swollen or both.
        female_codes={"reproductive": ("P", "L", "E", "S", "B"), "pregnant": ("P",)},
    ),
    "neon": Preset(
        signature=(("tagID", "individualID"), ("collectDate", "date"), ("taxonID",), ("weight",)),
        columns={
            "id": ("tagID", "individualID"),
            "date": ("collectDate", "date"),
            "session": ("eventID",),
            "mass": ("weight",),
            "reproductive": ("testes",),
            "stage": ("lifeStage",),
            "species": ("taxonID",),
            "site": ("siteID",),
            "new": ("recapture",),
            "status": ("trapStatus",),
            "previous_id": ("replacedTag",),
        },
        settings={
            "codes": {
                "removed": ("dead",),
                "new": ("N",),
                "not_trapped": ("0", "1", "0 - no data", "1 - trap not set"),
            }
        },
        sites=("plotID",),
        region="siteID",
        female_columns=("pregnancyStatus", "nipples"),
        full_traps=("4", "5", "4 - more than 1 capture in one trap", "5 - capture"),
    ),
    "prairie-vole": Preset(
        signature=(("Session",), ("Phase",), ("id",), ("mass",), ("stage",), ("repro",)),
        columns={"reproductive": ("repro",)},
        settings={
            "codes": {"reproductive": ("2",), "non_reproductive": ("1", "4")},
            "time": {"steps_from": "sessions"},
            "model": {"recruitment": "window", "selection": "none"},
        },
        session_columns={
            "caught": "Captured_individuals",
            "recruits": "Captured_male_juveniles",
            "parents": "Captured_breeding_males",
            "recruit_mass": "Average_juveniles_mass_(t+1)",
            "parent_mass": "Average_breeding_male_mass_(t)",
        },
    ),
}
