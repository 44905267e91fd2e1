"""This module has `Settings`: all the sections together, filled in from a preset."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, model_validator
from pydantic.dataclasses import dataclass
from pydantic_core import ArgsKwargs

from ipmvole.data_schema.settings.model import PLAIN_MODEL, ModelSettings, implies_balance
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
from ipmvole.errors import IpmvoleWarning
from ipmvole.messages import quoted

FORMAT_VERSION = 3
_PRESET_SECTIONS = {name for preset in PRESETS.values() for name in preset.settings}
_STATED = "_stated"
"""This is the attribute in which a section remembers the settings that were given, and not
defaults."""


def _stated(section: object) -> dict[str, Any] | None:
    """Return the values that were given.

    A section built by hand is taken at its word, in all of them.
    """
    if dataclasses.is_dataclass(section) and not isinstance(section, type):
        values = dataclasses.asdict(section)
        section = {name: values[name] for name in getattr(section, _STATED, values)}
    if not isinstance(section, Mapping):
        return None
    return {name: value for name, value in section.items() if value is not None}


def _without_switches(model: Mapping[str, Any]) -> dict[str, Any]:
    """Interpret or refuse true and false where they would otherwise pass for the numbers
    1 and 0."""
    model = dict(model)
    if isinstance(model.get("overdispersion"), bool):
        model["overdispersion"] = "estimate" if model["overdispersion"] else 1.0
    for name in "mass_centre", "window", "window_factor", "mesh_cells":
        value = model.get(name)
        if bool in map(type, value if isinstance(value, list | tuple) else [value]):
            raise ValueError(f"model.{name} is {value!r}. Give a number")
    return model


def _comparable(model: ModelSettings, format_version: int) -> ModelSettings:
    """Refuse a transition from a phase to itself, or drop it from settings of format 1."""
    pairs = model.transitions or ()
    for label in (before for before, after in pairs if before == after):
        problem = f"model.transitions compares {quoted(label)} with itself"
        if format_version > 1:
            raise ValueError(f"{problem}. Name two phases, or delete that pair")
        warnings.warn(f"{problem}, so that pair is left out.", IpmvoleWarning, stacklevel=2)
        return dataclasses.replace(model, transitions=tuple(p for p in pairs if p[0] != p[1]))
    return model


@dataclass(frozen=True, config=STRICT, kw_only=True)
class Settings:
    """This holds every choice that shapes a result, as `load_settings` returns them.

    None means "decide from the data". The manual's page of settings lists them all, and this help
    adds the finer rules.

    Attributes:
        format_version: that of the file that was read. Settings are always written in the newest,
            with what an older one meant spelled out. Format 1 means one calendar for all sites,
            whole intervals, even effort and the plain model, and none of the later rules of
            identity. Formats 1 and 2 mean a fit that is conditioned on first capture, a default
            step that is the median of all intervals, the pooling of close sessions even if they
            are numbered, and phases that are derived by thresholds in steps.
        preset: a known layout. Your own settings beat a preset's, and a section that you build or
            replace by hand counts as yours in all its values.
        file: how the files are written. A byte-order mark beats `encoding`, and `decimal` matters
            only for values such as 1,234. A sessions file needs a workbook of its own.
        columns: the export's names. Their case, spaces and punctuation do not matter. A date
            without a day is the first of the month. A year alone tells apart sessions that start
            again each year, or is itself the session. If a file has several of the columns in a
            list, a blank in the first is filled from the next, and for `reproductive` any yes is
            yes.
        codes: what the values mean. For sex, stage and two lists of reproductive codes, "" also
            stands for a blank typed as a dash, a dot or NA, but not for "?" or "unknown". In a
            column of fates that is itself called "dead" or the like, yes means removed.
        trait: what `columns.mass` measures. It is taken as signed if its name or unit has the word
            log or ln, if `audit.mass_range` starts below zero, or if over 1% of the rows hold five
            or more different negative values.
        select: the sex and the rows to analyse.
        time: steps, calendars and effort. Calendar months are steps of 30.44 days, and the northern
            spring is March to May. `irregular="auto"` applies with two to six steps a year, no
            sessions file, and most intervals over 0.15 of a step from a whole number of steps. Only
            sessions within half a step are then pooled.
        tags: replaced tags. Chains of replacements are followed, and a file of them is looked for
            beside the settings file.
        audit: what to do about doubtful rows. "drop" leaves out the rows of the rarer species or
            site, the whole of an animal of two sexes, and a tag's rows from a doubtful return
            onwards. "blank" takes both masses of a jump. For a signed trait, three interquartile
            ranges count as a factor of e. Once you choose another action than the default, a
            warning about a common fault becomes a note.
        phases: their source, and the thresholds by which they are derived.
        model: the options of `fit`. For `overdispersion`, true means "estimate" and false means 1.
    """

    format_version: Literal[1, 2, 3] = dataclasses.field(default=3, compare=False)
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

    @model_validator(mode="wrap")
    @classmethod
    def _fill(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        values = dict(given.kwargs or {}) if isinstance(given, ArgsKwargs) else given
        if not isinstance(values, Mapping):
            return validate(given)
        values = dict(values)
        if values.get("format_version") == 1:
            for name, meant in (FORMAT_1_READING | {"model": PLAIN_MODEL}).items():
                if isinstance(section := values.get(name, {}), Mapping):
                    values[name] = {**meant, **section}
        phases = values.get("phases", {})
        if values.get("format_version") in (1, 2) and isinstance(phases, Mapping):
            values["phases"] = {"time_scale": "steps", **phases}
        if isinstance(values.get("model"), Mapping):
            values["model"] = _without_switches(values["model"])
        stated = {name: _stated(values.get(name, {})) for name in _PRESET_SECTIONS}
        for name, defaults in PRESETS.get(str(values.get("preset")), Preset()).settings.items():
            if (own := stated[name]) is not None:
                values[name] = {**defaults, **own}
        if isinstance(model := values.get("model", {}), Mapping) and (
            values.get("format_version") in (1, 2) or implies_balance(model)
        ):
            values["model"] = {"recruitment": "balance", **model}
        settings = validate(
            ArgsKwargs(given.args, values) if isinstance(given, ArgsKwargs) else values
        )
        object.__setattr__(settings, "model", _comparable(settings.model, settings.format_version))
        for name, own in stated.items():
            if getattr(settings, name) is not values.get(name):
                object.__setattr__(getattr(settings, name), _STATED, tuple(own or ()))
        return settings
