"""`Settings`: all the sections together, filled in from a preset."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator
from pydantic.dataclasses import dataclass
from pydantic_core import ArgsKwargs

from ipmvole.data_schema.settings.model import PLAIN_MODEL, ModelSettings
from ipmvole.data_schema.settings.presets import PRESETS, Preset
from ipmvole.data_schema.settings.reading import (
    FORMAT_1_READING,
    STRICT,
    AuditSettings,
    Codes,
    Columns,
    FileSettings,
    PhaseSettings,
    Selection,
    TagSettings,
    TimeSettings,
    TraitSettings,
)

FORMAT_VERSION = 2


@dataclass(frozen=True, config=STRICT, kw_only=True)
class Settings:
    """Every choice that shapes a result. None means "decide from the data".

    `format_version` is that of the file that was read. An older one is migrated to the reading and
    the model that it meant, and settings are always written in the newest.
    """

    format_version: Literal[1, 2] = dataclasses.field(default=2, compare=False)
    preset: Literal["portal", "neon", "prairie-vole", "none"] | None = None
    file: FileSettings = Field(default_factory=FileSettings)
    columns: Columns = Field(default_factory=Columns)
    codes: Codes = Field(default_factory=Codes)
    trait: TraitSettings = Field(default_factory=TraitSettings)
    select: Selection = Field(default_factory=Selection)
    time: TimeSettings = Field(default_factory=TimeSettings)
    tags: TagSettings = Field(default_factory=TagSettings)
    audit: AuditSettings = Field(default_factory=AuditSettings)
    phases: PhaseSettings = Field(default_factory=PhaseSettings)
    model: ModelSettings = Field(default_factory=ModelSettings)

    @model_validator(mode="before")
    @classmethod
    def _fill(cls, given: Any) -> Any:
        values = dict(given.kwargs or {}) if isinstance(given, ArgsKwargs) else given
        if not isinstance(values, Mapping):
            return given
        values = dict(values)
        if values.get("format_version") == 1:
            for name, meant in (FORMAT_1_READING | {"model": PLAIN_MODEL}).items():
                if isinstance(section := values.get(name, {}), Mapping):
                    values[name] = {**meant, **section}
        for name, defaults in PRESETS.get(str(values.get("preset")), Preset()).settings.items():
            section = values.get(name, {})
            if dataclasses.is_dataclass(section) and not isinstance(section, type):
                section = dataclasses.asdict(section)
            if isinstance(section, Mapping):
                values[name] = {**defaults, **{k: v for k, v in section.items() if v is not None}}
        return ArgsKwargs(given.args, values) if isinstance(given, ArgsKwargs) else values
