"""The settings of a study: loading, checking and writing them."""

import dataclasses
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_type_hints

import tomli_w
from pydantic import Field, TypeAdapter, ValidationError, model_validator
from pydantic.dataclasses import dataclass
from pydantic_core import ArgsKwargs

from ipmvole.data_schema.settings.model import ModelSettings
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
from ipmvole.data_schema.settings.replaced_tags import read_replaced_tags
from ipmvole.errors import InputError
from ipmvole.messages import listing, nearest, quoted
from ipmvole.tables.delimited import detect_encoding

FORMAT_VERSION = 1
_MAX_SETTINGS_BYTES = 20_000_000


@dataclass(frozen=True, config=STRICT, kw_only=True)
class Settings:
    """Every choice that shapes a result. None means "decide from the data"."""

    format_version: Literal[1] = 1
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


Config = str | os.PathLike[str] | Mapping[str, Any] | Settings | None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        if not path.is_file() or path.stat().st_size > _MAX_SETTINGS_BYTES:
            raise InputError(f"{path}: there is no settings file there. Check the path.")
        data, encoding = path.read_bytes(), detect_encoding(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    try:
        text = data.decode(encoding)
    except UnicodeError:
        text = data.decode("cp1252", errors="replace")
    try:
        return tomllib.loads("\n".join(text.splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name}: this is not valid TOML: {error}. Text needs straight quotes, as in "
            'id = "TOE", and a list needs brackets, as in male = ["M"].'
        ) from error


def _names(section: Any, prefix: str = "") -> list[str]:
    """The dotted name of every section and setting."""
    hints = get_type_hints(section)
    names = []
    for field in dataclasses.fields(section):
        names.append(prefix + field.name)
        if dataclasses.is_dataclass(hints[field.name]):
            names += _names(hints[field.name], f"{prefix}{field.name}.")
    return names


def _unknown(place: str, key: str, names: list[str]) -> str:
    prefix = place.removesuffix(key)
    siblings = [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
    siblings = [name for name in siblings if "." not in name]
    homes = {name.rpartition(".")[2]: name for name in reversed(names)}
    close = None if key in homes else nearest(key, siblings)
    guess = prefix + close if close else homes.get(nearest(key, homes, cutoff=0.75) or "")
    if guess is not None:
        return f"{quoted(place)} is not a setting. Did you mean {quoted(guess)}?"
    return f"{quoted(place)} is not a setting. Those there are {listing(siblings, 30)}."


def _explain(error: ValidationError) -> str:
    names = _names(Settings)
    problems: dict[str, str] = {}
    for item in error.errors():
        parts = [str(part) for part in item["loc"]]
        place = ".".join(parts)
        if item["type"] in ("unexpected_keyword_argument", "extra_forbidden"):
            problems[place] = _unknown(place, parts[-1], names)
            continue
        while parts and ".".join(parts) not in names:
            parts.pop()
        place = ".".join(parts)
        advice = item["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        if item["type"].startswith("dataclass"):
            advice = f"It should be a section, [{place}]"
        advice = advice.replace("a valid tuple", "a list").replace("a valid string", "in quotes")
        value = "" if isinstance(item["input"], dict) else f" is {item['input']!r:.60}"
        problems.setdefault(place, f"{place}{value}. {advice}." if value else f"{place}: {advice}.")
    return " ".join(problems.values())


def _chosen(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _chosen(value, defaults.get(name, {})) if isinstance(value, dict) else value
        for name, value in values.items()
        if value != defaults.get(name)
    }


def load_settings(config: Config = None, *, preset: str | None = None) -> Settings:
    """Settings from a TOML file, a nested dict or a Settings. `preset` applies if none is named."""
    source, folder = "Settings", Path()
    if isinstance(config, Settings):
        if config.preset is not None or preset is None:
            return config
        values = _chosen(settings_to_dict(config), settings_to_dict(Settings()))
    elif isinstance(config, str | os.PathLike):
        source, folder = Path(config).name, Path(config).parent
        values = _read_toml(Path(config))
    elif config is None or isinstance(config, Mapping):
        values = dict(config or {})
    else:
        raise InputError(f"config is a path, a dict or a Settings, not a {type(config).__name__}.")
    version = values.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has format_version {version}, from a newer ipmvole; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade ipmvole."
        )
    if values.get("preset") is None:
        values["preset"] = preset
    tags = values.get("tags")
    if isinstance(tags, Mapping) and not isinstance(tags.get("replaced", {}), Mapping):
        values["tags"] = {**tags, "replaced": read_replaced_tags(tags["replaced"], folder)}
    try:
        return TypeAdapter(Settings).validate_python(values)
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error)}") from None


def settings_to_dict(settings: Settings) -> dict[str, Any]:
    """Plain values that JSON can hold and `load_settings` reads back."""
    return dict(json.loads(json.dumps(dataclasses.asdict(settings))))


def _toml_lines(values: dict[str, Any], path: str = "") -> list[str]:
    lines = [f"\n[{path}]"] if path else []
    for name, value in values.items():
        if value is None:
            lines.append(f"# {name}: not set")
        elif isinstance(value, list):
            # JSON's lists are TOML's, on one line, except that TOML forbids a bare DEL.
            items = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
            lines.append(tomli_w.dumps({name: 0}).removesuffix("0\n") + items)
        elif not isinstance(value, dict):
            lines.append(tomli_w.dumps({name: value}).rstrip("\n"))
    for name, value in values.items():
        if isinstance(value, dict):
            lines += _toml_lines(value, f"{path}.{name}".lstrip("."))
    return lines


def settings_to_toml(settings: Settings) -> str:
    """A complete settings file. TOML has no null, so a setting that is None is a comment."""
    return "\n".join(_toml_lines(settings_to_dict(settings))) + "\n"
