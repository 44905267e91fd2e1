"""Say what is wrong with some settings, in the user's terms."""

import dataclasses
from typing import Any, get_type_hints

from pydantic import ValidationError

from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import listing, nearest, quoted


def _names(section: Any, prefix: str = "") -> list[str]:
    """Return the dotted name of every section and setting."""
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


def explain(error: ValidationError) -> str:
    """Write a sentence or two for each faulty setting: its name, its value and a remedy."""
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
        if not place:
            problems[advice] = f"{advice}."
            continue
        if item["type"].startswith("dataclass"):
            advice = f"It should be a section, [{place}]"
        advice = advice.replace("a valid tuple", "a list").replace("a valid string", "in quotes")
        value = "" if isinstance(item["input"], dict) else f" is {item['input']!r:.60}"
        problems.setdefault(place, f"{place}{value}. {advice}." if value else f"{place}: {advice}.")
    return " ".join(problems.values())
