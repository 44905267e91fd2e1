"""This module has `load_settings`: from a file or a dict to checked settings."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ipmvole.data_schema.settings.model import Formulas, implies_balance
from ipmvole.data_schema.settings.problems import explain
from ipmvole.data_schema.settings.replaced_tags import read_replaced_tags
from ipmvole.data_schema.settings.schema import FORMAT_VERSION, Settings
from ipmvole.data_schema.settings.writing import settings_to_dict
from ipmvole.data_schema.settings.writing import settings_to_toml as settings_to_toml
from ipmvole.errors import InputError
from ipmvole.tables.delimited import detect_encoding

_MAX_SETTINGS_BYTES = 20_000_000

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


def load_settings(config: Config = None, *, preset: str | None = None) -> Settings:
    """Read and check settings, and return them as a `Settings`.

    Args:
        config: a TOML file, a nested dict or a `Settings`; None for the defaults.
        preset: the layout that applies if `config` names none.

    Raises:
        InputError: A name is unknown, a value is not allowed, or the file is of a newer format.
    """
    source, folder = "Settings", Path()
    if isinstance(config, Settings):
        if config.preset is not None or preset is None:
            return config
        values = {field.name: getattr(config, field.name) for field in dataclasses.fields(config)}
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
        raise InputError(f"{source}: {explain(error)}") from None


def with_model_settings(settings: Settings, changes: Mapping[str, object]) -> Settings:
    """Return `settings` with these of [model] changed.

    A formula that is not named stays as it was.
    """
    current, formulas = settings_to_dict(settings)["model"], changes.get("formulas")
    if current["recruitment"] == "joint" and implies_balance(changes):
        current["recruitment"] = "balance"
    if isinstance(formulas, Formulas):
        formulas = {name: text for name, text in vars(formulas).items() if text is not None}
    if isinstance(formulas, Mapping):
        changes = {**changes, "formulas": {**current["formulas"], **formulas}}
    model = load_settings({"model": {**current, **changes}}).model
    return dataclasses.replace(settings, model=model)
