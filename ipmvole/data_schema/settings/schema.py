"""`Settings`: all the sections together, filled in from a preset."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator
from pydantic.dataclasses import dataclass
from pydantic_core import ArgsKwargs

from ipmvole.data_schema.settings.model import PLAIN_MODEL, ModelSettings
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.reading import (
    STRICT,
    AuditSettings,
    Codes,
    Columns,
    FileSettings,
    PhaseSettings,
    Selection,
    TagSettings,
    TimeSettings,
)

FORMAT_VERSION = 2


@dataclass(frozen=True, config=STRICT, kw_only=True)
class Settings:
    """Every choice that shapes a result. None means "decide from the data".

    `format_version` is that of the file that was read. An older one is migrated to the model that
    it meant, and settings are always written in the newest.
    """

    format_version: Literal[1, 2] = dataclasses.field(default=2, compare=False)
    preset: Literal["portal", "neon", "prairie-vole", "none"] | None = None
    file: FileSettings = Field(default_factory=FileSettings)
    columns: Columns = Field(default_factory=Columns)
    codes: Codes = Field(default_factory=Codes)
    select: Selection = Field(default_factory=Selection)
    time: TimeSettings = Field(default_factory=TimeSettings)
    tags: TagSettings = Field(default_factory=TagSettings)
    audit: AuditSettings = Field(default_factory=AuditSettings)
    phases: PhaseSettings = Field(default_factory=PhaseSettings)
    model: ModelSettings = Field(default_factory=ModelSettings)

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, given: Any) -> Any:
        values = dict(given.kwargs or {}) if isinstance(given, ArgsKwargs) else given
        if not isinstance(values, Mapping) or values.get("format_version") != 1:
            return given
        if not isinstance(model := values.get("model", {}), Mapping):
            return given
        migrated = {**values, "model": {**PLAIN_MODEL, **model}}
        return ArgsKwargs(given.args, migrated) if isinstance(given, ArgsKwargs) else migrated

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        values = dict(given.kwargs or {}) if isinstance(given, ArgsKwargs) else given
        preset = PRESETS.get(str(values.get("preset"))) if isinstance(values, Mapping) else None
        if preset is None:
            return given
        values = dict(values)
        for name, defaults in preset.settings.items():
            section = values.get(name, {})
            if dataclasses.is_dataclass(section) and not isinstance(section, type):
                section = dataclasses.asdict(section)
            if isinstance(section, Mapping):
                values[name] = {**defaults, **{k: v for k, v in section.items() if v is not None}}
        return ArgsKwargs(given.args, values) if isinstance(given, ArgsKwargs) else values
