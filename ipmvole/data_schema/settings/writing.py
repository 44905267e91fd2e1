"""This module writes settings out, as plain values and as TOML."""

import dataclasses
import json
import textwrap
from collections.abc import Iterator
from typing import Any

import tomlkit

from ipmvole.data_schema.settings.schema import FORMAT_VERSION, Settings


def settings_to_dict(settings: Settings) -> dict[str, Any]:
    """Return the settings as plain values, which JSON can hold and `load_settings` reads back."""
    return dict(json.loads(json.dumps(dataclasses.asdict(settings)))) | {
        "format_version": FORMAT_VERSION
    }


def assignment(name: str, value: object) -> str:
    """Write one line of TOML."""
    return tomlkit.dumps({name: value}).removesuffix("\n")


def _lines(values: dict[str, Any], path: str = "") -> Iterator[str]:
    # Line by line, as a tomlkit document takes seconds to hold a few thousand replaced tags.
    if path:
        yield f"\n[{path}]"
    for name, value in values.items():
        if not isinstance(value, dict):
            yield f"# {name}: not set" if value is None else assignment(name, value)
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _lines(value, f"{path}.{name}".lstrip("."))


def settings_to_toml(settings: Settings) -> str:
    """Write a complete settings file. TOML has no null, so a setting that is None is a comment."""
    return "\n".join(_lines(settings_to_dict(settings))) + "\n"


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, 98, initial_indent="# ", subsequent_indent="# ")


def remarked(line: str, remark: str) -> str:
    return f"{line:<35} # {remark}" if remark else line


def entry(name: str, value: object, remark: str = "", *, active: bool = True) -> str:
    """Write a setting with a remark beside it, and commented out unless it is `active`."""
    return remarked(("" if active else "# ") + assignment(name, value), remark)
